"""A table as every reader hands it over: per column, its distinct values and a code per row."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Num

from aldag_jax.data.values import Name, clean
from aldag_jax.errors import AldagError, listing
from aldag_jax.kernels.runtime import cores

_ROWS_AT_ONCE = 2**20
_LEAST_ROWS_FOR_THREADS = 2**17


@dataclass(frozen=True)
class FileOptions:
    format: str | None = None
    sheet: str | int | None = None
    sep: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None


@dataclass
class Column:
    name: Name
    values: list[Any]
    codes: Int[np.ndarray, " rows"]  # positions in `values`, or -1 where missing
    declared: bool = False  # the values are levels: in order, and kept when unobserved
    untyped: bool = False  # the values are a file's text, so numbers are still to be recognised
    aliases: dict[Any, Any] = field(default_factory=dict)  # a value label's stored number
    ordered: bool | None = None  # whether the values are a scale, where the source says

    def counts(self, weights: Num[np.ndarray, " rows"] | None = None) -> Float[np.ndarray, " n"]:
        """The rows with each value, and last those that are missing."""
        totals = np.zeros(len(self.values) + 1)
        for start in range(0, len(self.codes), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            part = None if weights is None else weights[rows]
            totals += np.bincount(self.codes[rows].astype(np.intp) + 1, part, len(totals))
        return np.roll(totals, -1)

    def renumber(self, values: list[Any], positions: list[int], missing: int = -1) -> None:
        """Replace the values. `positions` has each old value's place among the new ones."""
        if missing != -1 or positions != list(range(len(positions))):
            lookup = np.array([*positions, missing], code_type(len(values)))
            self.codes = lookup[self.codes]
        self.values = values

    def map(self, replacements: list[Any]) -> None:
        """Replace each value, joining equal results. None is missing."""
        values = [value for value in dict.fromkeys(replacements) if value is not None]
        place = {value: position for position, value in enumerate(values)}
        self.renumber(values, [place.get(value, -1) for value in replacements])


@dataclass
class Table:
    columns: list[Column]
    index: pd.Index
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # the decimal mark, where the user or the file settles it


def code_type(n_values: int) -> np.dtype:
    return np.min_scalar_type(-n_values - 1)


def column_of(name: Name, series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        values, codes = list(series.cat.categories), np.array(series.cat.codes)
        return Column(name, values, codes, declared=True, ordered=bool(series.cat.ordered))
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise AldagError(
            f"Column {name!r} holds lists or other collections. Give each cell one value, "
            "or drop the column."
        ) from None
    distinct = list(values.to_numpy()) if values.dtype == np.float32 else values.tolist()
    return Column(name, distinct, codes.astype(code_type(len(distinct))))


def stacked(name: Name, parts: Iterable[Column], n_rows: int) -> Column:
    """The parts' rows, one part after another."""
    place: dict[Any, int] = {}
    codes, start, declared, ordered = np.empty(n_rows, np.int8), 0, False, None
    for part in parts:
        positions = [place.setdefault(value, len(place)) for value in part.values]
        codes = codes.astype(code_type(len(place)), copy=False)
        end = start + len(part.codes)
        codes[start:end] = np.array([*positions, -1], codes.dtype).take(part.codes)
        start, declared, ordered = end, part.declared, part.ordered
    return Column(name, list(place), codes, declared, ordered=ordered)


def table_of(frame: pd.DataFrame) -> Table:
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    if len(frame) < _LEAST_ROWS_FOR_THREADS:
        return Table(list(map(column_of, frame.columns, series)), frame.index)
    with ThreadPoolExecutor(cores()) as pool:
        return Table(list(pool.map(column_of, frame.columns, series)), frame.index)


def tidy_names(table: Table) -> None:
    """Clean the header. Unnamed columns go if they are empty or an index, and are named if not."""
    kept = []
    for number, column in enumerate(table.columns, 1):
        name = column.name = clean(column.name)
        if name not in (None, "") and not str(name).startswith("Unnamed: "):
            kept.append(column)
            continue
        filled = [value not in (None, "") for value in map(clean, column.values)]
        counts = column.counts()[:-1][filled]
        if not counts.any():
            table.notes.append(f"Left out column {number}: it has no name and no values.")
        elif not kept and counts.max() == 1:
            table.notes.append(
                f"Left out column {number}: it has no name and looks like a row index. "
                "To keep it, give it a name."
            )
        else:
            column.name = f"column {number}"
            table.notes.append(f"Column {number} has no name, so it is called {column.name!r}.")
            kept.append(column)
    table.columns = kept
    repeated = [name for name, count in Counter(c.name for c in kept).items() if count > 1]
    if repeated:
        raise AldagError(
            f"More than one column is named {listing(repeated)}. Give each its own name; "
            "or, if that row is not the header, set header_row (0 for none)."
        )
