"""The families that a posterior weighs, where it cannot weigh them all."""

import itertools

import numpy as np

from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.problem import Problem

_MOST_LISTED = 500_000  # families whose subsets can be looked up in a few seconds
_LEAST_SHARE = 0.03  # of the largest sets; with less, a local search chooses better
_BEST_SUBSETS = 10  # of each child, whose every extension is kept


def staging_estimate(problem: Problem, k: int | None = None) -> budget.Estimate:
    reach = problem.reach if k is None else problem.reach._replace(k=k)
    return budget.estimate_families(reach, summed=True)


def candidates(problem: Problem, seconds: float) -> tuple[Families, bool]:
    """As many as can be staged in about that time, sorted by child; and whether some were not."""
    rules, every = problem.constraints[0], staging_estimate(problem)
    fits = every.bytes <= problem.counts.runtime.memory / 4
    if fits and every.seconds <= seconds:
        return every_family([rules], problem.k), False
    if fits and problem.k > 2 and every.n_families <= _MOST_LISTED and not any(rules.required):
        smaller = staging_estimate(problem, problem.k - 1).seconds
        if (share := (seconds - smaller) / (every.seconds - smaller)) >= _LEAST_SHARE:
            return _thinned(problem, every_family([rules], problem.k), share), True
    return problem.search_locally(0)[2], True


def _thinned(problem: Problem, families: Families, share: float) -> Families:
    """All the smaller sets, and the `share` of the largest whose subsets promise most.

    A set matters only if it beats its own subsets, so each of its parents must help beside the
    others. The sets that extend a child's best subsets are kept whatever they promise.
    """
    rows = np.flatnonzero(families.n_parents == problem.k)
    if not len(rows):
        return families
    largest, axes = families.rows(rows), range(problem.k)

    def without(*dropped: int) -> np.ndarray:
        parents = np.delete(largest.parents, dropped, axis=1)
        return problem.table.scores(largest._replace(parents=parents)).clip(max=1e300)

    less_one = [without(axis) for axis in axes]
    changes = np.zeros((problem.k, len(rows)))
    for a, b in itertools.combinations(axes, 2):
        neither = without(a, b)
        changes[a] += less_one[b] - neither
        changes[b] += less_one[a] - neither
    weakest, best = np.round(changes.max(axis=0), 4), np.round(np.min(less_one, axis=0), 4)
    kept = np.ones(families.size, bool)
    for child in np.unique(largest.children):
        own = np.flatnonzero(largest.children == child)
        is_ordinary = best[own] > np.unique(best[own])[:_BEST_SUBSETS][-1]
        ranking = own[np.lexsort([weakest[own], is_ordinary])]
        kept[rows[ranking[max(int(share * len(own)), (~is_ordinary).sum()) :]]] = False
    return families.rows(kept)
