"""Count tables from one-hot planes packed 64 rows to a word: the path for many rows.

The last level of each variable has no plane. In its place a table first holds the count for
"any level", which is a cell of a smaller table and so is shared, and the others are subtracted.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Int, UInt64

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.counts import count_planes
from aldag_jax.kernels.runtime import Runtime

_SIDE = 4
_TILES_PER_STEP = 16
_STEPS_PER_CALL = 64
_WORDS_PER_BLOCK = 512
_ANY_LEVEL = 0


class PlaneCounter:
    def __init__(
        self, codes: Sequence[Int[np.ndarray, " rows"]], n_levels: Sequence[int], runtime: Runtime
    ) -> None:
        self._codes, self._n_levels, self._runtime = codes, np.array(n_levels), runtime
        self._first_plane = 1 + np.cumsum([0, *(self._n_levels - 1)])
        self._n_planes = bucket(int(self._first_plane[-1]), 48)
        n_words = -(-len(codes[0]) // 64)
        words = min(bucket(n_words, 128, 4), _WORDS_PER_BLOCK * runtime.batch_factor)
        self._words = words * len(runtime.devices)
        self._n_blocks = -(-n_words // self._words)
        # Planes that would crowd the budget are packed again on each pass over the rows.
        self._keep_blocks = 8 * n_words * self._n_planes <= runtime.memory // 16
        self._blocks: dict[int, Array] = {}

    def fits(self, n_variables: int) -> bool:
        """Whether half a cell's planes can be numbered in one 64-bit key."""
        return self._n_planes ** -(-n_variables // 2) < 2**62

    def count(self, sets: Sequence[tuple[int, ...]]) -> list[Int[np.ndarray, "..."]]:
        by_shape: dict[tuple[int, ...], list[int]] = {}
        n_levels = self._n_levels.tolist()
        for position, variables in enumerate(sets):
            by_shape.setdefault(tuple(n_levels[v] for v in variables), []).append(position)
        depth = max(2, -(-max(map(len, sets)) // 2))
        cells = [
            self._planes_of_cells(np.array([sets[at] for at in positions]), shape, 2 * depth)
            for shape, positions in by_shape.items()
        ]
        counts = np.split(self._count_cells(np.concatenate(cells)), np.cumsum([*map(len, cells)]))
        tables: dict[int, np.ndarray] = {}
        for (shape, positions), flat in zip(by_shape.items(), counts):
            stack = flat.reshape(-1, *shape)
            for axis in range(1, stack.ndim):
                levels = stack.swapaxes(0, axis)
                levels[-1] -= levels[:-1].sum(axis=0)
            tables.update(zip(positions, stack))
        return [tables[position] for position in range(len(sets))]

    def _planes_of_cells(
        self, sets: Int[np.ndarray, "sets axes"], shape: tuple[int, ...], width: int
    ) -> Int[np.ndarray, "cells width"]:
        levels = np.indices(shape, np.int32).reshape(len(shape), -1).T
        planes = self._first_plane[sets].astype(np.int32)[:, None] + levels[None]
        planes *= (levels < np.array(shape) - 1)[None]
        planes = planes.reshape(-1, len(shape))
        return np.sort(padded(planes, (len(planes), width), _ANY_LEVEL), axis=1)

    def _count_cells(self, cells: Int[np.ndarray, "cells width"]) -> Int[np.ndarray, " cells"]:
        depth = cells.shape[1] // 2
        # Sorted by their inner planes, halves that meet in cells fill whole tiles.
        lefts, left = self._distinct(cells[:, depth - 1 :: -1])
        rights, right = self._distinct(cells[:, depth:])
        tiles, tile = np.unique(left // _SIDE * len(rights) + right // _SIDE, return_inverse=True)
        operands = np.stack([lefts[tiles // len(rights)], rights[tiles % len(rights)]], axis=1)
        return self._count_tiles(operands)[tile, left % _SIDE, right % _SIDE]

    def _distinct(
        self, halves: Int[np.ndarray, "cells depth"]
    ) -> tuple[Int[np.ndarray, "groups side depth"], Int[np.ndarray, " cells"]]:
        dimensions = (self._n_planes,) * halves.shape[1]
        keys = np.ravel_multi_index(tuple(halves.T), dimensions)
        keys, inverse = np.unique(keys, return_inverse=True)
        keys = padded(keys, (-(-len(keys) // _SIDE) * _SIDE,))
        planes = np.stack(np.unravel_index(keys, dimensions), axis=1).astype(np.int32)
        return planes.reshape(-1, _SIDE, len(dimensions)), inverse

    def _count_tiles(
        self, tiles: Int[np.ndarray, "tiles 2 side depth"]
    ) -> Int[np.ndarray, "tiles side side"]:
        send, per_call = self._runtime.send, _STEPS_PER_CALL * _TILES_PER_STEP
        calls = []
        for start in range(0, len(tiles), per_call):
            part = tiles[start : start + per_call]
            operands = padded(part, (per_call, *part.shape[1:]))
            operands = operands.reshape(_STEPS_PER_CALL, _TILES_PER_STEP, *part.shape[1:])
            n_steps = np.int32(-(-len(part) // _TILES_PER_STEP))
            calls.append(send((operands.transpose(0, 2, 4, 1, 3).copy(), n_steps)))

        def count(blocks: Sequence[int]) -> Int[np.ndarray, "padded side side"]:
            shape = (_STEPS_PER_CALL, _TILES_PER_STEP, _SIDE, _SIDE)
            totals = [send(np.zeros(shape, np.int64)) for _ in calls]
            for block in blocks:
                planes = self._block(block)
                for at, call in enumerate(calls):
                    self._runtime.stop_if_abandoned()
                    totals[at] = count_planes(totals[at], planes, *call)
                if not self._keep_blocks:
                    totals[-1].block_until_ready()  # or queued blocks would pile up
            return np.concatenate(totals).reshape(-1, _SIDE, _SIDE)

        blocks = range(self._n_blocks)
        length = min(16, -(-len(blocks) // self._runtime.threads))
        runs = [blocks[start : start + length] for start in blocks[::length]]
        return functools.reduce(np.add, self._runtime.map(count, runs))

    def _block(self, block: int) -> UInt64[Array, "planes words"]:
        if block in self._blocks:
            return self._blocks[block]
        rows = slice(block * self._words * 64, (block + 1) * self._words * 64)
        one_hot = itertools.chain(
            [np.ones((1, len(self._codes[0][rows])), bool)],
            (
                codes[None, rows] == np.arange(n_levels - 1, dtype=codes.dtype)[:, None]
                for codes, n_levels in zip(self._codes, self._n_levels)
            ),
        )
        packed = np.concatenate([np.packbits(planes, axis=1) for planes in one_hot])
        words = padded(packed, (self._n_planes, self._words * 8)).view(np.uint64)
        planes = self._runtime.put(words, shard_axis=1)
        if self._keep_blocks:
            self._blocks[block] = planes
        return planes
