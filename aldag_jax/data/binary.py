"""Excel, SPSS, Stata, Parquet and R files, each through an established reader."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from aldag_jax.data.header import SAMPLE_ROWS, check_header, find_header, skipped_note
from aldag_jax.data.table import Column, FileOptions, Table, column_of, stacked, table_of
from aldag_jax.data.values import clean, is_number, level_order, position_of
from aldag_jax.data.variables import MOST_NUMERIC_LEVELS
from aldag_jax.errors import AldagError, import_extra, listing

_PARQUET_ROWS_AT_ONCE = 2**20
_IS_ORDERED = {"ordinal": True, "scale": True, "nominal": False}


def _choose(what: str, names: list[str], wanted: str | int | None, notes: list[str]) -> str:
    if not names:
        raise AldagError(f"The file has no {what} with data in it. Give another file.")
    if wanted is None:
        if len(names) > 1:
            notes.append(
                f"Read the {what} {names[0]!r} and left out {listing(names[1:])}. "
                "Set sheet to choose another."
            )
        return names[0]
    if str(wanted) not in names and str(wanted).isdigit() and 0 < int(wanted) <= len(names):
        return names[int(wanted) - 1]
    return names[position_of(what, wanted, names)]


def read_excel(path: Path, options: FileOptions) -> Table:
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    notes: list[str] = []
    with path.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names
    if options.sheet is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    sheet = book.get_sheet_by_name(_choose("sheet", names, options.sheet, notes))
    rows = sheet.to_python(skip_empty_area=False)
    first = options.header_row
    if first is None:
        first = find_header(rows[:SAMPLE_ROWS]) + 1
    if first >= len(rows):
        raise AldagError(f"The sheet has no rows below row {first}. Check sheet and header_row.")
    header = rows[first - 1] if first else [f"V{at + 1}" for at in range(len(rows[0]))]
    notes += skipped_note(rows[: max(0, first - 1)], first)
    columns = [
        column_of(name, pd.Series(cells, dtype=object))
        for name, cells in zip(header, zip(*rows[first:]))
    ]
    for column in columns:
        column.untyped = True  # sheets often hold numbers as text
    table = Table(columns, pd.RangeIndex(len(rows) - first), notes, options.decimal)
    if options.header_row is None:
        check_header(table)
    return table


def read_spss(path: Path, options: FileOptions) -> Table:
    readstat = import_extra("pyreadstat", "spss", "Reading an SPSS file")
    if path.suffix.lower() == ".por":
        return _labelled(*readstat.read_por(str(path)))
    return _labelled(*readstat.read_sav(str(path), user_missing=True, encoding=options.encoding))


def read_stata(path: Path, options: FileOptions) -> Table:
    readstat = import_extra("pyreadstat", "spss", "Reading a Stata file")
    return _labelled(*readstat.read_dta(str(path), user_missing=True, encoding=options.encoding))


def _labelled(frame: pd.DataFrame, meta: Any) -> Table:
    table = table_of(frame)
    for column in table.columns:
        labels = meta.variable_value_labels.get(column.name, {})
        labels = {clean(code): clean(label) for code, label in labels.items()}
        stored = [clean(value) for value in column.values]
        gone = {code for code in (*stored, *labels) if _declared_missing(code, column.name, meta)}
        if seen := sorted(gone.intersection(stored), key=level_order):
            table.notes.append(
                f"{column.name!r}: the file declares {listing(labels.get(c, c) for c in seen)} "
                "as missing. Set missing='level' to keep those rows."
            )
        column.map([None if value in gone else value for value in stored])
        labels = {code: label for code, label in labels.items() if code not in gone and label}
        _apply_labels(column, labels, table.notes)
        if column.declared or all(map(is_number, column.values)):
            column.ordered = _IS_ORDERED.get(meta.variable_measure.get(column.name))
    return table


def _declared_missing(code: Any, name: Any, meta: Any) -> bool:
    if isinstance(code, str) and meta.file_format == "dta":  # Stata's .a to .z
        return meta.readstat_variable_types[name] != "string"
    return any(
        is_number(code) == is_number(bounds["lo"]) and bounds["lo"] <= code <= bounds["hi"]
        for bounds in meta.missing_ranges.get(name, [])
        if code is not None
    )


def _apply_labels(column: Column, labels: dict[Any, Any], notes: list[str]) -> None:
    if not labels:
        return
    unlabelled = [value for value in column.values if value not in labels]
    if len(unlabelled) > MOST_NUMERIC_LEVELS and all(map(is_number, unlabelled)):
        notes.append(
            f"{column.name!r} has many unlabelled numbers, so its labelled codes "
            f"({listing(labels.items(), 4)}) are read as numbers too. "
            "List any that mean missing in na_values."
        )
        return
    codes = sorted([*labels, *unlabelled], key=level_order)
    texts = [labels.get(code, code) for code in codes]
    # Two codes may carry one label and still be two answers.
    texts = [f"{t} ({code})" if texts.count(t) > 1 else t for t, code in zip(texts, codes)]
    place = {code: position for position, code in enumerate(codes)}
    column.renumber(texts, [place[value] for value in column.values])
    column.declared, column.aliases = True, dict(zip(texts, codes))


def read_parquet(path: Path, options: FileOptions) -> Table:
    """One column and one batch at a time, so that only the codes stay in memory."""
    file = import_extra("pyarrow.parquet", "parquet", "Reading a Parquet file").ParquetFile(path)
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    notes = [
        f"Left out {name!r}: it is the index of the DataFrame that was saved. "
        "To keep it, save the file after reset_index()."
        for name in index
        if isinstance(name, str)
    ]
    columns = [_parquet_column(file, f.name) for f in file.schema_arrow if f.name not in index]
    return Table(columns, pd.RangeIndex(file.metadata.num_rows), notes)


def _parquet_column(file: Any, name: str) -> Column:
    batches = file.iter_batches(_PARQUET_ROWS_AT_ONCE, columns=[name], use_threads=False)
    parts = (column_of(name, b.column(0).to_pandas(integer_object_nulls=True)) for b in batches)
    return stacked(name, parts, file.metadata.num_rows)


def read_r(path: Path, options: FileOptions) -> Table:
    rdata = import_extra("rdata", "r", "Reading an R data file")
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes, such as tibbles, read as data frames
        parsed = rdata.parser.parse_file(path)
        content = rdata.conversion.convert(parsed, default_encoding=options.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    frame = frames[_choose("data frame", list(frames), options.sheet, notes)]
    table = table_of(frame.reset_index(drop=True))
    table.notes += notes
    return table
