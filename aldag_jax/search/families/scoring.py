"""The family table of each score."""

import math

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.model.scores import Bayes, Score
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.families.table import FamilyTable, Values
from aldag_jax.search.kinds.merge import MergeStager
from aldag_jax.search.kinds.parts.kind import Stager
from aldag_jax.search.kinds.parts.likelihoods import CentredLikelihoods, likelihoods_for
from aldag_jax.search.kinds.tree import TableStager, TreeStager


def bayes_kinds(score: Bayes) -> tuple[str, ...]:
    """The stagers in order. The table is always there, for families without parents."""
    return ("table", *(kind for kind in score.staging if kind != "table"))


def parent_charges(counts: Counts, families: Families) -> Values:
    """−2 ln of the prior of each set of parents."""
    n_others = ((counts.n_levels > 1).sum(axis=1) - 1).clip(0).tolist()
    sizes = range(families.parents.shape[1] + 1)
    table = np.array([[2 * math.log(math.comb(n, s) or 1) for s in sizes] for n in n_others])
    return table[families.samples, n_parents(families)]


def n_parents(families: Families) -> np.ndarray:
    return sum((column >= 0 for column in families.parents.T), 0 * families.samples)


def family_table(
    counts: Counts,
    score: Score,
    required: Bool[np.ndarray, "samples variables padded"],
    summed: bool = False,
) -> FamilyTable:
    likelihoods = likelihoods_for(counts, score)
    if not isinstance(score, Bayes):
        return FamilyTable(counts, [MergeStager(counts, score, likelihoods, required)])
    assert isinstance(likelihoods, CentredLikelihoods)
    stagers: dict[str, Stager] = {
        "table": TableStager(counts, likelihoods),
        "tree": TreeStager(counts, likelihoods, required, summed),
        "merge": MergeStager(counts, score, likelihoods, required),
    }
    kinds, share = bayes_kinds(score), 2 * math.log(len(score.staging))
    by_kind = np.array([share if kind in score.staging else np.inf for kind in kinds])

    def charges(families: Families) -> Float[np.ndarray, "families stagers"]:
        has_parents = n_parents(families)[:, None] > 0
        return np.where(has_parents, by_kind, 0) + parent_charges(counts, families)[:, None]

    return FamilyTable(counts, [stagers[kind] for kind in kinds], charges, summed)
