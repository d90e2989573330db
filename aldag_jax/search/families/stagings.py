"""The stages of several families, end to end."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from aldag_jax.model.laws.pooled import POOLED
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.sets import Index
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.kinds.table import TableKind


class Stagings(NamedTuple):
    families: Families
    n_situations: Index
    stages: Int[np.ndarray, " situations"]
    kinds: Shaped[np.ndarray, " families"]  # by name
    laws: Shaped[np.ndarray, " families"]

    @property
    def starts(self) -> Index:
        return np.cumsum(self.n_situations) - self.n_situations

    @classmethod
    def unmerged(cls, counts: Counts, families: Families) -> "Stagings":
        n_situations = counts.sizes(families.samples, families.parents)
        stages = sets.ranges(np.zeros_like(n_situations), n_situations)
        kinds, laws = np.full(families.size, TableKind.name), np.full(families.size, POOLED, object)
        return cls(families, n_situations, stages, kinds, laws)
