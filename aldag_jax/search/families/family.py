"""Batches of families, and the rules on which families there may be."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from aldag_jax.search.counts import bits, sets
from aldag_jax.search.counts.sets import Index, Sets

MOST_SITUATIONS = 2**14
MOST_CELLS = 2**22


def family_fits(n_situations: Index | int, n_levels: Index | int) -> Bool[np.ndarray, "..."] | bool:
    return (n_situations <= MOST_SITUATIONS) & (n_situations * n_levels <= MOST_CELLS)


class Families(NamedTuple):
    """A row for each family."""

    samples: Index
    children: Index
    parents: Sets

    @classmethod
    def of_graphs(cls, graphs: Sequence[Sequence[int]], first_sample: int = 0) -> "Families":
        """Every variable's family, from a graph for each sample."""
        samples, children = np.divmod(np.arange(len(graphs) * len(graphs[0])), len(graphs[0]))
        parents = sets.from_masks([mask for graph in graphs for mask in graph])
        return cls(samples + first_sample, children, parents)

    @classmethod
    def of_children(cls, sample: int, parts: Sequence[tuple[int, Sets]]) -> "Families":
        """The parent sets of several children in one sample."""
        children = np.repeat([child for child, _ in parts], [len(own) for _, own in parts])
        return cls(np.full(len(children), sample), children, sets.stacked([p for _, p in parts]))

    @classmethod
    def joined(cls, parts: Sequence["Families"]) -> "Families":
        samples, children, parents = zip(*parts)
        return cls(np.concatenate(samples), np.concatenate(children), sets.stacked(parents))

    @property
    def size(self) -> int:
        return len(self.children)

    @property
    def members(self) -> Sets:
        return sets.with_member(self.parents, self.children)

    def rows(self, chosen: np.ndarray | slice) -> "Families":
        if isinstance(chosen, np.ndarray) and chosen.dtype != bool:
            return Families._make(array.take(chosen, axis=0) for array in self)
        return Families._make(array[chosen] for array in self)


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
            tuple(mask & variables * (variables >> v & 1) for v, mask in enumerate(masks))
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
        distinct = {
            key: Constraints(
                *(tuple(int.from_bytes(row, "little") for row in rows) for rows in own)
            )
            for key, own in {own.tobytes(): own for own in packed}.items()
        }
        return [distinct[own.tobytes()] for own in packed]
