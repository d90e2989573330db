"""The stagers of plain tables and of decision trees: the host side of `kernels/trees.py`."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.runtime import Resident
from aldag_jax.kernels.staging.trees import Schedule, solve_trees, table_losses
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.sets import Index, Memo
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.kinds.parts.boxes import SORTED_RUNS, Axis, Boxes
from aldag_jax.search.kinds.parts.kind import Batch, Shape, Staged, uniforms
from aldag_jax.search.kinds.parts.likelihoods import CentredLikelihoods

_SMALL_TREE = 2**11  # nodes
# Nodes in a step, and families in a group, for small trees and for large ones.
_CPU_STEPS = ((32, 64), (128, 16))
_GPU_STEPS = ((256, 4096), (1024, 512))
_GROUPS_PER_BATCH = 8


def bytes_per_node(n_levels: int) -> int:
    return 16 * (n_levels + 1) + 64


def _padded_levels(counts: Counts, families: Families) -> Index:
    """Few different numbers of child levels, since each is compiled."""
    n_levels = counts.n_levels[families.samples, families.children]
    small = counts.n_levels[counts.n_levels <= 8].max()
    return np.where(n_levels <= 8, small, 2 ** np.ceil(np.log2(n_levels)).astype(int))


def _groups(keys: np.ndarray) -> list[Index]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(sets.first_of_runs(keys[order]))[1:]) if len(keys) else []


class TableStager:
    """A stage for each situation."""

    def __init__(self, counts: Counts, likelihoods: CentredLikelihoods) -> None:
        self._counts, self._likelihoods = counts, likelihoods

    def prepare(self, families: Families) -> None:
        pass

    def group(self, families: Families, recover: bool) -> Iterator[tuple[Shape, Index]]:
        n_levels = _padded_levels(self._counts, families)
        sizes = self._counts.sizes(families.samples, families.parents)
        widths = 32 * 8 ** np.ceil(np.log2(sizes.clip(32) / 32) / 3).astype(int)
        for own in _groups(widths << 16 | n_levels):
            levels, width, runtime = (
                int(n_levels[own[0]]),
                int(widths[own[0]]),
                self._counts.runtime,
            )
            most = max(1, (2**16 if runtime.on_cpu else 2**20) // width)
            yield Shape(levels, width, runtime.batch_size(0, 48 * width * levels, [most])), own

    def stage(self, batch: Batch) -> Staged:
        losses = np.asarray(table_losses(batch.counts, self._likelihoods.of(batch)))
        values, picks = losses[: batch.families.size, None], batch.picks
        if picks is None:
            return Staged(values, None)
        return Staged(values, np.tile(np.arange(batch.n_situations.max()), (len(picks.family), 1)))


class _Plan(NamedTuple):
    boxes: Boxes
    schedule: Resident
    n_nodes: int  # padded


@functools.lru_cache(maxsize=128)
def _plan(axes: tuple[Axis, ...], on_cpu: bool) -> _Plan:
    boxes = Boxes(axes)
    run = _step_shape(boxes.n_nodes, on_cpu)[0]
    n_nodes = _SMALL_TREE if boxes.n_nodes + run < _SMALL_TREE else 8 * _SMALL_TREE
    n_nodes = bucket(boxes.n_nodes + run + 1, n_nodes)
    *steps, sizes = boxes.steps(run, n_nodes - 1)
    most = bucket(int(sizes[1]), max(64, 3 * n_nodes // run))
    steps = [padded(array, (most, *array.shape[1:])) for array in steps]
    return _Plan(boxes, Resident(Schedule._make((*steps, sizes))), n_nodes)


def _step_shape(n_nodes: int, on_cpu: bool) -> tuple[int, int]:
    small, large = _CPU_STEPS if on_cpu else _GPU_STEPS
    return small if n_nodes + small[0] < _SMALL_TREE else large


class TreeStager:
    """`required[sample, child, parent]` marks the parents that every tree must cut.

    With `summed`, a family's second value is that of all its trees together.
    """

    def __init__(
        self,
        counts: Counts,
        likelihoods: CentredLikelihoods,
        required: Bool[np.ndarray, "samples variables padded"],
        summed: bool,
    ) -> None:
        self._counts, self._likelihoods = counts, likelihoods
        self._required, self._summed = required, summed
        kinds: dict[Axis, int] = {}
        self._axis = np.full(counts.n_levels.shape, -1)
        for at, data in enumerate(counts.datasets):
            own = (Axis.of(data.variables[column]) for column in counts.columns[at, :-1])
            self._axis[at, :-1] = [kinds.setdefault(axis, len(kinds)) for axis in own]
        self._kinds = list(kinds)
        self._is_sorted = np.array([*(a.cuts == SORTED_RUNS for a in kinds), False])[self._axis]
        self._orders = Memo(np.int16, (counts.n_levels[self._is_sorted].max(initial=0),))

    def prepare(self, families: Families) -> None:
        """Sort the levels of each unordered parent that has many, once for each child."""
        counts, (samples, children, parents) = self._counts, families
        row, axis = np.nonzero(counts.by_variable(self._is_sorted, samples, parents))
        pairs = Families(samples[row], children[row], parents[row, axis, None])
        pairs = pairs.rows(self._orders.missing(self._pair_keys(pairs)))
        if pairs.size:
            orders = np.zeros((pairs.size, counts.n_levels[self._is_sorted].max()), np.int16)
            flipped = pairs.parents[:, 0] > pairs.children
            for own, table, flip in zip(
                orders, counts.tables(pairs.samples, pairs.members), flipped
            ):
                order = _correspondence_order(table.T if flip else table)
                own[: len(order)] = order
            self._orders.add(self._pair_keys(pairs), orders)

    def _pair_keys(self, pairs: Families) -> Index:
        n = self._counts.n_variables
        return (pairs.samples * n + pairs.children) * n + pairs.parents[:, 0]

    def _codes(self, families: Families) -> Int[np.ndarray, "families depth"]:
        samples, children, parents = families
        required = self._required[samples[:, None], children[:, None], parents]
        return np.maximum(-1, 2 * self._counts.by_variable(self._axis, samples, parents) + required)

    def _plan_of(self, families: Families) -> _Plan:
        codes = [code for code in self._codes(families.rows(slice(1)))[0].tolist() if code >= 0]
        axes = (self._kinds[code // 2]._replace(required=bool(code % 2)) for code in codes)
        return _plan(tuple(axes), self._counts.runtime.on_cpu)

    def _group_size(self, plan: _Plan, n_levels: int) -> int:
        runtime = self._counts.runtime
        most = _step_shape(plan.boxes.n_nodes, runtime.on_cpu)[1]
        return runtime.batch_size(0, 2 * plan.n_nodes * bytes_per_node(n_levels), [most])

    def group(self, families: Families, recover: bool) -> Iterator[tuple[Shape, Index]]:
        counts, runtime = self._counts, self._counts.runtime
        n_levels, codes = _padded_levels(counts, families), self._codes(families)
        for own in _groups(sets.keys_of(codes, 2 * len(self._kinds), n_levels, 2**11)):
            if codes[own[0]].max(initial=-1) >= 0:
                first, levels = families.rows(own[:1]), int(n_levels[own[0]])
                plan, n_situations = (
                    self._plan_of(first),
                    counts.sizes(first.samples, first.parents),
                )
                width = bucket(int(n_situations[0]), 96 if plan.n_nodes == _SMALL_TREE else 384)
                size = self._group_size(plan, levels)
                if runtime.on_cpu:
                    size *= runtime.batch_size(0, 48 * size * width * levels, [_GROUPS_PER_BATCH])
                # Only the last group's tables come back, so a batch to recover has one.
                n_filled = self._group_size(plan, levels) if recover else size
                for start in range(0, len(own), n_filled):
                    yield Shape(levels, width, size), own[start : start + n_filled]

    def stage(self, batch: Batch) -> Staged:
        plan, n = self._plan_of(batch.families), batch.families.size
        counts, group = batch.counts, self._group_size(plan, len(batch.counts))
        if (order := self._situation_order(batch)) is not None:
            order = padded(order, counts.shape[1:])
            counts = np.take_along_axis(np.asarray(counts), order[None], axis=1)  # type: ignore[assignment]
        solved = solve_trees(
            counts,
            self._likelihoods.of(batch),
            plan.schedule.here(),
            np.int32(-(-n // group)),
            n_nodes=plan.n_nodes,
            group=group,
            summed=self._summed,
        )
        values, picks = 2 * np.asarray(solved.roots)[:, :n].T, batch.picks
        if picks is None:
            return Staged(values, None)
        table = np.asarray(solved.best if picks.keys is None else solved.summed)
        tolerance = self._counts.tolerance[batch.families.samples].max() / 2
        stages = _walk(plan.boxes, np.asarray(solved.leaves), table, *picks, tolerance)
        if order is not None:
            places = np.argsort(order[: stages.shape[1]], axis=0).T[picks.family]
            stages = np.take_along_axis(stages, places, axis=1)
        return Staged(values, stages)

    def _situation_order(self, batch: Batch) -> Int[np.ndarray, "situations families"] | None:
        """The situations as the boxes have them, if some parent's levels are sorted."""
        samples, children, parents = batch.families
        is_sorted = self._is_sorted[samples[0], parents[0]]
        if not is_sorted.any():
            return None
        order = np.zeros((1, len(samples)), int)
        for axis, n_levels in enumerate(self._counts.n_levels[samples[0], parents[0]]):
            levels = np.arange(n_levels)[:, None]
            if is_sorted[axis]:
                keys = self._pair_keys(Families(samples, children, parents[:, axis, None]))
                levels = self._orders.get(keys)[:, :n_levels].T
            order = (order[:, None] * n_levels + levels[None]).reshape(-1, len(samples))
        return order


def _correspondence_order(table: Float[np.ndarray, "parent child"]) -> Int[np.ndarray, " parent"]:
    shares = table / table.sum()
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = np.outer(rows, columns)
    left, strengths, _ = np.linalg.svd((shares - expected) / np.sqrt(expected), False)
    places = np.round(left[:, 0] / np.sqrt(rows), 9) * (strengths[0] > 1e-12)
    # The vector's sign is arbitrary, and would decide ties.
    return np.argsort(-places * np.sign(places[np.argmax(places != 0)]), kind="stable")


def _walk(
    boxes: Boxes,
    leaves: Float[np.ndarray, "nodes families"],
    table: Float[np.ndarray, "nodes families"],
    family: Index,
    keys: np.ndarray | None,
    tolerance: float,
) -> Int[np.ndarray, "picks situations"]:
    """From the root down, a layer of every tree at a time: the best trees, or random ones."""
    pick, node, ends = np.arange(len(family)), np.full(len(family), boxes.n_nodes - 1), []
    while len(pick):
        # Many trees pass through one node of one family, whose options are worked out once.
        distinct, at = np.unique(node * table.shape[1] + family[pick], return_inverse=True)
        nodes, own = np.divmod(distinct, table.shape[1])
        n_options = boxes.n_cuts[nodes] + 1
        first = n_options.cumsum() - n_options
        cut = sets.ranges(boxes.first_cut[nodes] - 1, n_options)
        left, right = boxes.sides[:, cut] * table.shape[1] + own.repeat(n_options)
        costs = table.take(left) + table.take(right) + boxes.cut_costs[cut]
        costs[first] = leaves[nodes, own]
        regrets = costs - table[nodes, own].repeat(n_options)
        weights = regrets <= tolerance if keys is None else np.exp(-regrets)
        totals = np.concatenate([[0], weights.cumsum()])
        low, high = totals[first][at], totals[first + n_options][at]
        point = low if keys is None else low + (high - low) * uniforms(keys[pick], node)
        chosen = np.searchsorted(totals, np.minimum(point, np.nextafter(high, 0)), "right") - 1
        is_leaf = chosen == first[at]
        ends.append((pick[is_leaf], node[is_leaf]))
        pick, node = np.tile(pick[~is_leaf], 2), boxes.sides[:, cut[chosen[~is_leaf]]].ravel()
    pick, node = map(np.concatenate, zip(*ends))
    nodes, at = np.unique(node, return_inverse=True)
    inside = boxes.situations(nodes)
    sizes, members = inside.sum(axis=1), np.nonzero(inside)[1]
    starts, sizes = (sizes.cumsum() - sizes)[at], sizes[at]
    stages = np.empty((len(family), inside.shape[1]), np.int16)
    stages[pick.repeat(sizes), members[sets.ranges(starts, sizes)]] = members[starts].repeat(sizes)
    return stages
