"""The rules on which families and orders there may be."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from aldag_jax.search.counts import bits


@dataclass(frozen=True)
class Constraints:
    """Bit masks by variable."""

    before: tuple[int, ...]  # what must precede it, transitively
    required: tuple[int, ...]
    allowed: tuple[int, ...]  # what may be a parent, the required included

    def with_arcs(self, parents: Sequence[int]) -> tuple[int, ...]:
        """`before` for the orders that also extend these arcs."""
        return tuple(bits.ancestors([a | b for a, b in zip(self.before, parents)]))

    def among(self, variables: int) -> "Constraints":
        """With no edge at any other variable."""
        required, allowed = (
            tuple(mask & variables if bits.has(variables, v) else 0 for v, mask in enumerate(masks))
            for masks in (self.required, self.allowed)
        )
        return Constraints(self.before, required, allowed)

    @functools.cached_property
    def flags(self) -> Bool[np.ndarray, "3 variables variables"]:
        """The three fields, with a row for each variable's mask."""
        n = len(self.before)
        return bits.as_matrix([*self.before, *self.required, *self.allowed], n).reshape(3, n, n)

    def renumbered(self, columns: Int[np.ndarray, "samples variables"]) -> list["Constraints"]:
        """For samples that number the variables their own way. Equal ones are one object."""
        flags = self.flags[:, columns[:, :, None], columns[:, None]].swapaxes(0, 1)
        packed = np.packbits(flags, axis=-1, bitorder="little")

        def masks(rows: np.ndarray) -> tuple[int, ...]:
            return tuple(int.from_bytes(row, "little") for row in rows)

        keys = [own.tobytes() for own in packed]
        by_key = dict(zip(keys, packed))
        distinct = {key: Constraints(*map(masks, fields)) for key, fields in by_key.items()}
        return [distinct[key] for key in keys]
