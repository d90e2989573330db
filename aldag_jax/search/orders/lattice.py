"""Large, loosely ordered blocks: a table over every subset, indexed by the subset itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, UInt64

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.orders.subsets import (
    Costs,
    Table,
    small_subsets,
    solve_layers,
    spread_to_supersets,
    start_lattice,
    without_bit,
)
from aldag_jax.kernels.runtime import put
from aldag_jax.search.orders.blocks import Advance, Blocks, States, Which

MOST_VARIABLES = 30
BYTES_PER_MOVE = 64
_STATES_PER_CALL = 2**19  # so that Ctrl-C is heard
_CPU_PARTS = (2**10, 2**13)
_GPU_PARTS = (2**10, 2**14, 2**18)


def lattice_bytes(n_variables: int, combine: str) -> float:
    """The costs, the table, and what spreading one variable's costs needs."""
    per_state = n_variables + 24 if combine == "best" else 4 * n_variables + 24
    return math.ldexp(per_state, min(n_variables, 900))


def subset_costs(
    parents: UInt64[np.ndarray, "variables sets"],
    costs: Float[np.ndarray, "variables sets"],
    combine: str,
    advance: Advance,
) -> tuple[Any, Float[np.ndarray, "variables padded_sets"] | None, Table]:
    """The first two fields of `Costs`, and a table to solve with them."""
    n, usable = len(parents), np.isfinite(costs)
    k = int(np.bitwise_count(parents[usable]).max(initial=0))
    subsets = small_subsets(n - 1, k)
    listed, length = None, bucket(costs.shape[1] + 1, 2**12, 4)
    if combine == "best":
        listed = padded(costs, (n, length), np.inf)
    dtype = float if listed is None else np.int16 if length <= 2**15 else np.int32
    tables, table = start_lattice(n, np.dtype(dtype))
    for variable, own in enumerate(map(np.flatnonzero, usable)):
        masks = without_bit(parents[variable, own].astype(np.int64), variable)  # type: ignore[arg-type]
        at = np.searchsorted(subsets, masks)
        if listed is None:
            values = np.full(len(subsets), -np.inf)
            np.logaddexp.at(values, at, -costs[variable, own])
            values = -values
        else:
            values = np.full(len(subsets), length - 1, dtype)
            np.minimum.at(values, at, own.astype(dtype))
        tables = spread_to_supersets(tables, np.int32(variable), values, n - 1, k, combine)
        tables.block_until_ready()  # so that Ctrl-C is heard
        advance(0.25)
    return tables, listed, table


class LatticeBlocks(Blocks):
    def _positions(self, states: States) -> Which:
        return states.astype(np.int64)

    def _fill(self, advance: Advance) -> None:
        self._costs: list[tuple[np.ndarray, np.ndarray | None]] = []
        tables = [self._fill_one(block, advance) for block in range(len(self.tolerance))]
        stack: Callable[[list[Any]], np.ndarray] = np.array if len(tables) > 1 else _alone
        self._to_go = stack([table.to_go for table in tables])
        if self._combine == "best":
            self._n_tied = stack([table.n_tied for table in tables])

    def _fill_one(self, block: int, advance: Advance) -> Table:
        n, runtime = len(self.bits), self._runtime
        parents, own = (array[block] for array in self._lists)
        tables, listed, table = subset_costs(parents, own, self._combine, advance)
        costs = put(Costs._make((tables, listed, self.needs.astype(np.int32))))
        binomials = put(
            np.array([[math.comb(a, b) for b in range(n + 1)] for a in range(n)], np.int32)
        )
        tolerance = put(self.tolerance[block])
        sizes = _CPU_PARTS if runtime.on_cpu else _GPU_PARTS
        size = runtime.batch_size(2**n // 64, BYTES_PER_MOVE * n, sizes)
        parts = [
            (members, first, math.comb(n, members) - 1)
            for members in reversed(range(n))
            for first in range(0, math.comb(n, members), size)
        ]
        per_call = max(1, _STATES_PER_CALL // size)
        for start in range(0, len(parts), per_call):
            some = np.array(parts[start : start + per_call], np.int32)
            which = padded(some, (per_call, 3)), np.int32(len(some))
            table = solve_layers(table, costs, binomials, *which, tolerance, size=size)
            table.to_go.block_until_ready()
            advance(0.75 * n * len(some) / len(parts))
        self._costs.append((np.asarray(tables), listed))
        return table

    def costs(self, which: Which, states: States) -> Float[np.ndarray, "states variables"]:
        variables, result = np.arange(len(self.bits)), np.empty((len(states), len(self.bits)))
        subsets = without_bit(states.astype(np.int64)[:, None], variables)  # type: ignore[arg-type]
        for block, (tables, listed) in enumerate(self._costs):
            own = tables[variables, subsets[which == block]]
            result[which == block] = own if listed is None else listed[variables, own]
        return result


def _alone(arrays: list[Any]) -> np.ndarray:
    return np.asarray(arrays[0])[None]
