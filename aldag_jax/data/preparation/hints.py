"""Notes on what was kept as it stands, but may not be what it seems."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aldag_jax.data import words
from aldag_jax.data.notes import Note, Topic
from aldag_jax.data.table import Column
from aldag_jax.data.values import is_number
from aldag_jax.errors import listing

_LIKELY_MISSING = {"n/a", "na", "#n/a", "null", "nan", "<na>", ".", "-", "?", "-99", "-999"}
_CODE = re.compile(r"-[1-9]|-?(9*[6-9]|7{2,}|8{2,}|6{2,})")
_WEIGHT_NAME = re.compile(
    r"(?i)weight|(^|[\W_])wt|wts?\d*$|wgh?t|peso|pesi\b|gewicht|poids|pond[eé]r"
)
_MOST_ROWS_SEEN = 20_000
_MOST_ANSWERS = 20  # of a question that others could depend on
_FEWEST_SKIPS = 5
_MOST_NAMED = 5


def likely_markers(values: list[Any]) -> list[Any]:
    """Words for no answer, and numbers such as −9 or 999 that stand apart from the rest."""
    found = [
        v
        for v in values[:1000]
        if str(v).lower() in _LIKELY_MISSING or words.is_among("non_answers", v)
    ]
    numbers = sorted(value for value in values if is_number(value) and math.isfinite(value))
    low = list(itertools.takewhile(lambda x: x < 0 and _CODE.fullmatch(str(x)), numbers))
    rest = numbers[len(low) :]
    high: list[Any] = []
    for cut in range(max(1, len(rest) - 4), len(rest)):
        is_apart = rest[cut] - rest[cut - 1] >= max(3, (rest[cut - 1] - rest[0]) / 4)
        if not high and cut > 1 and is_apart and all(_CODE.fullmatch(str(x)) for x in rest[cut:]):
            high = rest[cut:]
    if low and not (len(rest) > 1 and rest[0] >= 0 and (rest[0] - low[-1] > 1 or len(rest) > 12)):
        low = []
    is_mirrored = bool(low) and [-x for x in reversed(low)] == [x for x in rest if x]
    return list(dict.fromkeys([*found, *([] if is_mirrored else low), *high]))


def marker_notes(markers: dict[Any, list[Any]]) -> Iterator[str]:
    """One note for the columns that share their markers."""
    columns: dict[tuple[Any, ...], list[Any]] = {}
    for name, found in markers.items():
        if found:
            columns.setdefault(tuple(found), []).append(name)
    for own, names in columns.items():
        yield (
            f"{listing(names)}: kept {listing(own)} as "
            f"{'an answer. If it means' if len(own) == 1 else 'answers. If they mean'} missing, "
            f"list {'it' if len(own) == 1 else 'them'} in na_values."
        )


def looks_like_sampling_weights(column: Column, n_rows: int, total: float) -> bool:
    """For a column that was given as frequencies."""
    is_named = bool(_WEIGHT_NAME.search(str(column.name)))
    return any(value % 1 for value in column.values if is_number(value)) or (
        is_named and total > 20 * n_rows
    )


def weight_notes(columns: Sequence[Column]) -> Iterator[Note]:
    """For columns that are about to become variables."""
    for column in columns:
        if len(column.values) < 2 or not all(is_number(v) and v >= 0 for v in column.values):
            continue
        others = [other for other in columns if other is not column]
        if _WEIGHT_NAME.search(str(column.name)) and len(column.values) > 2:
            yield Note(
                f"{column.name!r} is taken as a variable. If it holds survey weights, "
                f"set sampling_weights={column.name!r}.",
                Topic.SURVEY_WEIGHTS,
            )
        elif all(isinstance(value, int) for value in column.values) and _counts_rows(
            column, others
        ):
            yield Note(
                f"{column.name!r} looks like the counts of a table, but is taken as a variable. "
                f"If it counts the rows, set weights={column.name!r}."
            )


def _counts_rows(column: Column, others: Sequence[Column]) -> bool:
    n_rows, is_named = len(column.codes), words.is_among("counts", column.name)
    if not others or n_rows > _MOST_ROWS_SEEN or len(others) > 30:
        return is_named and words.plain(column.name) in ("freq", "count")
    n_cells = math.prod(len(other.values) for other in others)
    is_grid = len(others) > 1 and 4 <= n_rows <= n_cells <= 1.5 * n_rows and max(column.values) > 12
    if not (is_named or is_grid):
        return False
    is_distinct = np.unique([other.codes for other in others], axis=1).shape[1] == n_rows
    return is_distinct or words.plain(column.name) in ("freq", "count")


def gap_notes(
    columns: Sequence[Column], skippable: Sequence[Column], kept: Sequence[Column]
) -> Iterator[Note]:
    """Skip patterns in the `skippable`, and the pairs among `kept` that no row has both of."""
    step = -(-len(columns[0].codes) // _MOST_ROWS_SEEN)
    gappy = [column for column in skippable if column.codes.min(initial=0) < 0]
    if not gappy:
        return
    gaps = np.array([column.codes[::step] < 0 for column in gappy], np.float32)
    skips: dict[tuple[Any, tuple[Any, ...]], list[Any]] = {}
    for gate in (column for column in columns if 1 < len(column.values) <= _MOST_ANSWERS):
        answers = (gate.codes[::step, None] == np.arange(len(gate.values))).astype(np.float32)
        n_rows, n_gaps = answers.sum(axis=0), gaps @ answers
        # A few respondents fail to answer a question that they were asked.
        skipped, asked = (n_gaps >= 0.98 * n_rows) & (n_rows > 0), n_gaps <= 0.1 * n_rows
        enough = np.minimum(skipped @ n_rows, asked @ n_rows) >= _FEWEST_SKIPS
        for at in np.flatnonzero((skipped | asked).all(axis=1) & enough):
            levels = tuple(value for value, skips_it in zip(gate.values, skipped[at]) if skips_it)
            skips.setdefault((gate.name, levels), []).append(gappy[at].name)
    for (name, levels), names in list(skips.items())[:_MOST_NAMED]:
        yield Note(
            f"{listing(names)} {'is' if len(names) == 1 else 'are'} missing just where {name!r} is "
            f"{' or '.join(map(repr, levels))}. That is a skip pattern, not chance: to make it a "
            f"level, set missing={{{names[0]!r}: 'level'}}.",
            Topic.SKIP_PATTERN,
        )
    seen = [
        (column.name, np.packbits(column.codes >= 0)) for column in kept if column.codes.min() < 0
    ]
    pairs = [
        f"{a!r} and {b!r}"
        for (a, x), (b, y) in itertools.combinations(seen, 2)
        if not (x & y).any()
    ]
    if pairs:
        more = f"; and {len(pairs) - 20:,} more pairs" if len(pairs) > 20 else ""
        yield Note(
            f"No row has both of {'; '.join(pairs[:20])}{more}. An edge between them is not "
            "identified, so its probability says nothing.",
            Topic.NEVER_TOGETHER,
        )
