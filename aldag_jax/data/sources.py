"""Any source, be it a file, a stream, a DataFrame or an array, as a Table."""

import dataclasses
import os
import sys
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from aldag_jax.data import binary
from aldag_jax.data.delimited import read_delimited
from aldag_jax.data.table import FileOptions, Table, table_of, tidy_names
from aldag_jax.errors import AldagError, one_of, whole_number
from aldag_jax.files import FilePath

Source: TypeAlias = FilePath | IO[Any] | pd.DataFrame | np.ndarray

_READERS = {
    "excel": binary.read_excel,
    "spss": binary.read_spss,
    "stata": binary.read_stata,
    "parquet": binary.read_parquet,
    "r": binary.read_r,
}
_SUFFIXES = {
    "excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "spss": (".sav", ".zsav", ".por"),
    "stata": (".dta",),
    "parquet": (".parquet", ".pq"),
    "r": (".rds", ".rda", ".rdata"),
}
_SIGNATURES = {b"PAR1": "parquet", b"$FL2": "spss", b"$FL3": "spss", b"<sta": "stata"}


def load_table(source: Source, options: FileOptions) -> Table:
    options = _checked(options)
    if isinstance(source, pd.DataFrame):
        table = table_of(source)
    elif isinstance(source, np.ndarray):
        if source.ndim != (1 if source.dtype.names else 2):
            raise AldagError(f"An array needs rows and columns, not the shape {source.shape}.")
        table = table_of(pd.DataFrame(source))
    elif isinstance(source, str) and source == "-":
        table = read_delimited(sys.stdin.buffer.read(), options)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(Path(source).expanduser(), options)
    elif hasattr(source, "read"):
        content = source.read()
        table = read_delimited(content.encode() if isinstance(content, str) else content, options)
    else:
        raise AldagError(
            f"Cannot read a {type(source).__name__}. Give a path, a pandas DataFrame or an array."
        )
    table.decimal = options.decimal or table.decimal
    tidy_names(table)
    return table


def _checked(options: FileOptions) -> FileOptions:
    if options.format is not None:
        one_of("format", options.format, ("csv", *_READERS))
    if options.decimal is not None:
        one_of("decimal mark", options.decimal, (".", ","))
    if options.header_row is not None:
        whole_number("header_row", options.header_row)
    sep = "\t" if options.sep in ("tab", "\\t") else options.sep
    if sep is not None and (len(str(sep).encode()) != 1 or sep in ('"', "\n", "\r")):
        raise AldagError(f"sep must be one character, such as ';', or 'tab'; not {sep!r}.")
    return dataclasses.replace(options, sep=sep)


def _read_file(path: Path, options: FileOptions) -> Table:
    try:
        with path.open("rb") as stream:
            start = stream.read(4)
            by_suffix = (name for name, known in _SUFFIXES.items() if path.suffix.lower() in known)
            format = options.format or next(by_suffix, _SIGNATURES.get(start, "csv"))
            if options.sheet is not None and format not in ("excel", "r"):
                raise AldagError(f"sheet applies to workbooks and R files, not to {path}.")
            if format == "csv":
                # A pipe cannot be opened twice; for a file that spares a copy of it all.
                content = path.read_bytes() if stream.seekable() else start + stream.read()
                return read_delimited(content, options)
    except OSError as error:
        raise AldagError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        return _READERS[format](path, options)
    except (AldagError, MemoryError):
        raise
    except Exception as error:  # each reader has its own family of errors
        raise AldagError(
            f"Cannot read {path} in the {format} format ({error}). "
            "Save it again, or set format if it is of another kind."
        ) from error
