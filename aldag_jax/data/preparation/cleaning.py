"""From a column as it was stored to the values that it means."""

import re
import unicodedata
from collections.abc import Collection, Hashable
from typing import Any

from aldag_jax.data.notes import Notes, about
from aldag_jax.data.table import Column
from aldag_jax.data.values import Level, clean, is_number, loose_key, parse_number
from aldag_jax.data.variables import MOST_NUMERIC_LEVELS
from aldag_jax.data.words.lists import is_non_answer
from aldag_jax.errors import AldagError, listing


def mark_missing(
    column: Column, na_values: Collection[Level], levels: Collection[Level] = ()
) -> list[Level]:
    """Clean the values, and blank those that mean missing unless they are named as levels.

    Returns the markers that were found.
    """
    keys = {key for key in map(loose_key, na_values) if is_number(key)}
    texts = {*na_values, *(["nan"] if "NaN" in na_values else [])}

    def is_marker(value: Level) -> bool:
        if value is None or value in levels:
            return False
        number = parse_number(value, ",") if keys and isinstance(value, str) else None
        return value in texts or bool(keys and {loose_key(value), number} & keys)

    values = [clean(value) for value in column.values]
    found = [v for v in values if is_marker(v) or is_marker(column.aliases.get(v))]
    blank = {"", *found}
    column.map([None if value in blank else value for value in values])
    return found


def recognise_types(column: Column, decimal: str | None, words: Collection[Level] = ()) -> None:
    """Read numbers and booleans in a file's text, and in any column of many numerals.

    The `words` may stand among the numbers.
    """
    texts = [v for v in column.values if isinstance(v, str) and v not in words]
    many = len(column.values) > MOST_NUMERIC_LEVELS
    if not texts or column.declared or column.is_text or not (column.untyped or many):
        return
    if column.untyped and {text.lower() for text in texts} <= {"true", "false"}:
        column.map([v.lower() == "true" if isinstance(v, str) else v for v in column.values])
        return
    if any(re.fullmatch(r"0\d+", text) for text in texts) and _has_twins(texts):
        return  # codes such as 01 and 1 are different labels
    numbers = _read_numbers(column, texts, decimal, many)
    if numbers is not None:
        column.map([numbers.get(value, value) for value in column.values])


def numbers_behind(column: Column) -> dict[Level, Level]:
    """For a scale of numbers with words at some points, each word's number; else nothing."""
    numbers = [key if is_number(key) else None for key in map(loose_key, column.values)]
    found: dict[Level, Any] = {}
    for at, (value, number) in enumerate(zip(column.values, numbers)):
        if number is None:
            opening = re.match(r"(-?\d+)(?![\d.,])\W+[^\W\d]", str(value))
            inner: list[Any] = numbers[1:3] if at == 0 else numbers[-2:-4:-1]
            is_end = column.declared and at in (0, len(numbers) - 1) and len(numbers) > 3
            if is_non_answer(value):
                return {}
            if is_number(column.aliases.get(value)):
                found[value] = column.aliases[value]
            elif opening:
                found[value] = int(opening[1])
            elif is_end and None not in inner:
                found[value] = 2 * inner[0] - inner[1]
            else:
                return {}
    return found


def _has_twins(texts: list[str]) -> bool:
    return len(set(map(loose_key, texts))) < len(texts)


def _read_numbers(
    column: Column, texts: list[str], decimal: str | None, many: bool
) -> dict[str, Any] | None:
    marks = [decimal or "."]
    if any("," in text or (decimal == "," and "." in text) for text in texts):
        marks.append("." if decimal == "," else ",")
    readings = [{text: parse_number(text, mark) for text in texts} for mark in marks]
    whole = [reading for reading in readings if None not in reading.values()]
    if len(whole) == 2 and whole[0] != whole[1] and decimal is None:
        text = next(text for text in texts if whole[0][text] != whole[1][text])
        raise AldagError(
            f"{text!r} in column {column.name!r} could be {whole[0][text]} or {whole[1][text]}. "
            "Set decimal to '.' or ','."
        )
    if whole and decimal is None and None in readings[0].values() and not many:
        return None  # a few values such as "1,2" may as well be lists of answers
    return whole[0] if whole else None


def join_spellings(column: Column, counts: list[float], notes: Notes) -> None:
    """Make one level, in its commonest spelling, of labels such as Yes and yes, or 1 and 1.0."""
    groups: dict[Hashable, list[tuple[float, str, int]]] = {}
    for position, (value, count) in enumerate(zip(column.values, counts)):
        groups.setdefault(loose_key(value), []).append((-count, str(value), position))
    only_case_differs = len(groups) == 1 and not is_number(next(iter(groups)))
    if len(groups) == len(column.values) or only_case_differs:
        return
    joined = list(column.values)
    for group in groups.values():
        spellings = [column.values[position] for *_, position in sorted(group)]
        for *_, position in group:
            joined[position] = spellings[0]
        if len(group) > 1:
            frame = "Joined spellings in {}. To keep them apart, list each in levels."
            notes.append(about(column.name, frame, f"{listing(spellings[1:])} as {spellings[0]!r}"))
    column.map(joined)


def note_look_alikes(column: Column, notes: Notes) -> None:
    """Point out levels that differ only by a final full stop, or in the width of their letters."""
    groups: dict[str, list[str]] = {}
    for value in column.values:
        if isinstance(value, str):
            groups.setdefault(unicodedata.normalize("NFKC", value).rstrip("."), []).append(value)
    frame = "Kept answers apart that look alike, in {}. If they are one answer, use recode."
    notes += [about(column.name, frame, listing(own)) for own in groups.values() if len(own) > 1]
