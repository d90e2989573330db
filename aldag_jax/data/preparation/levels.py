"""Choosing a column's levels: recoding, binning, and putting them in order."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data import words
from aldag_jax.data.notes import Notes
from aldag_jax.data.preparation.bins import DEFAULT_BINS, Bins, bin_names, equal_frequency_cuts
from aldag_jax.data.table import Column
from aldag_jax.data.values import Level, Matcher, Name, clean, is_number, level_order, loose_key
from aldag_jax.data.variables import (
    DEFAULT_NA_VALUES,
    MISSING_LEVEL,
    MOST_LEVELS,
    MOST_NUMERIC_LEVELS,
    Variable,
)
from aldag_jax.errors import AldagError, as_list, listing


@dataclass
class Request:
    """What the user asked for one column."""

    levels: tuple[Level, ...] | None = None
    recode: dict[Level, Level] = field(default_factory=dict)
    bins: Bins | None = None
    na_values: tuple[Level, ...] = DEFAULT_NA_VALUES
    ordered: bool | None = None
    missing: str = "drop"
    loose_recode: bool = False  # meant for several columns, so it need not fit this one
    reordered: bool = False  # set once its answers were put in the order of a scale
    named: bool = False  # picked by name, so never left out on a guess

    def described(self) -> dict[str, Any]:
        """The same for equal requests, however their collections were ordered."""
        unordered = {"recode": self.recode.items(), "na_values": self.na_values}
        return vars(self) | {name: sorted(map(repr, items)) for name, items in unordered.items()}


def checked_levels(name: Name, levels: Any) -> tuple[Level, ...]:
    cleaned = tuple(clean(level) for level in as_list(levels))
    unordered = isinstance(levels, set | frozenset)
    if unordered or not cleaned or None in cleaned or len(set(cleaned)) < len(cleaned):
        raise AldagError(f"The levels of {name!r} must be a list without repeats, not {levels!r}.")
    return cleaned


def checked_recode(name: Name, recode: Any) -> dict[Level, Level]:
    if not isinstance(recode, Mapping) or any(isinstance(v, list | set) for v in recode.values()):
        raise AldagError(
            f"The recode of {name!r} must map each old value to its new level, "
            "such as {'strongly agree': 'agree'}."
        )
    return {clean(old): clean(new) for old, new in recode.items()}


def apply_recode(column: Column, request: Request, notes: Notes) -> None:
    """Recode the values, and rewrite the request in terms of the values that it matched."""
    if not request.recode:
        return
    matcher, targets = Matcher(request.recode), list(request.recode.values())
    matches = [matcher.find(value) for value in column.values]
    for at, value in enumerate(column.values):
        if matches[at] is None and value in column.aliases:
            matches[at] = matcher.find(column.aliases[value])
    unused = [old for at, old in enumerate(request.recode) if at not in matches]
    if len(unused) == len(targets) and not request.loose_recode:
        raise AldagError(
            f"The recode of {column.name!r} names {listing(unused)}, but the column's values are "
            f"{listing(column.values)}. Use those."
        )
    if unused and (len(unused) == len(targets) or not request.loose_recode):
        notes.append(f"{column.name!r}: recode names {listing(unused)}, which it does not have.")
    found = {value: targets[at] for value, at in zip(column.values, matches) if at is not None}
    request.recode = {**request.recode, **found}
    order = sorted(column.values, key=level_order)
    was_ordered = column.declared or all(map(is_number, order))
    if was_ordered and not column.declared:
        place = {value: at for at, value in enumerate(order)}
        column.renumber(order, [place[value] for value in column.values])
    merged = [new for value in column.values if (new := found.get(value, value)) is not None]
    is_scale = is_run(column.values) if column.ordered is None else column.ordered
    column.map([found.get(value, value) for value in column.values])
    if column.declared or not all(map(is_number, column.values)):
        # It is still a scale if only neighbours were joined.
        column.ordered = is_scale and len(list(itertools.groupby(merged))) == len(column.values)
    # Merged answers keep the order of the scale that they came from.
    column.declared |= was_ordered and not all(map(is_number, column.values))


def finish_variable(
    column: Column,
    request: Request,
    counts: Float[np.ndarray, " values_and_missing"],
    notes: Notes,
) -> Variable:
    """Settle the levels from the rows that are kept, and turn the codes into their positions."""
    seen = [value for value, count in zip(column.values, counts) if count > 0]
    cuts = None
    if _wants_bins(column, request, seen):
        cuts, levels = _bins(column, request, counts, notes)
    elif request.levels is not None:
        levels = request.levels
    else:
        levels = tuple(column.values if column.declared else sorted(seen, key=level_order))
        if column.ordered is not True and not column.aliases and not request.recode:
            levels, request.reordered = _in_scale_order(levels)
    ordered = request.ordered
    if ordered is None:
        ordered = len(levels) > 1 and (cuts is not None or _is_scale(column, levels))
    has_missing = bool(counts[-1]) and request.missing != "keep"
    if has_missing:
        levels = (*(level for level in levels if level != MISSING_LEVEL), MISSING_LEVEL)
    if len(levels) > MOST_LEVELS:
        raise AldagError(
            f"Column {column.name!r} has {len(levels):,} levels; the limit is {MOST_LEVELS:,}. "
            "Merge them with recode or bins, or leave the column out."
        )
    plain = Variable(column.name, levels, cuts=cuts)
    positions = [plain.position_of_raw(value) for value in column.values]
    strangers = [v for v, at, n in zip(column.values, positions, counts) if at is None and n]
    if strangers:
        raise AldagError(
            f"Column {column.name!r} holds {listing(strangers)}, which its levels "
            f"({listing(levels)}) lack. Add to levels, recode, or list in na_values."
        )
    column.renumber(
        list(levels), [at or 0 for at in positions], len(levels) - 1 if has_missing else -1
    )
    if len(seen) + has_missing == 1:
        notes.append(f"{column.name!r} has the same value in every row, so it will have no edges.")
    recode = tuple(request.recode.items())
    return Variable(
        column.name,
        levels,
        recode,
        cuts,
        request.na_values,
        has_missing,
        ordered,
        column.description,
        column.old_name,
    )


def is_run(values: Sequence[Level]) -> bool:
    """Three or more numbers in order: measurements, or whole ones in equal steps with few gaps."""
    numbers: list[Any] = [loose_key(value) for value in values]
    if len(numbers) < 3 or not all(is_number(x) and math.isfinite(x) for x in numbers):
        return False
    steps = np.diff(np.array(numbers, float)) * (1 if numbers[0] < numbers[-1] else -1)
    has_few_gaps = steps.sum() <= 1.5 * len(steps) * steps.min()
    return bool(steps.min() > 0 and (has_few_gaps or any(x % 1 for x in numbers)))


def _is_scale(column: Column, levels: Sequence[Level]) -> bool:
    points = [level for level in levels if level != MISSING_LEVEL]
    if (
        column.ordered is not True
        and len(points) > 2
        and (places := words.places_on_a_scale(points))
    ):
        return places in (sorted(places), sorted(places, reverse=True))
    return is_run(points) if column.ordered is None else column.ordered


def _in_scale_order(levels: tuple[Level, ...]) -> tuple[tuple[Level, ...], bool]:
    """Answers in the alphabet's order as their scale has them, if they have one; and whether."""
    others = [x for x in levels if x == MISSING_LEVEL or words.is_among("non_answers", x)]
    answers = [level for level in levels if level not in others]
    is_alphabetical = list(levels) in (sorted(levels, key=level_order), sorted(levels, key=str))
    is_numbered = all(str(answer)[:1].isdigit() for answer in answers)
    if not is_alphabetical or is_numbered or not (places := words.places_on_a_scale(answers)):
        return levels, False
    result = (
        *(answer for _, answer in sorted(zip(places, answers), key=lambda pair: pair[0])),
        *others,
    )
    return result, result != levels


def _wants_bins(column: Column, request: Request, seen: list[Level]) -> bool:
    texts = [value for value in seen if not is_number(value)]
    if request.bins and texts:
        raise AldagError(
            f"Column {column.name!r} cannot be binned: it holds {listing(texts, 5)}. "
            "List those in na_values, or merge levels with recode."
        )
    if request.bins is not None:
        return bool(request.bins and seen)
    return not (texts or column.declared or request.levels) and len(seen) > MOST_NUMERIC_LEVELS


def _bins(
    column: Column,
    request: Request,
    counts: Float[np.ndarray, " values_and_missing"],
    notes: Notes,
) -> tuple[tuple[float, ...], tuple[Level, ...]]:
    pairs = [(v, n) for v, n in zip(column.values, counts.tolist()) if n and math.isfinite(v)]
    if not pairs:
        raise AldagError(f"Column {column.name!r} has no finite number to bin. Leave it out.")
    values, sizes = np.array(sorted(pairs), float).T
    if (sizes % 1).any():
        sizes = sizes * max(1, len(sizes) / sizes.sum())  # weights may sum to less than a row each
    cuts = request.bins or DEFAULT_BINS
    if isinstance(cuts, int):
        cuts = equal_frequency_cuts(values, sizes, cuts)
    names: tuple[Level, ...] = bin_names(cuts, values)
    if request.levels is not None:
        if len(request.levels) != len(names):
            raise AldagError(
                f"Column {column.name!r} is cut into {listing(names)}, but levels gives "
                f"{len(request.levels)} names. Give one name for each bin."
            )
        names = request.levels
    if not isinstance(request.bins, tuple):
        notes.append(
            f"{column.name!r}: cut {len(values):,} different numbers into equal-frequency bins, "
            f"{listing(names)}. Set bins to choose a count or cut points, or 0 for none."
        )
    return cuts, names
