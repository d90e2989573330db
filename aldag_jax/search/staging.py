"""The host side of backward hill climbing: batches of families in, their merges out."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.merges import STALE, Rule, Stages, merge_steps
from aldag_jax.model.scores import Score, log_stirling
from aldag_jax.search.counts import Counts
from aldag_jax.search.merge_terms import MergeTerms, Shape

_SITUATIONS_PER_BATCH = 4096
_COMMON_WIDTH = 32
_MOST_STEPS_PER_CALL = 256
_ANY_LOSS = 1e300

FamilyCounts = Float[np.ndarray, "situations levels"]
Marks = Int[np.ndarray, " situations"]


class Staging(NamedTuple):
    score: float
    merges: Int[np.ndarray, "merges 2"]

    def stages(self, n_situations: int) -> Int[np.ndarray, " situations"]:
        """Each situation's stage, named after its first situation."""
        stage = list(range(n_situations))
        for absorbed, kept in reversed(self.merges.tolist()):
            stage[absorbed] = stage[kept]
        return np.array(stage)


def stage_families(
    counts: Counts,
    score: Score,
    tables: Sequence[FamilyCounts],
    marks: Sequence[Marks] | None = None,
) -> Iterator[dict[int, Staging]]:
    """Yield, batch by batch, the staging of each table by its position."""
    runtime = counts.runtime
    terms = MergeTerms(counts, score, Counter(table.shape for table in tables))
    widths = _widths([len(table) for table in tables])
    ranked = sorted(range(len(tables)), key=lambda at: (widths[at], tables[at].shape[::-1]))
    batches = []
    for width, group in itertools.groupby(ranked, key=widths.__getitem__):
        positions = list(group)
        size = max(1, _SITUATIONS_PER_BATCH * runtime.batch_factor // width) * len(runtime.devices)
        batches += [
            (positions[at : at + size], (size, width)) for at in range(0, len(positions), size)
        ]

    def stage(batch: tuple[list[int], Shape]) -> dict[int, Staging]:
        positions, shape = batch
        chosen = None if marks is None else [marks[at] for at in positions]
        found = _stage_batch(counts, score, terms, [tables[at] for at in positions], chosen, shape)
        return dict(zip(positions, found))

    return runtime.map(stage, batches)


def _widths(n_situations: list[int]) -> list[int]:
    """What each family is padded to. A few small families do not earn a kernel of their own."""
    own = {size: bucket(size, 8) for size in set(n_situations)}
    numbers = Counter(map(own.__getitem__, n_situations))
    few = _SITUATIONS_PER_BATCH // _COMMON_WIDTH
    if numbers[16] <= few:
        numbers[_COMMON_WIDTH] += numbers.pop(16, 0)
    if numbers[8] <= few:
        del numbers[8]
    return [_COMMON_WIDTH if own[size] not in numbers else own[size] for size in n_situations]


def _stage_batch(
    counts: Counts,
    score: Score,
    terms: MergeTerms,
    tables: list[FamilyCounts],
    marks: list[Marks] | None,
    shape: Shape,
) -> list[Staging]:
    size = shape[0]
    n_situations, n_levels = np.array([table.shape for table in tables]).T
    penalty = score.per_parameter(counts.n_rows) * (n_levels - 1)
    values, weights, offsets, loss, n_terms = _padded_terms(terms, tables, *shape)
    unmerged = np.where(np.isfinite(loss), loss, 0).sum(axis=1)[: len(tables)]
    if marks is not None:
        marks = [padded(mark, loss.shape[1:]) for mark in marks]
    # Every bound starts stale. A merge never gains likelihood, but may gain marginal likelihood.
    least_loss = -_ANY_LOSS if score.name == "bde" else 0.0
    threshold = np.full_like(penalty, _ANY_LOSS) if score.name == "ebic" else penalty
    start = (
        values,
        loss,
        np.where(np.isfinite(loss), least_loss, np.inf),
        np.full(loss.shape, STALE, np.int32),
        None if marks is None else padded(np.array(marks), loss.shape),
        np.zeros((*loss.shape, 3)),
        np.zeros(size, np.int32),
        np.zeros(size, bool),
    )
    tolerance = np.full(size, counts.tolerance)
    rule = Rule._make((weights, offsets, padded(threshold, (size,)) + tolerance, tolerance))
    state, rule = counts.runtime.send((Stages._make(start), rule), shard_axis=0)
    # A family takes two to three steps for each situation, so ask seldom before then.
    expected = 2 * n_situations.max()
    while True:
        n_steps = np.int32(np.clip(expected, 2 + n_situations.max() // 8, _MOST_STEPS_PER_CALL))
        state = merge_steps(state, rule, n_steps, np.int32(n_terms), terms.lookup, terms.function)
        if np.asarray(state.done).all():
            break
        expected -= n_steps
        counts.runtime.stop_if_abandoned()

    history = np.asarray(state.history)[: len(tables)]
    n_merges = np.asarray(state.n_merges)[: len(tables)]
    step = np.arange(history.shape[1])
    losses = np.where(step < n_merges[:, None], history[:, :, 2], 0)
    n_stages = n_situations[:, None] - step
    path = unmerged[:, None] + np.cumsum(losses, axis=1) - losses + penalty[:, None] * n_stages
    if score.name == "ebic":
        observed = np.array([np.count_nonzero(table.any(axis=1)) for table in tables])
        for m in np.unique(observed).tolist():
            rows = observed == m
            path[rows] += 2 * score.gamma * log_stirling(m)[n_stages[rows].clip(1, m)]
        eligible = (step < n_merges[:, None]) & (n_stages <= observed[:, None])
        path[~eligible & (step != n_merges[:, None])] = np.inf
        best = path <= path.min(axis=1, keepdims=True) + counts.tolerance
        n_merges = np.where(best, step, 0).max(axis=1)
    scores = path[np.arange(len(tables)), n_merges].tolist()
    pairs = history[:, :, :2].astype(np.int16)
    return [Staging(s, merges[:n]) for s, merges, n in zip(scores, pairs, n_merges.tolist())]


def _padded_terms(
    terms: MergeTerms, tables: list[FamilyCounts], size: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """The fields of `Terms` for a whole batch, and how many terms are in use."""
    runs = [terms.of(np.array(list(run))) for _, run in itertools.groupby(tables, key=np.shape)]
    n_terms = max(len(run.weights) for run in runs)
    depth = bucket(n_terms, 8, 4)
    values = np.zeros((size, depth, width), runs[0].values.dtype)
    loss = np.full((size, width), -np.inf)
    weights, offsets = np.zeros((size, depth)), np.zeros((size, depth), np.int32)
    start = 0
    for run in runs:
        n_families, n_rows, n_situations = run.values.shape
        families = slice(start, start + n_families)
        values[families, :n_rows, :n_situations] = run.values
        loss[families, :n_situations] = run.loss
        weights[families, :n_rows], offsets[families, :n_rows] = run.weights, run.offsets
        start += n_families
    return values, weights, offsets, loss, n_terms
