"""The stager that climbs backward: the host side of `kernels/merges.py`."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.staging import merges
from aldag_jax.kernels.staging.merges import ANY_LOSS, MARK_SHIFT, Rule
from aldag_jax.model.scores import MOST_SITUATIONS_TO_MERGE, Score
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.sets import Index
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.kinds.parts.kind import Batch, Shape, Staged
from aldag_jax.search.kinds.parts.likelihoods import Likelihoods

# Levels and situations that serve most data, and binary data.
_COMMON_SHAPE, _BINARY_SHAPE = (4, 32), (2, 8)
# Situations in a batch. A CPU stops at what fits its cache.
_CPU_BATCHES = (2**12, 2**15)
_GPU_BATCHES = (2**12, 2**15, 2**18, 2**21)
# Padding may waste this much of `_work` to save compiling a kernel, which takes about as long.
_WORK_OF_COMPILING = 3e7
_WORK_PER_CALL = 2**28  # so that Ctrl-C is heard

Merges = Int[np.ndarray, "situations families"]


def bytes_per_family(n_levels: int, width: int) -> int:
    """A bound on what the kernels hold, in any form of likelihood."""
    return width * (48 * (n_levels + 3) + 160)


class MergeStager:
    """`required[sample, child, parent]` marks the edges that must survive staging."""

    def __init__(
        self,
        counts: Counts,
        score: Score,
        likelihoods: Likelihoods,
        required: Bool[np.ndarray, "samples variables padded"],
    ) -> None:
        self._counts, self._score = counts, score
        self._required = required if required.any() else None
        self._likelihoods = likelihoods
        self._per_parameter = np.array([score.per_parameter(n) for n in counts.n_rows])
        self._shapes: list[Shape] = []

    def prepare(self, families: Families) -> None:
        pass

    def group(self, families: Families, recover: bool) -> Iterator[tuple[Shape, Index]]:
        n_situations = self._counts.sizes(families.samples, families.parents)
        n_levels = self._counts.n_levels[families.samples, families.children]
        taken = np.arange(families.size)
        if self._score.ignores_empty:
            taken = np.flatnonzero((n_situations > 1) & (n_situations <= MOST_SITUATIONS_TO_MERGE))
        codes = (n_situations << 16 | n_levels)[taken]
        distinct, numbers = np.unique(codes, return_counts=True)
        kinds = [(c & 2**16 - 1, c >> 16, n) for c, n in zip(distinct.tolist(), numbers.tolist())]
        self._likelihoods.prepare(kinds)
        shapes = self._shapes_for(kinds)
        # Families of a kind take about as many steps, so they belong side by side.
        kind = np.searchsorted(distinct, codes).astype(np.min_scalar_type(len(kinds)))
        positions = np.split(taken[np.argsort(kind, kind="stable")], np.cumsum(numbers))
        for shape in dict.fromkeys(shapes):
            yield shape, np.concatenate([p for p, own in zip(positions, shapes) if own == shape])

    def _shapes_for(self, kinds: list[tuple[int, int, int]]) -> list[Shape]:
        """A shape for each (levels, situations, number), with few enough of them to compile."""
        runtime = self._counts.runtime
        classes: dict[tuple[int, int], list[int]] = {}
        for at, (n_levels, n_situations, _) in enumerate(kinds):
            classes.setdefault((bucket(n_situations, 4), bucket(n_levels, 2)), []).append(at)
        is_binary = all(k[0] <= _BINARY_SHAPE[0] and k[1] <= _BINARY_SHAPE[1] for k in kinds)
        floor = _BINARY_SHAPE if is_binary else _COMMON_SHAPE
        chosen: dict[int, Shape] = {}
        for (width, n_levels), members in sorted(classes.items(), reverse=True):
            own = [kinds[at] for at in members]
            tight, rounded = (max(k[0] for k in own), max(k[1] for k in own)), (n_levels, width)
            common = (max(n_levels, floor[0]), max(width, floor[1]))
            n_families = sum(number for *_, number in own)

            def sized(n_levels: int, width: int, n_families: int = n_families) -> Shape:
                batches = _CPU_BATCHES if runtime.on_cpu else _GPU_BATCHES
                sizes = [bucket(n // width, 1) for n in batches]
                item = bytes_per_family(n_levels, width)
                return Shape(n_levels, width, runtime.batch_size(n_families // 4, item, sizes))

            known = [
                shape
                for shape in self._shapes
                if shape.n_levels >= tight[0]
                and shape.width >= tight[1]
                and shape.size * bytes_per_family(*shape[:2]) <= runtime.batch_bytes
            ]
            known.sort(key=lambda shape, own=own: _work(shape, own))  # type: ignore[misc]
            # Rounder shapes come first, since other data is likelier to have compiled them.
            options = [*known[:1], sized(*common), sized(*rounded), sized(*tight)]
            least = min(_work(shape, own) for shape in options)
            shape = next(s for s in options if _work(s, own) <= least + _WORK_OF_COMPILING)
            if shape not in self._shapes:
                self._shapes.append(shape)
            chosen |= dict.fromkeys(members, shape)
        return [chosen[at] for at in range(len(kinds))]

    def stage(self, batch: Batch) -> Staged:
        picks = batch.picks
        with_pairs = picks is not None or self._required is not None
        values, pairs, n_merges = self._climb(batch, None, with_pairs)
        # Where a merge removed a required edge, stage again with those two stages kept apart.
        # The edge survives exactly if they stay apart, so no other merge is lost.
        marks = None
        for bit in range(0 if self._required is None else MARK_SHIFT):
            families, absorbed, kept = self._fatal_merges(batch, pairs, n_merges)
            if not len(families):
                break
            marks = np.zeros(batch.counts.shape[1:], np.int32) if marks is None else marks
            marks[absorbed, families] |= 1 << bit
            marks[kept, families] |= 1 << (bit + MARK_SHIFT)
            values, pairs, n_merges = self._climb(batch, marks, True)
        return Staged(values[:, None], picks and _stages(pairs, n_merges)[picks.family])

    def _climb(
        self, batch: Batch, marks: Merges | None, with_pairs: bool
    ) -> tuple[Float[np.ndarray, " families"], Merges, Index]:
        """The scores, the merges in order, and how many of them each family keeps."""
        score, samples = self._score, batch.families.samples
        n, (n_levels, width, size) = len(samples), batch.counts.shape
        per_stage = self._per_parameter[samples] * (batch.n_levels - 1)
        tolerance = padded(self._counts.tolerance[samples], (size,))
        threshold = (
            np.full(size, ANY_LOSS) if score.takes_whole_path else padded(per_stage, (size,))
        )
        # A merge never gains likelihood, but may gain marginal likelihood.
        least_loss = np.full(size, -ANY_LOSS if score.is_marginal else 0.0)
        n_situations = padded(batch.n_situations.astype(np.int32), (size,))
        fewest_rows = np.float64(0 if score.ignores_empty else -1)
        rule = Rule._make((n_situations, least_loss, threshold + tolerance, tolerance, fewest_rows))
        likelihood = self._likelihoods.of(batch)
        state = merges.start_merging(batch.counts, likelihood, rule, marks)
        n_rounds = np.int32(1 + _WORK_PER_CALL // (width * size * (n_levels + 8)) // 4)
        while True:
            state, scores = merges.merge_rounds(state, likelihood, rule, n_rounds)
            if (np.asarray(state.least) > rule.threshold).all():
                break
            self._counts.runtime.stop_if_abandoned()

        n_merges = np.asarray(state.n_merges)[:n]
        values = np.asarray(scores)[:n] + per_stage * (batch.n_situations - n_merges)
        if not (with_pairs or score.takes_whole_path):
            return values, np.zeros((0, n), int), n_merges
        pairs, losses = np.asarray(state.history)[:, :, :n]
        if score.takes_whole_path:
            # Each entry is the score before that merge, found by undoing those from there on.
            step = np.arange(width)[:, None]
            path = values + np.cumsum((losses - per_stage * (step < n_merges))[::-1] * -1, 0)[::-1]
            observed = np.asarray(batch.counts)[:, :, :n].any(axis=0).sum(axis=0)
            n_stages = (observed if score.ignores_empty else batch.n_situations) - step
            path += score.charges(observed, n_stages.clip(1, observed))
            path[((step > n_merges) | (n_stages > observed)) & (step != n_merges)] = np.inf
            n_merges = (step * (path <= path.min(axis=0) + tolerance[:n])).max(axis=0)
            values = path[n_merges, np.arange(n)]
        return values, pairs.astype(int), n_merges

    def _fatal_merges(self, batch: Batch, pairs: Merges, n_merges: Index) -> tuple[Index, ...]:
        """The families whose stages ignore a required parent, and the merge that first did so."""
        assert self._required is not None
        samples, children, parents = batch.families
        families, axes = np.nonzero(self._required[samples[:, None], children[:, None], parents])
        n_levels = self._counts.by_variable(self._counts.n_levels, samples, parents)
        levels, stride = (a[families, axes, None] for a in (n_levels, sets.strides(n_levels)))
        number = np.arange(len(pairs))
        real = number < batch.n_situations[families, None]
        at_first_level = number - number // stride % levels * stride * real

        def is_lost(n_made: Index) -> Bool[np.ndarray, " edges"]:
            stages = _stages(pairs[:, families], n_made)
            return (stages == np.take_along_axis(stages, at_first_level, axis=1)).all(axis=1)

        lost = is_lost(n_merges[families])
        families, at_first_level = families[lost], at_first_level[lost]
        safe, fatal = 0 * families, n_merges[families]
        while (fatal - safe > 1).any():
            middle = (safe + fatal) // 2
            lost = is_lost(middle)
            safe, fatal = np.where(lost, safe, middle), np.where(lost, middle, fatal)
        first = np.full(len(samples), len(pairs))
        np.minimum.at(first, families, safe)
        families = np.unique(families)
        return families, *np.divmod(pairs[first[families], families], 1 << MARK_SHIFT)


def _work(shape: Shape, kinds: list[tuple[int, int, int]]) -> float:
    """Terms computed, roughly: a batch takes steps in proportion to its families' situations."""
    n_families = sum(number for *_, number in kinds)
    steps = sum((2 + n_situations) * number for _, n_situations, number in kinds) / n_families
    situations = math.ceil(n_families / shape.size) * (shape.size * shape.width + _CPU_BATCHES[0])
    return steps * situations * (shape.n_levels + 5)


def _stages(pairs: Merges, n_merges: Index) -> Int[np.ndarray, "families situations"]:
    """Each situation's stage, named after its first situation."""
    stages = np.tile(np.arange(len(pairs)), (len(n_merges), 1))
    step, family = np.nonzero(np.arange(len(pairs))[:, None] < n_merges)
    absorbed, kept = np.divmod(pairs[step, family], 1 << MARK_SHIFT)
    stages[family, absorbed] = kept
    while ((further := np.take_along_axis(stages, stages, axis=1)) != stages).any():
        stages = further
    return stages
