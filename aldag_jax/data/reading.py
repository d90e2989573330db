"""`read`: from a source to a Dataset, with a note for each guess."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.data.agreement import agree_on_values
from aldag_jax.data.bins import checked_bins
from aldag_jax.data.cleaning import (
    check_not_mixed,
    join_spellings,
    mark_missing,
    note_look_alikes,
    recognise_types,
)
from aldag_jax.data.dataset import Dataset
from aldag_jax.data.preparation import (
    Request,
    apply_recode,
    checked_levels,
    checked_recode,
    finish_variable,
)
from aldag_jax.data.rows import blank_rows, incomplete_rows, read_weights
from aldag_jax.data.screening import reason_to_leave_out
from aldag_jax.data.sources import Source, load_table
from aldag_jax.data.table import Column, FileOptions, Table
from aldag_jax.data.values import Name, clean, is_number, one_or_more, position_of, positions_of
from aldag_jax.data.variables import MOST_VARIABLES
from aldag_jax.errors import AldagError, as_list, listing, one_of, plural
from aldag_jax.kernels.cluster import Cluster

_LIKELY_MISSING = {"n/a", "na", "#n/a", "null", "nan", "<na>", ".", "-", "?", "-99", "-999"}


def read(
    source: Source,
    *,
    columns: Sequence[Any] | None = None,
    levels: Mapping[Any, Sequence[Any]] | None = None,
    recode: Mapping[Any, Mapping[Any, Any]] | None = None,
    bins: Mapping[Any, int | Sequence[float]] | None = None,
    ordered: Sequence[Any] | Mapping[Any, bool] | None = None,
    weights: Name | None = None,
    missing: str = "drop",
    na_values: Iterable[Any] | Mapping[Any, Iterable[Any]] | None = None,
    format: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    distributed: bool = False,
) -> Dataset:
    """Read a file, a DataFrame or an array as categorical data. Look at the result's `notes`.

    Args:
        source: A path, "-" for standard input, an open text table, a DataFrame or an array.
        columns: The columns to use, in this order. None of them is left out on a guess.
        levels: Per column, its levels in order; for a binned column, names for the bins.
        recode: Per column, old value to new level. A new level of None means missing.
        bins: Per column, a number of equal-frequency bins, a list of cut points, or 0 for none.
        ordered: Exactly the columns whose levels are a scale; or, per column, whether to overrule
            the guess with True or False.
        weights: The column that holds each row's frequency.
        missing: "drop" incomplete rows, make missing a "level", or raise an "error".
        na_values: What means missing besides a blank cell, in place of NA and NaN: one list,
            or a list per column.
        format: "csv", "excel", "spss", "stata", "parquet" or "r", where the name does not tell.
        sheet: The sheet of a workbook or the data frame of an R file: a name, or a number from 1.
        sep: The separator of a text table.
        encoding: The encoding of the file's text.
        decimal: The decimal mark, "." or ",".
        header_row: The row that holds the names, counted from 1; 0 if there is none.
        distributed: Each process of a `jax.distributed` run reads its own part of one dataset.
    """
    one_of("value of missing", missing, ("drop", "level", "error"))
    cluster = Cluster.current() if distributed else Cluster()
    with cluster.agreeing():
        table = load_table(source, FileOptions(format, sheet, sep, encoding, decimal, header_row))
    if cluster.size > 1:
        agree_on_values(table, cluster)
    if not table.columns or not cluster.any(len(table.index) > 0):
        raise AldagError("The table is empty. It needs at least one column and one row.")

    names = [column.name for column in table.columns]
    requests = _requests(names, levels, recode, bins, na_values)
    for request, is_ordered in zip(requests, _ordered(names, ordered)):
        request.ordered = is_ordered
    weight_at = None if weights is None else position_of("weights column", weights, names)
    chosen = [at for at in range(len(names)) if at != weight_at]
    if columns is not None:
        chosen = positions_of("column", as_list(columns), names)
        if len(set(chosen)) < len(chosen):
            raise AldagError(f"columns names a column twice: {listing(columns)}. Name each once.")
        chosen = [at for at in chosen if at != weight_at]
        for at in chosen:
            requests[at].named = True
    if len(chosen) > MOST_VARIABLES:
        raise AldagError(
            f"The table has {len(chosen):,} columns; the limit is {MOST_VARIABLES:,}. "
            "Pick some with columns."
        )
    weight_column = None if weight_at is None else table.columns[weight_at]
    pairs = [(table.columns[at], requests[at]) for at in chosen]
    with cluster.agreeing() as entries:
        entries |= {
            "columns": [names[at] for at in chosen],
            "weights": weight_at,
            "missing": missing,
        }
        entries |= {f"the preparation of {c.name!r}": request.described() for c, request in pairs}
    return _Preparation(table, cluster).run(pairs, weight_column, missing)


def as_dataset(data: Dataset | Source) -> Dataset:
    return data if isinstance(data, Dataset) else read(data)


def _requests(names: list[Name], levels: Any, recode: Any, bins: Any, na: Any) -> list[Request]:
    requests = [Request() for _ in names]
    if na is not None and not isinstance(na, Mapping):
        na = dict.fromkeys(names, as_list(na))
    options: dict[str, Any] = {
        "levels": (levels, checked_levels),
        "recode": (recode, checked_recode),
        "bins": (bins, checked_bins),
        "na_values": (na, lambda _, values: tuple(map(clean, as_list(values)))),
    }
    for option, (by_column, check) in options.items():
        if by_column is None:
            continue
        if not isinstance(by_column, Mapping):
            raise AldagError(f"{option} must be a dict by column name, not {by_column!r}.")
        for at, value in zip(
            positions_of(f"column in {option}", by_column, names), by_column.values()
        ):
            setattr(requests[at], option, check(names[at], value))
            requests[at].named |= option != "na_values"
    return requests


def _ordered(names: list[Name], ordered: Any) -> list[bool | None]:
    """For each column what was asked, or None to guess."""
    if ordered is None:
        return [None] * len(names)
    if not isinstance(ordered, Mapping):
        chosen = positions_of("column in ordered", one_or_more(ordered, names), names)
        return [at in chosen for at in range(len(names))]
    if not all(isinstance(value, bool | np.bool_) for value in ordered.values()):
        raise AldagError(
            "ordered must be a list of columns, or map each column to True or False. "
            "To give a column's levels in order, use levels."
        )
    given = dict(zip(positions_of("column in ordered", ordered, names), ordered.values()))
    return [bool(given[at]) if at in given else None for at in range(len(names))]


class _Preparation:
    """The steps from a Table to a Dataset. Every count is over all the processes."""

    def __init__(self, table: Table, cluster: Cluster) -> None:
        self.table, self.cluster, self.notes = table, cluster, table.notes
        self.weights: Float[np.ndarray, " rows"] | None = None

    def run(
        self, pairs: list[tuple[Column, Request]], weight_column: Column | None, missing: str
    ) -> Dataset:
        for column, request in pairs:
            self._clean(column, request)
        self._drop_void_rows([column for column, _ in pairs], weight_column)
        whole = self.weights is None or not self.cluster.any(bool((self.weights % 1).any()))
        tallies = [self._counts(column, weighted=whole) for column, _ in pairs]
        kept = [at for at, pair in enumerate(pairs) if self._is_variable(*pair, tallies[at])]
        if not kept:
            raise AldagError(f"No column is left to learn from. {' '.join(self.notes[-3:])}")
        columns = [pairs[at][0] for at in kept]
        n_missing = [int(tallies[at][-1]) for at in kept]
        if self.weights is not None:
            n_missing = [int(self._counts(column, weighted=False)[-1]) for column in columns]
        dropped = incomplete_rows(columns, n_missing, missing, self.cluster, self.notes)
        if dropped is not None:
            self._drop(columns, dropped)

        variables = []
        for at in kept:
            column, request = pairs[at]
            counts = tallies[at] if whole and dropped is None else self._counts(column)
            if request.levels is None and not all(map(is_number, column.values)):
                join_spellings(column, counts.tolist(), self.notes)
                counts = counts if len(counts) == len(column.values) + 1 else self._counts(column)
            variables.append(finish_variable(column, request, counts, self.notes))
            self._note_likely_markers(column, request)
            if request.levels is None:
                note_look_alikes(column, self.notes)
        guessed = [
            variable.name
            for variable, at in zip(variables, kept)
            if variable.ordered and pairs[at][1].ordered is None and len(variable.levels) > 2
        ]
        if guessed:
            self.notes.append(
                f"Took {listing(guessed, 40)} as ordered. Set ordered if that is wrong."
            )
        codes = tuple(column.codes for column in columns)
        data = Dataset(
            tuple(variables), codes, self.weights, tuple(self.notes), tuple(n_missing), self.cluster
        )
        # Both are sums over the processes, which are cached here while all of them take part.
        if (not data.whole_weights) & (data.n_rows <= 1.5):
            raise AldagError(
                f"The weights sum to {data.n_rows:.3g}, and their sum is the sample size. "
                "Scale them to sum to the number of respondents."
            )
        return data

    def _counts(self, column: Column, *, weighted: bool = True) -> Float[np.ndarray, " values"]:
        return self.cluster.total(column.counts(self.weights if weighted else None))

    def _clean(self, column: Column, request: Request) -> None:
        if markers := mark_missing(column, request.na_values, request.levels or ()):
            self.notes.append(
                f"{column.name!r}: read {listing(markers)} as missing. na_values changes that."
            )
        if request.levels is None or request.bins or self.table.decimal == ",":
            recognise_types(column, self.table.decimal)
        apply_recode(column, request, self.notes)
        if request.recode or request.bins:
            column.declared &= not request.bins
            if request.bins or not all(isinstance(new, str) for new in request.recode.values()):
                recognise_types(column, self.table.decimal)

    def _drop_void_rows(self, columns: list[Column], weight_column: Column | None) -> None:
        if weight_column is None:
            void = blank_rows(self.table.columns)
            reason = "with no value at all"
        else:
            mark_missing(weight_column, ())
            ignored = blank_rows([*columns, weight_column])
            self.weights = read_weights(weight_column, self.table.decimal, ignored)
            void, reason = self.weights == 0, "of weight 0"
            self.notes.append(f"Weighted each row by {weight_column.name!r}.")
        sizes = [0 if void is None else void.sum(), len(self.table.index)]
        n_void, n_rows = self.cluster.total(np.array(sizes)).tolist()
        if n_void == n_rows:
            raise AldagError(f"The table has only rows {reason}. It needs rows with data.")
        if n_void:
            self.notes.append(f"Left out {plural(n_void, 'row')} {reason}.")
        if void is not None:
            self._drop(columns, void)

    def _drop(self, columns: list[Column], rows: Bool[np.ndarray, " rows"]) -> None:
        kept = ~rows
        for column in columns:
            column.codes = column.codes[kept]
        if self.weights is not None:
            self.weights = self.weights[kept]

    def _is_variable(
        self, column: Column, request: Request, counts: Float[np.ndarray, " values"]
    ) -> bool:
        if not request.named and (reason := reason_to_leave_out(column, counts)):
            check_not_mixed(column, self.table.decimal)
            self.notes.append(
                f"Left out {column.name!r}: {reason}. To keep it, name it in columns."
            )
            return False
        if request.levels is None and request.bins is None:
            check_not_mixed(column, self.table.decimal)
        return True

    def _note_likely_markers(self, column: Column, request: Request) -> None:
        found = [value for value in column.values if str(value).lower() in _LIKELY_MISSING]
        if found and request.levels is None and request.na_values == Request.na_values:
            self.notes.append(
                f"{column.name!r}: kept {listing(found)} as a level. "
                "If it means missing, list it in na_values."
            )
