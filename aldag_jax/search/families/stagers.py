"""What the family table asks of a stager, and the batches in which it asks."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

from aldag_jax.search.counts import sets
from aldag_jax.search.counts.sets import Index
from aldag_jax.search.families.family import Families


class Shape(NamedTuple):
    """What a batch is padded to. Each shape is compiled once."""

    n_levels: int
    width: int  # situations
    size: int  # families


class Batch(NamedTuple):
    families: Families
    counts: Float[Array, "levels situations padded_families"]
    n_situations: Index
    n_levels: Index


class Staged(NamedTuple):
    values: Float[np.ndarray, " families"]
    stages: Int[np.ndarray, "families situations"] | None  # only if they were asked for


class Stager(Protocol):
    """One way to part a family's situations into stages."""

    def group(self, families: Families) -> Iterator[tuple[Shape, Index]]:
        """The positions of the families that can share batches, and those batches' shape."""

    def stage(self, batch: Batch, recover: bool) -> Staged:
        """Each family's score, and with `recover` its stages. It may run in any thread."""


class Stagings(NamedTuple):
    """The stages of several families, end to end."""

    families: Families
    n_situations: Index
    stages: Int[np.ndarray, " situations"]

    @property
    def starts(self) -> Index:
        return np.cumsum(self.n_situations) - self.n_situations

    @classmethod
    def unmerged(cls, families: Families, n_situations: Index) -> "Stagings":
        return cls(families, n_situations, sets.ranges(0 * n_situations, n_situations))
