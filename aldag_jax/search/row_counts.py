"""Count tables by scattering rows: the path for few rows, large tables and weights."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.counts import count_rows
from aldag_jax.kernels.runtime import Runtime

_UPDATES_PER_CALL = 2**15
_CELLS_PER_CALL = 2**20
_MOST_JOINT_CELLS = 2**22

Codes = Sequence[Int[np.ndarray, " rows"]]


class RowCounter:
    def __init__(
        self,
        codes: Codes,
        n_levels: Sequence[int],
        weights: Int[np.ndarray, " rows"] | None,
        runtime: Runtime,
    ) -> None:
        self._n_levels, self._runtime = n_levels, runtime
        if math.prod(n_levels) <= min(_MOST_JOINT_CELLS, 16 * len(codes[0])) and len(codes) < 32:
            codes, weights = _distinct_rows(codes, n_levels, weights)
        self._codes, self._weights = codes, weights
        self.n_rows = len(codes[0])
        rows = 512 if self.n_rows <= 2048 else 4096 * runtime.batch_factor
        self._block_rows = rows * len(runtime.devices)
        self._keep_blocks = self.n_rows * (2 * bucket(len(codes), 16) + 8) <= runtime.memory // 16
        self._blocks: dict[int, tuple[Array, Array]] = {}

    def count(self, sets: Sequence[tuple[int, ...]]) -> list[Int[np.ndarray, "..."]]:
        shapes = [tuple(self._n_levels[v] for v in variables) for variables in sets]
        sizes = [bucket(math.prod(shape), 256, 16) for shape in shapes]
        batches = []
        by_size = sorted(range(len(sets)), key=sizes.__getitem__)
        for n_cells, group in itertools.groupby(by_size, key=sizes.__getitem__):
            positions = list(group)
            updates = _UPDATES_PER_CALL * self._runtime.batch_factor * len(self._runtime.devices)
            width = max(1, min(updates // self._block_rows, _CELLS_PER_CALL // n_cells))
            for start in range(0, len(positions), width):
                batches.append((positions[start : start + width], width, n_cells))

        def count(batch: tuple[list[int], int, int]) -> list[tuple[int, np.ndarray]]:
            positions, width, n_cells = batch
            totals = self._count_batch([sets[at] for at in positions], width, n_cells)
            return [
                (at, total[: math.prod(shapes[at])].reshape(shapes[at]).copy())
                for at, total in zip(positions, totals)
            ]

        tables = dict(itertools.chain.from_iterable(self._runtime.map(count, batches)))
        return [tables[position] for position in range(len(sets))]

    def _count_batch(
        self, sets: Sequence[tuple[int, ...]], width: int, n_cells: int
    ) -> Int[np.ndarray, "width cells"]:
        depth = bucket(max(map(len, sets)), 4)
        rows = [(*variables[::-1], *[-1] * (depth - len(variables))) for variables in sets]
        members = padded(np.array(rows, np.int32), (width, depth), -1)
        sizes = np.array([*self._n_levels, 1], np.int32)[members]
        strides = np.cumprod(sizes, axis=1, dtype=np.int32) // sizes * (members >= 0)
        totals, *layout = self._runtime.send(
            (np.zeros((width, n_cells), np.int64), members.clip(0), strides)
        )
        for start in range(0, self.n_rows, self._block_rows):
            self._runtime.stop_if_abandoned()
            totals = count_rows(totals, *self._block(start), *layout)
            if not self._keep_blocks:
                totals.block_until_ready()  # or queued blocks would pile up
        return np.asarray(totals)

    def _block(self, start: int) -> tuple[Int[Array, "variables rows"], Int[Array, " rows"]]:
        if start in self._blocks:
            return self._blocks[start]
        rows = slice(start, start + self._block_rows)
        codes = np.array([column[rows] for column in self._codes], np.int16)
        weights = (
            np.ones(codes.shape[1], np.int64) if self._weights is None else self._weights[rows]
        )
        block = (
            self._runtime.put(padded(codes, (bucket(len(codes), 16), self._block_rows)), 1),
            self._runtime.put(padded(weights, (self._block_rows,)), 0),
        )
        if self._keep_blocks:
            self._blocks[start] = block
        return block


def _distinct_rows(
    codes: Codes, n_levels: Sequence[int], weights: Int[np.ndarray, " rows"] | None
) -> tuple[Codes, Int[np.ndarray, " distinct"]]:
    joint = np.zeros(math.prod(n_levels), np.int64)
    for start in range(0, len(codes[0]), _CELLS_PER_CALL):
        rows = slice(start, start + _CELLS_PER_CALL)
        cells = np.ravel_multi_index([column[rows] for column in codes], n_levels)
        np.add.at(joint, cells, 1 if weights is None else weights[rows])
    seen = np.flatnonzero(joint)
    return np.unravel_index(seen, n_levels), joint[seen]
