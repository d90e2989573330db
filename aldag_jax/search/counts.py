"""Count tables of a dataset and their entropy terms, batched and cached."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.kernels.compilation import padded
from aldag_jax.kernels.information import sum_xlogx
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.model.scores import tie_tolerance
from aldag_jax.progress import progress
from aldag_jax.search.bits import members
from aldag_jax.search.plane_counts import PlaneCounter
from aldag_jax.search.row_counts import RowCounter

# Measured nanoseconds: they choose between the two counting paths and feed the estimates.
_NS_PER_ROW = 8.0
_NS_PER_WORD = 2.0
_NS_PER_CELL = 250.0
# With fewer distinct rows than this, compiling a second counting kernel never pays.
_LEAST_ROWS_FOR_PLANES = 4096
_STRIP_WIDTH = 16
_STRIPS_PER_CALL = 512
_BYTES_PER_CELL_AT_WORK = 128


class Counts:
    """Tables are asked for by bit mask, and their axes are in column order."""

    def __init__(self, data: Dataset, runtime: Runtime) -> None:
        self.data, self.runtime = data, runtime
        self.n_levels = [len(variable.levels) for variable in data.variables]
        self.n_rows = data.n_rows
        self.tolerance = tie_tolerance(self.n_rows)
        # Fractional weights are counted in fixed point, which no order of addition can change.
        self._unit = 1.0 if data.whole_weights else 2.0 ** (math.frexp(self.n_rows)[1] - 61)
        weights = data.weights
        if weights is not None:
            weights = np.rint(weights / self._unit).astype(np.int64)
        self._rows = RowCounter(data.codes, self.n_levels, weights, runtime)
        self._planes = None
        if weights is None and self._rows.n_rows >= _LEAST_ROWS_FOR_PLANES:
            self._planes = PlaneCounter(data.codes, self.n_levels, runtime)
        self._tables: dict[int, np.ndarray] = {}
        self._cached_cells = 0
        self._sizes: dict[int, int] = {}
        self._xlogx = {0: self.n_rows * math.log(self.n_rows)}

    def size(self, mask: int) -> int:
        """The number of cells in a table."""
        if mask not in self._sizes:
            self._sizes[mask] = math.prod([self.n_levels[variable] for variable in members(mask)])
        return self._sizes[mask]

    def tables(self, masks: Sequence[int]) -> list[Float[np.ndarray, "..."]]:
        """The tables, all at once. Use `chunks` first where they might not fit the budget."""
        if 8 * self._cached_cells > self.runtime.memory // 16:
            self._tables, self._cached_cells = {}, 0
        missing = [mask for mask in dict.fromkeys(masks) if mask not in self._tables]
        if missing:
            counted = self._count(missing)
            self._tables.update(zip(missing, counted))
            self._cached_cells += sum(table.size + 32 for table in counted)
        return [self._tables[mask] for mask in masks]

    def chunks(self, masks: Sequence[int]) -> Iterator[slice]:
        """Runs of `masks` whose tables fit the budget together."""
        most = min(2**21, self.runtime.memory // (4 * _BYTES_PER_CELL_AT_WORK))
        start = cells = 0
        for end, mask in enumerate(masks, 1):
            cells += self.size(mask) + _STRIP_WIDTH
            if cells >= most or end == len(masks):
                yield slice(start, end)
                start, cells = end, 0

    def xlogx(self, masks: Iterable[int]) -> dict[int, float]:
        """A mapping that holds Σ n ln n for each of these tables. Its entropy is ln N − that/N."""
        missing = [mask for mask in dict.fromkeys(masks) if mask not in self._xlogx]
        with progress("Counting", len(missing)) as advance:
            for chunk in self.chunks(missing):
                self._xlogx.update(zip(missing[chunk], self._sums(self.tables(missing[chunk]))))
                advance(chunk.stop - chunk.start)
        return self._xlogx

    def seconds_per_table(self, cells: float) -> float:
        """An estimate on which all the processes of a cluster agree."""
        cost = self._row_cost() if self._planes is None else min(self._costs(cells))
        return float(self.data.cluster.gather(np.array([cost])).max()) * 1e-9

    def _row_cost(self) -> float:
        return self._rows.n_rows * _NS_PER_ROW

    def _costs(self, cells: float) -> tuple[float, float]:
        # In a batch, about half of a table's cells are shared with other tables.
        per_cell = _NS_PER_CELL + _NS_PER_WORD * len(self.data.codes[0]) / 64 / 2
        return self._row_cost(), cells * per_cell

    def _count(self, masks: list[int]) -> list[Float[np.ndarray, "..."]]:
        groups: dict[RowCounter | PlaneCounter, list[int]] = {}
        for mask in masks:
            counter: RowCounter | PlaneCounter = self._rows
            if self._planes is not None and self._planes.fits(mask.bit_count()):
                by_rows, by_planes = self._costs(self.size(mask))
                counter = self._planes if by_planes < by_rows else self._rows
            groups.setdefault(counter, []).append(mask)
        found: dict[int, np.ndarray] = {}
        for counter, group in groups.items():
            found.update(zip(group, counter.count([members(mask) for mask in group])))
        tables = [found[mask] for mask in masks]
        if self.data.cluster.size > 1:
            flat = self.data.cluster.total(np.concatenate([table.ravel() for table in tables]))
            parts = np.split(flat, np.cumsum([table.size for table in tables]))
            tables = [part.reshape(table.shape) for part, table in zip(parts, tables)]
        return [table * self._unit for table in tables]

    def _sums(self, tables: list[Float[np.ndarray, "..."]]) -> list[float]:
        starts = np.cumsum([0, *(-(-table.size // _STRIP_WIDTH) for table in tables)])
        per_call = _STRIPS_PER_CALL * self.runtime.batch_factor
        cells = np.zeros(starts[-1] * _STRIP_WIDTH)
        for start, table in zip((starts * _STRIP_WIDTH).tolist(), tables):
            cells[start : start + table.size] = table.ravel()
        strips = cells.reshape(-1, _STRIP_WIDTH)
        sums = [
            sum_xlogx(
                self.runtime.send(padded(strips[at : at + per_call], (per_call, _STRIP_WIDTH)))
            )
            for at in range(0, len(strips), per_call)
        ]
        return np.add.reduceat(np.concatenate(sums), starts[:-1]).tolist()
