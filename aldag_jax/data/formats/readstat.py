"""SPSS, Stata and SAS files, through ReadStat."""

import functools
import re
from pathlib import Path, PurePath
from typing import IO, Any

from aldag_jax.data.formats.labels import apply_labels
from aldag_jax.data.formats.limits import check_columns
from aldag_jax.data.table import FileOptions, Format, Table, table_of
from aldag_jax.data.values import clean, is_number
from aldag_jax.errors import AldagError, import_extra, plural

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
    return _read("a SAS", reader, stream, options, _catalog_beside(name), encoding=options.encoding)


def _catalog_beside(name: PurePath) -> Path | None:
    """SAS keeps value labels in a file of the same name, or in one that a folder's tables share."""
    path = Path(name)
    beside = path.parent.iterdir() if path.is_file() else ()
    catalogs = {own.stem.lower(): own for own in beside if own.suffix.lower() == ".sas7bcat"}
    return catalogs.get(path.stem.lower()) or catalogs.get("formats")


def _labels_from(readstat: Any, catalog: Path, meta: Any, options: FileOptions) -> dict[str, Any]:
    """By column."""
    try:
        formats = readstat.read_sas7bcat(str(catalog), encoding=options.encoding)[1].value_labels
    except readstat.ReadstatError as error:
        raise AldagError(
            f"Cannot read the value labels in {catalog} ({error}). Save that catalog again, or "
            "move it away to read the codes alone."
        ) from error
    by_name = {_bare(name): labels for name, labels in formats.items()}
    used = {column: _bare(own or "") for column, own in meta.original_variable_types.items()}
    return {column: by_name[name] for column, name in used.items() if name in by_name}


def _bare(format: str) -> str:
    """Without the width that may follow its name."""
    return re.sub(r"[\d.]+$", "", format).upper()


def _read(
    kind: str,
    reader: str,
    stream: IO[bytes],
    options: FileOptions,
    catalog: Path | None = None,
    **more: Any,
) -> Table:
    def read(**only: Any) -> Any:
        stream.seek(0)
        return getattr(readstat, reader)(stream, **more, **only)

    readstat = import_extra("pyreadstat", "spss", f"Reading {kind} file")
    check_columns(read(metadataonly=True)[1].number_columns, options)
    frame, meta = read()
    table = table_of(frame)
    value_labels = meta.variable_value_labels
    if catalog is not None:
        value_labels = _labels_from(readstat, catalog, meta, options)
        table.notes.append(
            f"Took value labels for {plural(len(value_labels), 'column')} from {catalog.name!r}. "
            "Move that file away to read the codes alone."
        )
    for column in table.columns:
        labels = value_labels.get(column.name, {})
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
