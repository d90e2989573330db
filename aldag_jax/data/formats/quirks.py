"""What tables have besides their respondents. Each quirk is one function, for every format."""

import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
from jaxtyping import Int

from aldag_jax.data.formats import limits
from aldag_jax.data.formats.header import is_about_a_column, is_identifier_cell, is_question
from aldag_jax.data.notes import Remark, about, quoted
from aldag_jax.data.table import Column, FileOptions, Table
from aldag_jax.data.values import clean, is_number, loose_key, parse_number
from aldag_jax.data.words import lists as words
from aldag_jax.data.words.scales import places_in_words
from aldag_jax.errors import AldagError, listing, plural

_MOST_HEADER_ROWS = 3
_FEWEST_ROWS = 6  # below that, an odd row cannot be told from the others
_MOST_TOTALS = 200
_MOST_VALUES_SEEN = 300  # of a column, to tell what it holds
_TICKS = re.compile(r"[1-9]\d?(, ?[1-9]\d?)*")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?[\d.]*,\d+\s*")
_UNDO = "Set tidy=False if that is wrong."


def mend(table: Table, options: FileOptions) -> None:
    long_cells(table)
    if options.tidy:
        two_row_header(table)
        extra_headers(table)
        summary_rows(table)
    if table.is_text and options.header_row is None:
        header_among_the_rows(table)
    if options.decimal is None:
        ticked_boxes(table)
        decimal_commas(table)
    table.decimal = options.decimal or table.decimal
    unnamed_columns(table)
    repeated_names(table)


def long_cells(table: Table) -> None:
    for column in table.columns:
        try:
            longest = max(map(len, column.values), default=0)
        except TypeError:  # not all of it is text
            longest = max((len(v) for v in column.values if isinstance(v, str)), default=0)
        if longest > limits.LONGEST_CELL:
            raise limits.too_long(f"Column {column.name!r}")


def _cell(column: Column, row: int) -> Any:
    value = None if column.codes[row] < 0 else clean(column.values[column.codes[row]])
    return None if value == "" else value


def _number(value: Any) -> Any:
    if not isinstance(value, str):
        return value if is_number(value) else None
    found = (parse_number(value.rstrip("% "), mark) for mark in ".,")
    return next((number for number in found if number is not None), None)


def _others(column: Column, *rows: int) -> list[Any]:
    """Some of the column's values, but those of these rows."""
    own = {column.codes[row] for row in rows}
    values = (clean(v) for at, v in enumerate(column.values[:_MOST_VALUES_SEEN]) if at not in own)
    return [value for value in values if value not in (None, "", "NA")]


def _is_numeric(values: list[Any]) -> bool:
    return bool(values) and sum(_number(value) is not None for value in values) >= 0.8 * len(values)


def _recurs(column: Column, row: int, start: int = 0) -> bool:
    same = column.codes[start:] == column.codes[row]
    return bool(np.count_nonzero(same) > (row >= start))


def _drop_rows(table: Table, rows: list[int]) -> None:
    table.index = table.index.delete(rows)
    for column in table.columns:
        dropped, column.codes = set(column.codes[rows].tolist()), np.delete(column.codes, rows)
        gone = {code for code in dropped if code >= 0 and not (column.codes == code).any()}
        column.untyped |= not column.declared and any(
            isinstance(column.values[c], str) for c in gone
        )
        is_kept = ~np.isin(np.arange(len(column.values)), list(gone))
        values = list(itertools.compress(column.values, is_kept.tolist()))
        column.renumber(values, np.where(is_kept, is_kept.cumsum() - 1, -1))


def _is_unnamed(name: Any) -> bool:
    return clean(name) in (None, "") or str(name).startswith("Unnamed: ")


def two_row_header(table: Table) -> None:
    """A grid has its question over its first column, and its items in the next row."""
    columns, names = table.columns, [clean(column.name) for column in table.columns]
    if len(table.index) <= _FEWEST_ROWS:
        return
    first = next((at for at, name in enumerate(names) if not _is_unnamed(name)), len(names))
    follows = [
        at > first and (_is_unnamed(name) or name == names[at - 1]) for at, name in enumerate(names)
    ]
    items = [_cell(column, 0) for column in columns]
    if not any(itertools.compress(items, follows)) or not _holds_items(table):
        return
    question = None
    for at, (column, item) in enumerate(zip(columns, items)):
        question = question if follows[at] and item is not None else names[at]
        is_formal = item is None or words.is_among("second_headers", item) or item == names[at]
        if _is_unnamed(question) or (is_formal and not follows[at]):
            column.name = item if _is_unnamed(question) and not is_formal else column.name
            continue
        alone = f"column {at + 1}" if _is_unnamed(names[at]) else names[at]
        column.name, column.former_names = f"{question} - {item}", (alone, item)
        column.question, column.item = str(question), str(item)
    example = next(column.name for column in columns if column.item)
    table.notes.append(f"Named the columns from two header rows, as in {quoted(example)}. {_UNDO}")
    _drop_rows(table, [0])


def _holds_items(table: Table) -> bool:
    """Whether the first row has nothing that others answered, but for the text of a tick box."""
    n_signs = 0
    for column in table.columns:
        if _cell(column, 0) is None:
            continue
        is_box, recurs = not _others(column, 0), _recurs(column, 0)
        if recurs and not is_box and not str(_cell(column, 0)).startswith("Other"):
            return False
        n_signs += is_box or 3 * len(column.values) <= len(table.index)
    return n_signs > 1


def extra_headers(table: Table) -> None:
    """Rows under the header that hold the questions, their identifiers, or units."""
    rows: list[int] = []
    while len(rows) < _MOST_HEADER_ROWS and len(table.index) > len(rows) + _FEWEST_ROWS:
        if not _is_header_row(table, row := len(rows)):
            break
        rows.append(row)
    for row in reversed(rows):
        cells = [_cell(column, row) for column in table.columns]
        texts = [cell for cell in cells if isinstance(cell, str)]
        n_formal = sum(is_about_a_column(text) and not is_question(text) for text in texts)
        for column, cell in zip(table.columns, cells):
            is_formal = is_identifier_cell(cell) or words.is_among("second_headers", cell)
            if isinstance(cell, str) and not is_formal and n_formal < len(texts):
                column.description = "" if cell == clean(column.name) else cell
    if rows:
        first = [cell for column in table.columns if (cell := _cell(column, 0)) is not None]
        table.notes.append(
            f"Left out {plural(len(rows), 'row')} under the header, as part of it: "
            f"{listing((str(cell)[:60] for cell in first), 2)}. {_UNDO}"
        )
        _drop_rows(table, rows)


def _is_header_row(table: Table, row: int) -> bool:
    """No cell is an answer that others gave, and several read as a heading."""
    tops, n_odd, n_headings = range(min(_MOST_HEADER_ROWS, len(table.index))), 0, 0
    for column in table.columns:
        if (cell := _cell(column, row)) is None:
            continue
        if not isinstance(cell, str) or _number(cell) is not None:
            return False
        if _recurs(column, row, _MOST_HEADER_ROWS):
            # Above a box to tick stands the very text that ticking it gives.
            if _others(column, *tops):
                return False
            continue
        others = _others(column, *tops)
        is_numeric = _is_numeric(others)
        if words.is_non_answer(cell) or places_in_words([cell, *others[:12]]):
            return False
        if is_numeric or 3 * len(column.values) <= len(table.index) + 6:
            n_odd += 1
            n_headings += (
                is_about_a_column(cell)
                or cell == clean(column.name)
                or (is_numeric and len(cell) > 3)
            )
    if n_odd >= 2 and (
        2 * n_headings >= n_odd > 2 or n_headings == n_odd or (n_odd >= 4 and n_headings)
    ):
        return True
    cells = [cell for column in table.columns if (cell := _cell(column, row)) is not None]
    if len(cells) == n_headings == 1 < len(table.columns) and not is_question(cells[0]):
        return is_about_a_column(cells[0])  # the unit of the only measurement
    if n_odd == 1 and any(str(_cell(column, row)).endswith("?") for column in table.columns):
        return bool(n_headings)
    if n_odd >= 2 and len(table.index) >= 30:
        table.notes.append(
            f"Kept row {row + 1} under the header, though its values occur nowhere else. "
            "If it holds the names, set header_row; if it is no respondent, remove it."
        )
    return False


def summary_rows(table: Table) -> None:
    """Totals, wherever they stand, and a footnote at the end."""
    if len(table.index) <= _FEWEST_ROWS or len(table.columns) < 2:
        return
    labelled: dict[int, Column] = {}
    for column in table.columns:
        near = {
            *column.codes[:3].tolist(),
            *column.codes[-6:].tolist(),
            *range(min(len(column.values), _MOST_VALUES_SEEN)),
        }
        for code in (code for code in near if code >= 0 and _is_total(column.values[code])):
            found = np.flatnonzero(column.codes == code)
            if len(found) <= min(_MOST_TOTALS, len(table.index) / 4):
                labelled |= dict.fromkeys(found.tolist(), column)
    candidates = np.array(list(labelled), int)
    rows = [row for row, own in labelled.items() if _holds_totals(table, row, own, candidates)]
    for row in range(len(table.index) - 1, len(table.index) - _FEWEST_ROWS, -1):
        if row not in rows and any(_cell(column, row) is not None for column in table.columns):
            if not (_is_footnote(table, row) or _sums_the_rest(table, row)):
                break
            rows.append(row)
    if rows:
        cells = [cell for column in table.columns if (cell := _cell(column, min(rows))) is not None]
        table.notes.append(
            f"Left out {plural(len(rows), 'row')} of totals or footnotes: "
            f"{listing((str(cell)[:60] for cell in cells), 4)}. {_UNDO}"
        )
        _drop_rows(table, sorted(rows))


def _is_total(value: Any) -> bool:
    if not isinstance(value, str) or len(value) > 40:
        return False
    return words.is_among("totals", value) or bool(
        re.match(r"(?i)(sub)?total[ei]?\b|summe\b", value)
    )


def _numbers(column: Column) -> np.ndarray:
    """By code, with NaN for what is no number and for missing cells."""
    return np.array([*(_number(clean(value)) for value in column.values), None], float)


def _holds_totals(
    table: Table, row: int, label: Column, candidates: Int[np.ndarray, " rows"]
) -> bool:
    """Beside its label it has numbers that no respondent gave: one, or two if it has words too."""
    filled = [c for c in table.columns if c is not label and _cell(c, row) not in (None, "-", "–")]
    values = [_number(_cell(column, row)) for column in filled]

    def is_no_answer(column: Column, value: float) -> bool:
        numbers = _numbers(column)[np.delete(column.codes, candidates)]
        numbers = numbers[~np.isnan(numbers)]
        if not len(numbers) or (value % 1 and not (numbers % 1).any()):
            return True
        return value > 2 * numbers.max() > 0 and (value >= len(numbers) / 4 or len(candidates) > 1)

    found = (
        is_no_answer(column, value) for column, value in zip(filled, values) if value is not None
    )
    return sum(found) > (None in values)


def _is_footnote(table: Table, row: int) -> bool:
    first, *rest = (_cell(column, row) for column in table.columns)
    if not isinstance(first, str) or any(cell is not None for cell in rest) or len(rest) < 2:
        return False
    is_note = re.match(r"[*†]|\w+( \w+)? ?: \S", first) or (
        len(first.split()) > 5 and first.endswith(".")
    )
    column = table.columns[0]
    is_odd = 3 * len(column.values) <= len(table.index) or _is_numeric(_others(column, row))
    return bool(is_note or _is_total(first)) and is_odd and not _recurs(column, row)


def _sums_the_rest(table: Table, row: int) -> bool:
    """A row with no label, in which every cell is its column's sum."""
    filled = [column for column in table.columns if _cell(column, row) is not None]
    for column in filled:
        if (value := _number(_cell(column, row))) is None or _recurs(column, row):
            return False
        above = _numbers(column)[column.codes[:row]]
        if (above > 0).sum() < 5 or not np.isclose(np.nansum(above), value):
            return False
    return True


def header_among_the_rows(table: Table) -> None:
    """Refuse a header that also occurs as data: it is repeated, or it is no header."""
    named = [column for column in table.columns if clean(column.name) not in (None, "")]
    named.sort(key=lambda column: len(column.values))  # the first to fail is then a quick one
    if len(named) > 1 and all(
        loose_key(clean(column.name)) in map(loose_key, map(clean, column.values))
        for column in named
    ):
        header = listing((column.name for column in table.columns), 4)
        raise AldagError(
            f"The header ({header}) also occurs as data. "
            "If it is repeated further down, remove the repeats. If the table has no header, "
            "set header_row=0. If it is right as it is, set header_row to its row number."
        )


def ticked_boxes(table: Table) -> None:
    """Answers such as 1,2 and 1,10 list the boxes that were ticked, and are no decimals."""
    for column in table.columns:
        texts = _others(column)
        if all(isinstance(text, str | int) and _TICKS.fullmatch(str(text)) for text in texts):
            lists = [[*map(int, str(text).split(","))] for text in texts if "," in str(text)]
            lengths = {len(str(own[1])) for own in lists}
            no_number = any(
                len(own) > 2 or (own[1] % 10 == 0 and len(lengths) > 1) for own in lists
            )
            if no_number and all(own == sorted(set(own)) for own in lists):
                column.is_text = True
                frame = "Took {} for lists of ticked boxes. Set decimal=',' if they are numbers."
                table.notes.append(about(column.name, frame, repr(",".join(map(str, lists[0])))))


def decimal_commas(table: Table) -> None:
    """Between semicolons, a comma in a number is its decimal mark."""
    names = [
        column.name
        for column in table.columns
        if table.separator == ";"
        and not column.is_text
        and any(map(_DECIMAL_COMMA.fullmatch, column.values[:_MOST_VALUES_SEEN]))
    ]
    if names:
        table.decimal = ","
        table.notes.append(
            f"Read commas in numbers as decimal marks, in {listing(names, 6)}. "
            "Set decimal if that is wrong."
        )


def unnamed_columns(table: Table) -> None:
    """Clean the header. Unnamed columns go if they are empty or an index, and are named if not."""
    kept: list[Column] = []
    for number, column in enumerate(table.columns, 1):
        name = column.name = clean(column.name)
        if not _is_unnamed(name):
            kept.append(column)
            continue
        filled = [value not in (None, "") for value in map(clean, column.values)]
        counts = column.counts()[:-1][filled]
        if not counts.any():
            table.notes.append(Remark("Left out column {}: no name and no values.", str(number)))
        elif not kept and counts.max() == 1:
            table.notes.append(
                f"Left out column {number}: it has no name and looks like a row index. "
                "To keep it, give it a name."
            )
        else:
            column.name = f"column {number}"
            frame = "Columns with no name are called {}. Use rename to name them."
            table.notes.append(about(column.name, frame))
            kept.append(column)
    table.columns = kept


def repeated_names(table: Table) -> None:
    uses, seen = Counter(column.name for column in table.columns), Counter[Any]()
    for column in table.columns:
        if uses[name := column.name] > 1:
            while column.name in uses:
                seen[name] += 1
                column.name = f"{name} ({seen[name]})"
            column.former_names = (*column.former_names, name)
            frame = (
                "Numbered the columns that share a name: {}. Use rename to name them. If that row "
                "is not the header, set header_row (0 for none)."
            )
            table.notes.append(about(column.name, frame))
