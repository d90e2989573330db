"""Excel and OpenDocument workbooks."""

from pathlib import PurePath
from typing import IO, Any

import pandas as pd

from aldag_jax.data.formats.header import SAMPLE_ROWS, choose, find_header, skipped_note
from aldag_jax.data.formats.limits import check_columns
from aldag_jax.data.notes import Notes
from aldag_jax.data.table import FileOptions, Format, Table, column_of
from aldag_jax.data.words import lists as words
from aldag_jax.errors import AldagError, import_extra, plural


def read_excel(stream: IO[bytes], name: PurePath, options: FileOptions) -> Table:
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    notes: Notes = []
    book = calamine.CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names if options.sheet is not None else _likeliest_first(book, calamine)
    sheet = book.get_sheet_by_name(choose("sheet", names, options.sheet, notes))
    check_columns(sheet.width, options)
    rows = sheet.to_python(skip_empty_area=False)
    first = options.header_row
    if first is None:
        first = find_header(rows[:SAMPLE_ROWS]) + 1
    if first >= len(rows):
        raise AldagError(f"The sheet has no rows below row {first}. Check sheet and header_row.")
    header = rows[first - 1] if first else [f"V{at + 1}" for at in range(len(rows[0]))]
    notes += skipped_note(rows[: max(0, first - 1)], first)
    if options.tidy:
        _fill_merged(rows, first, sheet.merged_cell_ranges or [], notes)
    columns = [
        column_of(title, pd.Series(cells, dtype=object))
        for title, cells in zip(header, zip(*rows[first:]))
    ]
    for column in columns:
        column.untyped = True  # sheets often hold numbers as text
    return Table(columns, pd.RangeIndex(len(rows) - first), notes, is_text=True)


def _likeliest_first(book: Any, calamine: Any) -> list[str]:
    """The sheets with cells. Hidden ones, and pages of notes, come last."""
    ranks = {}
    for entry in book.sheets_metadata:
        if entry.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(entry.name)
            if sheet.height:
                is_hidden = entry.visible != calamine.SheetVisibleEnum.Visible
                is_prose = not _repeats_answers(sheet.to_python(nrows=SAMPLE_ROWS))
                ranks[entry.name] = is_hidden, words.is_among("note_sheets", entry.name), is_prose
    return sorted(ranks, key=ranks.__getitem__)


def _repeats_answers(rows: list[list[Any]]) -> bool:
    columns = [[cell for cell in column if cell != ""] for column in zip(*rows)]
    is_data = [
        2 * len(set(cells)) <= len(cells)
        or 2 * sum(isinstance(c, float) for c in cells) > len(cells) > 8
        for cells in columns
        if cells
    ]
    return 3 * sum(is_data) > len(is_data)


def _fill_merged(rows: list[list[Any]], first: int, ranges: Any, notes: Notes) -> None:
    """A cell that is merged down over several rows is the answer of them all."""
    filled = []
    for (top, left), (bottom, _) in ranges:
        if (
            first <= top < min(bottom, len(rows))
            and left < len(rows[top])
            and rows[top][left] != ""
        ):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
            filled.append(rows[first - 1][left] if first else f"V{left + 1}")
    if filled:
        notes.append(
            f"Gave every row of {plural(len(filled), 'merged cell')} its value, in "
            f"{', '.join(map(repr, dict.fromkeys(filled)))}. Set tidy=False to leave them blank."
        )


FORMATS = [
    Format(
        "excel",
        read_excel,
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        (b"\xd0\xcf\x11\xe0",),
        True,
    )
]
