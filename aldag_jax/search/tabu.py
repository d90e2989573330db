"""Tabu search for the plain Bayesian network. A graph is each variable's parent mask."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from aldag_jax.model.scores import Score
from aldag_jax.progress import progress
from aldag_jax.search import bits
from aldag_jax.search.budget import family_fits
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts
from aldag_jax.search.table import Key

_MEMORY = 10
_PATIENCE = 10

Graph = tuple[int, ...]


def unmerged_scores(
    counts: Counts, families: Sequence[Key], score: str = "bic"
) -> Float[np.ndarray, " families"]:
    """The BIC or AIC with a stage for every situation."""
    sums = counts.xlogx(m for child, parents in families for m in (parents, parents | 1 << child))
    per_parameter = Score(score).per_parameter(counts.n_rows)
    return np.array(
        [
            2 * (sums[parents] - sums[parents | 1 << child])
            + per_parameter * counts.size(parents) * (counts.n_levels[child] - 1)
            for child, parents in families
        ]
    )


def tabu_search(counts: Counts, constraints: Constraints, k: int, score: str = "bic") -> Graph:
    n = len(counts.n_levels)
    graph = best = tuple(constraints.required)
    # change[a, b]: what adding or removing a -> b does to the score; infinite if not allowed.
    change = np.full((n, n), np.inf)
    recent = deque([graph], maxlen=_MEMORY)
    above_best, setbacks = 0.0, 0
    changed: Sequence[int] = range(n)
    with progress("Tabu search", 3 * n) as advance:
        while True:
            _update(change, counts, constraints, k, score, graph, changed)
            moves = _moves(change, graph, constraints, counts.tolerance)
            move = next((move for move in moves if move[0] not in recent), None)
            if move is None:
                return best
            new_graph, delta = move
            if delta > -counts.tolerance:
                if setbacks >= _PATIENCE:
                    return best
                setbacks += 1
            changed = [v for v in range(n) if new_graph[v] != graph[v]]
            graph, above_best = new_graph, above_best + delta
            recent.append(graph)
            if above_best < -counts.tolerance:
                best, above_best, setbacks = graph, 0.0, 0
            advance(1)


def _update(
    change: Float[np.ndarray, "variables variables"],
    counts: Counts,
    constraints: Constraints,
    k: int,
    score: str,
    graph: Graph,
    children: Sequence[int],
) -> None:
    arcs = []
    for child in children:
        parents, size = graph[child], counts.size(graph[child])
        free = constraints.allowed[child] if parents.bit_count() < k else parents
        for other in bits.members(free & ~constraints.required[child]):
            if parents >> other & 1 or family_fits(
                size * counts.n_levels[other], counts.n_levels[child]
            ):
                arcs.append((other, child))
    change[:, children] = np.inf
    families = [*enumerate(graph), *((child, graph[child] ^ 1 << other) for other, child in arcs)]
    scores = unmerged_scores(counts, families, score)
    if arcs:
        tails, heads = np.array(arcs).T
        change[tails, heads] = scores[len(graph) :] - scores[heads]


def _moves(
    change: Float[np.ndarray, "variables variables"],
    graph: Graph,
    constraints: Constraints,
    tolerance: float,
) -> Iterator[tuple[Graph, float]]:
    """The acyclic neighbours, best first; among ties additions, removals, then reversals."""
    present = bits.as_matrix(graph, len(graph)).T
    deltas = np.where([~present, present, present], [change, change, change + change.T], np.inf)
    for move in _increasing(deltas.ravel(), tolerance):
        kind, (tail, head) = move // present.size, divmod(move % present.size, len(graph))
        new = list(graph)
        new[head] ^= 1 << tail
        if kind == 2:
            new[tail] ^= 1 << head
            tail, head = head, tail
        if kind == 1 or not _is_ancestor(head, tail, new, constraints.before):
            yield tuple(new), float(deltas.flat[move])


def _increasing(values: Float[np.ndarray, " moves"], tolerance: float) -> Iterator[int]:
    """The positions of the finite values, from the least; among ties, in order."""
    finite = np.flatnonzero(np.isfinite(values))
    ranked = finite[np.argsort(values[finite])].tolist()
    start = 0
    for end, position in enumerate(ranked):
        if values[position] > values[ranked[start]] + tolerance:
            yield from sorted(ranked[start:end])
            start = end
    yield from sorted(ranked[start:])


def _is_ancestor(variable: int, of: int, graph: Sequence[int], before: Sequence[int]) -> bool:
    seen = frontier = 1 << of
    while frontier and not seen >> variable & 1:
        above = 0
        for member in bits.members(frontier):
            above |= graph[member] | before[member]
        frontier, seen = above & ~seen, seen | above
    return bool(seen >> variable & 1)
