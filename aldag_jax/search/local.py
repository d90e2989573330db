"""Local search, for more variables than subsets allow.

It starts from the plain network's families and from screened candidates. Each round improves a
batch of permutations, then tries every parent that could join or replace one in the best model.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.orders import Choices, move_variables
from aldag_jax.progress import progress
from aldag_jax.search import bits, budget
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts
from aldag_jax.search.preferences import Preference, by_score, chosen_parents
from aldag_jax.search.table import FamilyTable, Key

_MOST_CANDIDATES = 12
_SCREENING_SECONDS = 20.0
_MOST_ROUNDS = 6
_STEPS_PER_VARIABLE = 12
_MOST_STEPS = 600

Orders = Int[np.ndarray, "orders variables"]


def local_search(
    table: FamilyTable,
    constraints: Constraints,
    k: int,
    graph: Sequence[int],
    *,
    restarts: int,
    seed: int,
    deadline: float | None,
) -> tuple[list[int], list[Preference]]:
    """The best order found, and the parent sets that were scored. `graph` is the plain network."""
    counts, rng = table.counts, np.random.default_rng(seed)

    def out_of_time() -> bool:
        return deadline is not None and counts.data.cluster.any(time.monotonic() > deadline)

    # These come first whatever the time, so that the result is never worse than `lv`.
    known = dict.fromkeys(table.stage([*enumerate(constraints.required), *enumerate(graph)]))
    best = np.array(bits.first_order(constraints.with_arcs(graph)))
    orders = np.array([best, *(_random_order(constraints, rng) for _ in range(restarts - 1))])
    proposals = _screened_families(counts, constraints, k, graph)
    best_score = np.inf
    with progress("Local search", _MOST_ROUNDS) as advance:
        for remaining in reversed(range(_MOST_ROUNDS + 1)):
            known.update(dict.fromkeys(table.stage(proposals, out_of_time)))
            preferences = _preferences(table, list(known))
            if out_of_time() or not remaining:
                break
            orders, scores = _improve(counts, constraints, preferences, orders, rng, out_of_time)
            ranking = np.argsort(scores, kind="stable")
            best = orders[ranking[0]]
            # The worse half of the chains start again from the better half.
            orders = orders[np.resize(ranking[: (restarts + 1) // 2], restarts)]
            proposals = _neighbours(constraints, k, chosen_parents(preferences, best))
            advance(1)
            if scores.min() > best_score - counts.tolerance and known.keys() >= set(proposals):
                break
            best_score = scores.min()
    return best.tolist(), preferences


def _random_order(constraints: Constraints, rng: np.random.Generator) -> list[int]:
    waiting, order, placed = rng.permutation(len(constraints.before)).tolist(), [], 0
    while waiting:
        order.append(next(v for v in waiting if not constraints.before[v] & ~placed))
        waiting.remove(order[-1])
        placed |= 1 << order[-1]
    return order


def _screened_families(
    counts: Counts, constraints: Constraints, k: int, graph: Sequence[int]
) -> list[Key]:
    """Sets from each variable's neighbours, its co-parents, and those most informative of it."""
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
    for width in range(max(k, _MOST_CANDIDATES), 0, -1):
        candidates = [bits.mask_of(ranking[:width]) for ranking in rankings]
        estimate = budget.estimate_families(counts, constraints.required, candidates, k)
        if estimate.seconds <= _SCREENING_SECONDS:
            break
    return [
        (child, fixed | extra)
        for child, (fixed, free) in enumerate(zip(constraints.required, candidates))
        for extra in bits.subsets(free, k - fixed.bit_count())
    ]


def _neighbours(constraints: Constraints, k: int, graph: Sequence[int]) -> list[Key]:
    """The families one removal, addition or exchange away."""
    families = []
    for child, parents in enumerate(graph):
        removable = bits.members(parents & ~constraints.required[child])
        bases = [parents ^ 1 << parent for parent in removable]
        bases += [parents] if parents.bit_count() < k else []
        for base in bases:
            others = bits.members(constraints.allowed[child] & ~parents)
            families += [(child, base), *((child, base | 1 << other) for other in others)]
    return families


def _preferences(table: FamilyTable, families: list[Key]) -> list[Preference]:
    sets: list[list[int]] = [[] for _ in table.counts.n_levels]
    for child, parents in families:
        sets[child].append(parents)
    return [
        by_score(own, table.scores([(child, parents) for parents in own]), table.counts.tolerance)
        for child, own in enumerate(sets)
    ]


def _choices(preferences: Sequence[Preference], constraints: Constraints) -> Choices:
    n = len(preferences)
    width = bucket(max(len(preference.parents) for preference in preferences), 256)
    lacks = [padded(~bits.as_matrix(p.parents, n).T, (n, width)) for p in preferences]
    without = np.packbits(lacks, axis=2, bitorder="little").view("<u8")
    # An order that breaks a constraint may leave no family; its score is never used.
    scores = np.array([padded(p.scores, (width,), p.scores[-1]) for p in preferences])
    return Choices._make((scores, without, bits.as_matrix(constraints.before, n).T))


def _improve(
    counts: Counts,
    constraints: Constraints,
    preferences: Sequence[Preference],
    orders: Orders,
    rng: np.random.Generator,
    out_of_time: Callable[[], bool],
) -> tuple[Orders, Float[np.ndarray, " orders"]]:
    """Iterated local search: descend, keep the result unless it is worse, shake, and repeat."""
    n_chains, n = orders.shape
    choices = counts.runtime.put(_choices(preferences, constraints))
    tolerance = np.float64(counts.tolerance * n)
    best, best_scores = orders.copy(), np.full(n_chains, np.inf)
    shakes = np.zeros(n_chains, int)
    for _ in range(min(_STEPS_PER_VARIABLE * n, _MOST_STEPS)):
        moved = move_variables(choices, orders, rng.random((n_chains, 2)), shakes > 0, tolerance)
        orders, scores, settled = (np.array(result) for result in moved)
        keep = (scores < best_scores - tolerance) | (settled & (scores < best_scores + tolerance))
        best[keep], best_scores[keep] = orders[keep], scores[keep]
        orders[settled] = best[settled]
        shakes = np.where(settled, rng.integers(2, 4 + n // 5, n_chains), shakes - 1)
        if out_of_time():
            break
    # Rounded, so that rounding noise never decides between chains.
    return best, np.round(best_scores / (100 * tolerance)) * (100 * tolerance)
