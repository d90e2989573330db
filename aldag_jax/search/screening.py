"""The families that a local search finds worth staging."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from aldag_jax.search import bits, budget
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts
from aldag_jax.search.preferences import ranked
from aldag_jax.search.table import Key

_MOST_CANDIDATES = 12
_MOST_LATE_CANDIDATES = 40
# By the budget's estimate, never by the clock, so that a seed decides the result.
_SECONDS = 10.0


def first_families(
    counts: Counts, constraints: Constraints, k: int, graph: Sequence[int]
) -> list[Key]:
    """Every set from each variable's most promising candidates."""
    rankings = _rankings(counts, constraints, graph)
    return _completions(counts, [constraints.required], rankings, k, max(k, _MOST_CANDIDATES))


def one_change_away(
    counts: Counts, constraints: Constraints, k: int, graph: Sequence[int]
) -> list[Key]:
    """The families one removal away, and the most promising additions and exchanges."""
    bases = []
    for child, parents in enumerate(graph):
        others = bits.members(constraints.allowed[child] & ~parents)
        removable = bits.members(parents & ~constraints.required[child])
        bases += [(child, parents ^ 1 << parent, others) for parent in removable]
        bases += [(child, parents, others)] if parents.bit_count() < k else []
    sums = counts.xlogx(
        base | 1 << other | extra
        for child, base, others in bases
        for other in others
        for extra in (1 << child, 0)
    )
    families = []
    for child, base, others in bases:
        # G² less its degrees of freedom, up to terms that are the same for every candidate.
        per_level = counts.size(base) * (counts.n_levels[child] - 1)
        gains = [
            2 * (sums[base | 1 << x | 1 << child] - sums[base | 1 << x])
            - per_level * counts.n_levels[x]
            for x in others
        ]
        best = ranked(others, gains, counts.tolerance)[:_MOST_CANDIDATES]
        families += [(child, base), *((child, base | 1 << other) for other in best)]
    return families


def two_changes_away(
    counts: Counts,
    constraints: Constraints,
    k: int,
    graph: Sequence[int],
    order: Int[np.ndarray, " variables"],
) -> list[Key]:
    """Families with up to two new parents from the order's predecessors.

    Two parents can matter together in a few situations where neither shows alone.
    """
    place = np.argsort(order)
    rankings = [
        [x for x in ranking if place[x] < place[child]]
        for child, ranking in enumerate(_rankings(counts, constraints, graph))
    ]
    kept = []
    for parents, fixed in zip(graph, constraints.required):
        free = bits.members(parents & ~fixed)
        n_kept = min(len(free), max(0, k - 2 - fixed.bit_count()))
        kept.append([fixed | bits.mask_of(some) for some in itertools.combinations(free, n_kept)])
    bases = [[own[at % len(own)] for own in kept] for at in range(max(map(len, kept)))]
    return _completions(counts, bases, rankings, k, _MOST_LATE_CANDIDATES)


def _rankings(counts: Counts, constraints: Constraints, graph: Sequence[int]) -> list[list[int]]:
    """For each variable: its neighbours, its co-parents, then those most informative of it."""
    n, children = len(graph), bits.transposed(graph)
    sums = counts.xlogx(1 << a | 1 << b for a in range(n) for b in range(a, n))
    rankings = []
    for v in range(n):
        near, blanket = graph[v] | children[v], 0
        for child in bits.members(children[v]):
            blanket |= graph[child]
        keys = [
            (
                not near >> x & 1,
                not blanket >> x & 1,
                round(sums[1 << x] - sums[1 << x | 1 << v], 4),
                x,
            )
            for x in bits.members(constraints.allowed[v] & ~constraints.required[v])
        ]
        rankings.append([key[-1] for key in sorted(keys)])
    return rankings


def _completions(
    counts: Counts,
    bases: Sequence[Sequence[int]],
    rankings: Sequence[Sequence[int]],
    k: int,
    most_candidates: int,
) -> list[Key]:
    """Each graph of `bases` filled up to k parents, from as many candidates as time allows."""
    for width in range(most_candidates, 0, -1):
        candidates = [bits.mask_of(ranking[:width]) for ranking in rankings]
        estimates = (
            budget.estimate_families(counts, base, candidates, k, shared=False) for base in bases
        )
        if sum(estimate.seconds for estimate in estimates) <= _SECONDS:
            break
    return [
        (child, fixed | extra)
        for base in bases
        for child, (fixed, free) in enumerate(zip(base, candidates))
        for extra in bits.subsets(free & ~fixed, k - fixed.bit_count())
    ]
