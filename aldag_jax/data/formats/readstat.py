"""SPSS, Stata and SAS files, through ReadStat."""

import functools
from pathlib import PurePath
from typing import IO, Any

from aldag_jax.data.formats.labels import apply_labels
from aldag_jax.data.formats.limits import check_columns
from aldag_jax.data.table import FileOptions, Format, Table, table_of
from aldag_jax.data.values import clean, is_number
from aldag_jax.errors import import_extra

_IS_ORDERED = {"ordinal": True, "scale": True, "nominal": False}
_TRANSPORT = b"HEADER RECORD*******LIB"


def read_spss(stream: IO[bytes], name: PurePath, options: FileOptions) -> Table:
    if name.suffix.lower() == ".por":
        return _read("an SPSS", "read_por", stream, options)
    return _read(
        "an SPSS", "read_sav", stream, options, user_missing=True, encoding=options.encoding
    )


def read_stata(stream: IO[bytes], name: PurePath, options: FileOptions) -> Table:
    return _read(
        "a Stata", "read_dta", stream, options, user_missing=True, encoding=options.encoding
    )


def read_sas(stream: IO[bytes], name: PurePath, options: FileOptions) -> Table:
    reader = "read_xport" if stream.read(len(_TRANSPORT)) == _TRANSPORT else "read_sas7bdat"
    return _read("a SAS", reader, stream, options, encoding=options.encoding)


def _read(kind: str, reader: str, stream: IO[bytes], options: FileOptions, **more: Any) -> Table:
    def read(**only: Any) -> Any:
        stream.seek(0)
        return getattr(readstat, reader)(stream, **more, **only)

    readstat = import_extra("pyreadstat", "spss", f"Reading {kind} file")
    check_columns(read(metadataonly=True)[1].number_columns, options)
    frame, meta = read()
    table = table_of(frame)
    for column in table.columns:
        labels = meta.variable_value_labels.get(column.name, {})
        apply_labels(column, labels, functools.partial(_is_missing, meta, column.name), table.notes)
        column.description = str(clean(meta.column_names_to_labels.get(column.name) or ""))
        if column.declared or all(map(is_number, column.values)):
            column.ordered = _IS_ORDERED.get(meta.variable_measure.get(column.name))
    return table


def _is_missing(meta: Any, name: Any, code: Any) -> bool:
    if isinstance(code, str) and meta.file_format == "dta":  # Stata's .a to .z
        return meta.readstat_variable_types[name] != "string"
    return any(
        is_number(code) == is_number(bounds["lo"]) and bounds["lo"] <= code <= bounds["hi"]
        for bounds in meta.missing_ranges.get(name, [])
    )


FORMATS = [
    Format("spss", read_spss, (".sav", ".zsav", ".por"), (b"$FL2", b"$FL3")),
    Format("stata", read_stata, (".dta",), (b"<stata_dta",)),
    Format("sas", read_sas, (".xpt", ".sas7bdat"), (_TRANSPORT, bytes(12) + b"\xc2\xea\x81\x60")),
]
