"""Finding the header among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from aldag_jax.data.table import Table
from aldag_jax.data.values import clean, loose_key
from aldag_jax.errors import AldagError, listing

SAMPLE_ROWS = 200


def find_header(rows: Sequence[Sequence[Any]]) -> int:
    """The position of the first row that is not blank, a comment or a title."""
    filled = [sum(clean(cell) not in (None, "") for cell in row) for row in rows]
    if not any(filled):
        raise AldagError("The table is empty. It needs a header and at least one row.")
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    width = Counter(len(row) for row, count in zip(rows, filled) if count).most_common(1)[0][0]
    for position, (row, count) in enumerate(zip(rows, filled)):
        is_comment = count and str(row[0]).startswith("#") and len(row) != width
        if count >= min(usual, max(2, usual // 2 + 1)) and not is_comment:
            return position
    return filled.index(usual)


def skipped_note(rows: Sequence[Sequence[Any]], header_row: int) -> list[str]:
    titles = [text for row in rows if (text := " ".join(map(str, row)).strip())]
    if not titles:
        return []
    return [
        f"Took row {header_row} as the header and left out what is above it: "
        f"{listing(titles, 2)}. Set header_row to choose another."
    ]


def check_header(table: Table) -> None:
    """Refuse a header that also occurs as data: it is repeated, or it is no header."""
    named = [column for column in table.columns if clean(column.name) not in (None, "")]
    if len(named) > 1 and all(
        loose_key(clean(column.name)) in map(loose_key, map(clean, column.values))
        for column in named
    ):
        raise AldagError(
            f"The header ({listing((column.name for column in named), 4)}) also occurs as data. "
            "If it is repeated further down, remove the repeats. If the table has no header, "
            "set header_row=0. If it is right as it is, set header_row to its row number."
        )
