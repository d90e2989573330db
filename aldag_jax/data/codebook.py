"""A codebook: a table with a row for each column of the data, and its question or its scale."""

from typing import Any

from aldag_jax.data.formats.sources import Source, load_table
from aldag_jax.data.table import Column, FileOptions
from aldag_jax.data.values import clean
from aldag_jax.errors import AldagError, listing


def read_codebook(source: Source, heading: str) -> dict[Any, str]:
    """For each name in the first column, the text under this heading, where there is one."""
    columns = load_table(source, FileOptions(tidy=False)).columns
    others = columns[1:]
    headings = [str(column.name).casefold().removesuffix("s") for column in others]
    if heading not in headings:
        found = listing(column.name for column in others) or "none"
        raise AldagError(
            f"A table of {heading}s needs the data's column names first, and a column named "
            f"{heading!r}. After its first, this one has {found}."
        )
    entries: dict[Any, str] = {}
    for name, text in zip(_cells(columns[0]), _cells(others[headings.index(heading)])):
        if name is None or text is None:
            continue
        if entries.setdefault(name, str(text)) != str(text):
            raise AldagError(f"The table of {heading}s gives {name!r} two. Keep one row for it.")
    return entries


def _cells(column: Column) -> list[Any]:
    values = [clean(value) for value in column.checked().values]
    return [None if code < 0 or values[code] == "" else values[code] for code in column.codes]
