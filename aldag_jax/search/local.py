"""Local search, for more variables than subsets allow.

It starts from the plain network's families and from screened candidates. Each round improves a
batch of permutations, then tries parents that could join or replace one in the best model. Once,
when that gains nothing or the rounds run short, it tries changing two parents together.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.compilation import padded
from aldag_jax.kernels.orders import Choices, move_variables
from aldag_jax.progress import progress
from aldag_jax.search import bits, screening
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts
from aldag_jax.search.preferences import Preference, by_score, chosen_parents
from aldag_jax.search.table import FamilyTable, Key

_MOST_SETS = 256
_MOST_ROUNDS = 10
_PATIENCE = 3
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
    proposals = screening.first_families(counts, constraints, k, graph)
    best_score, idle_rounds, widened = np.inf, 0, False
    with progress("Local search", _MOST_ROUNDS) as advance:
        for remaining in reversed(range(_MOST_ROUNDS + 1)):
            known.update(dict.fromkeys(table.stage(proposals, out_of_time)))
            preferences = _preferences(table, list(known), graph)
            if out_of_time() or not remaining or idle_rounds == _PATIENCE:
                break
            orders, scores = _improve(counts, constraints, preferences, orders, rng, out_of_time)
            ranking = np.argsort(scores, kind="stable")
            best = orders[ranking[0]]
            # The worse half of the chains start again from the better half.
            orders = orders[np.resize(ranking[: (restarts + 1) // 2], restarts)]
            graph = chosen_parents(preferences, best)
            idle_rounds = 0 if scores.min() < best_score else idle_rounds + 1
            best_score = scores.min()
            if out_of_time():
                break
            proposals = screening.one_change_away(counts, constraints, k, graph)
            if not widened and (idle_rounds or remaining == _PATIENCE):
                proposals += screening.two_changes_away(counts, constraints, k, graph, best)
                widened = True
            advance(1)
    return best.tolist(), preferences


def _random_order(constraints: Constraints, rng: np.random.Generator) -> list[int]:
    waiting, order, placed = rng.permutation(len(constraints.before)).tolist(), [], 0
    while waiting:
        order.append(next(v for v in waiting if not constraints.before[v] & ~placed))
        waiting.remove(order[-1])
        placed |= 1 << order[-1]
    return order


def _preferences(table: FamilyTable, families: list[Key], graph: Sequence[int]) -> list[Preference]:
    """The best sets that fit the kernel, with those of `graph` and a share of the small ones."""
    sets: list[list[int]] = [[] for _ in graph]
    for child, parents in families:
        sets[child].append(parents)
    preferences = []
    for child, own in enumerate(sets):
        scores = table.scores([(child, parents) for parents in own])
        own, scores = by_score(own, scores, table.counts.tolerance)
        smallest = sorted(range(len(own)), key=lambda at: own[at].bit_count())
        in_graph = next(at for at, parents in enumerate(own) if not parents & ~graph[child])
        wanted = dict.fromkeys([in_graph, *smallest[: _MOST_SETS // 3], *range(len(own))])
        kept = sorted(list(wanted)[:_MOST_SETS])
        preferences.append(Preference([own[at] for at in kept], scores[kept]))
    return preferences


def _choices(preferences: Sequence[Preference], constraints: Constraints) -> Choices:
    n = len(preferences)
    lacks = [padded(~bits.as_matrix(p.parents, n).T, (n, _MOST_SETS)) for p in preferences]
    without = np.packbits(lacks, axis=2, bitorder="little").view("<u8")
    scores = np.array([padded(p.scores, (_MOST_SETS,)) for p in preferences])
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
