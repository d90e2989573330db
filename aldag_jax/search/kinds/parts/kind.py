"""What the family table asks of a stager, and the batches in which it asks."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int, UInt64

from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.sets import Index


class Shape(NamedTuple):
    """What a batch is padded to. Each shape is compiled once."""

    n_levels: int
    width: int  # situations
    size: int  # families


class Picks(NamedTuple):
    """The stagings that are wanted: each one's family, and a key if it is to be drawn at random."""

    family: Index
    keys: UInt64[np.ndarray, " sets"] | None


class Batch(NamedTuple):
    families: Families
    counts: Float[Array, "levels situations padded_families"]
    n_situations: Index
    n_levels: Index
    picks: Picks | None


class Staged(NamedTuple):
    # The best staging's score and, if there is more than one staging, that of them all together.
    values: Float[np.ndarray, "families one_or_two"]
    stages: Int[np.ndarray, "picks situations"] | None  # each named after one of its situations


class Stager(Protocol):
    """One way to part a family's situations into stages."""

    def prepare(self, families: Families) -> None:
        """Called in every process before these families are counted, so it may count too."""

    def group(self, families: Families, recover: bool) -> Iterator[tuple[Shape, Index]]:
        """The positions of the families that can share batches, and those batches' shape.

        A family that is left out has no staging of this kind.
        """

    def stage(self, batch: Batch) -> Staged:
        """It may run in any thread."""


def uniforms(keys: UInt64[np.ndarray, " n"], numbers: Index) -> Float[np.ndarray, " n"]:
    """The given outputs of SplitMix64 from each key, so that no draw depends on its batch."""
    bits = keys + (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53


class Stagings(NamedTuple):
    """The stages of several families, end to end."""

    families: Families
    n_situations: Index
    stages: Int[np.ndarray, " situations"]
    kinds: Index  # the stager that each came from

    @property
    def starts(self) -> Index:
        return np.cumsum(self.n_situations) - self.n_situations

    @classmethod
    def unmerged(cls, families: Families, n_situations: Index) -> "Stagings":
        return cls(
            families, n_situations, sets.ranges(0 * n_situations, n_situations), 0 * n_situations
        )
