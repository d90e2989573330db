"""Questions that take several answers: boxes that are blank unless ticked, and joined cells."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.data.notes import Notes, about
from aldag_jax.data.preparation.cleaning import mark_missing
from aldag_jax.data.table import MANY_VALUES, Column, copy_of
from aldag_jax.data.values import Level, clean, loose_key, parse_number
from aldag_jax.data.variables import Choice, choices_in
from aldag_jax.data.words.lists import is_among, plain
from aldag_jax.kernels.processes import Cluster

NOT_TICKED = "(not ticked)"
_SEPARATORS = (";", "|", "\n", ",")
_FEWEST_CHOICES, _MOST_CHOICES = 2, 40
_FEWEST_ROWS, _LEAST_SHARE = 3, 0.01  # with a choice; a rarer one was typed in
_LEAST_COVERED = 0.8  # the share of all that was chosen which must be such choices
_FEWEST_ROWS_FOR_A_BOX = 20  # in the table; among fewer, a column may be constant by chance
_LEAST_BLANK = 0.1  # of a box on its own; fewer blanks are more likely gaps
_FEWEST_LEFT = 2  # other questions left blank at the end, which show that someone broke off
_FITTING_STEPS, _TOO_MANY_TIMES, _TOO_MANY_MORE = 50, 2, 15  # rows with no tick, against chance
_LEAST_FREE, _RANKED = 2 / 3, 0.95  # shares: of the choices that move; of rows, where all are given
_UNANSWERED = (
    "Took {} as missing for those who ticked nothing and seem to have passed the question over. "
    "If they meant none, set levels for those columns."
)
_SPLIT = (
    "Split the choices in {} into a yes-or-no variable each; a blank cell is no to all. "
    "To keep a column whole, name it in columns."
)
_BOXES = (
    f"Read {{}} as tick boxes, where a blank is {NOT_TICKED!r}. "
    "To take blanks as missing, set missing for those columns."
)

Rows = Bool[np.ndarray, " rows"]


def split_choices(
    column: Column, na_values: Collection[Level], cluster: Cluster, notes: Notes
) -> list[Column]:
    """A column for each choice, or else the column itself."""
    if column.declared or len(column.values) > MANY_VALUES:
        return [column]
    texts = [value for value in column.values if isinstance(value, str)]
    separators = [own for own in _SEPARATORS if sum(own in text for text in texts) > 1]
    is_numeric = not column.is_text and all(parse_number(x, ",") is not None for x in texts if x)
    if not separators or is_numeric:
        return [column]
    cleaned = copy_of(column)
    mark_missing(cleaned, na_values)
    counts = cluster.total(cleaned.counts())[:-1]
    for separator in separators:
        choices, n_rare = _choices(list(map(str, cleaned.values)), counts, separator)
        if choices:
            rare = f", and {n_rare} too rare to keep" if n_rare else ""
            notes.append(about(column.name, _SPLIT, f"{len(choices)} choices{rare}"))
            own = (Choice(column.name, separator, text) for text in choices)
            return [column_of_choice(choice, column, na_values) for choice in own]
    return [column]


def _choices(
    cells: list[str], counts: Float[np.ndarray, " cells"], separator: str
) -> tuple[list[str], int]:
    """In the alphabet's order, and how many others are too rare; or none."""
    lists = _with_own_separators([choices_in(cell, separator) for cell in cells], separator)
    n_rows: Counter[str] = Counter()
    for own, count in zip(lists, counts.tolist()):
        n_rows.update(dict.fromkeys(own, count))
    least = max(_FEWEST_ROWS, _LEAST_SHARE * counts.sum())
    choices = sorted((text for text, n in n_rows.items() if n >= least), key=str.casefold)
    # In "Lyon, France" or "Yes, often", no part stands both alone and after another.
    alone = {own[0] for own in lists if len(own) == 1}
    first = {text for own in lists for text in own[:-1]}
    later = {text for own in lists for text in own[1:]}
    free = set(choices) & ((alone & (first | later)) | (first & later))
    are_choices = (
        len(free) >= max(_FEWEST_CHOICES, _LEAST_FREE * len(choices))
        and bool(free & later)
        and len(choices) <= _MOST_CHOICES
    )
    is_ranking = all(n_rows[text] >= _RANKED * counts.sum() for text in choices)
    if (
        is_ranking
        or not are_choices
        or sum(n_rows[text] for text in choices) < _LEAST_COVERED * n_rows.total()
    ):
        return [], 0
    return choices, len(n_rows) - len(choices)


def _with_own_separators(lists: list[list[str]], separator: str) -> list[list[str]]:
    """Parts that never come without each other are one choice, such as "Bus, tram or train"."""
    uses = Counter(text for own in lists for text in own)
    pairs = Counter(pair for own in lists for pair in itertools.pairwise(own))
    result = []
    for own in lists:
        joined = own[:1]
        for pair in itertools.pairwise(own):
            if pairs[pair] == uses[pair[0]] == uses[pair[1]]:
                joined[-1] += f"{separator} {pair[1]}"
            else:
                joined.append(pair[1])
        result.append(joined)
    return result


def column_of_choice(choice: Choice, joined: Column, na_values: Collection[Level]) -> Column:
    cells = list(map(clean, joined.values))
    lookup = np.array(
        [*(-1 if own in na_values else choice.is_in(own) for own in cells), 0], np.int8
    )
    return Column(
        f"{joined.name}: {choice.text}",
        ["no", "yes"],
        lookup[joined.codes],
        declared=True,
        ordered=False,
        question=joined.description or str(joined.name),
        item=choice.text,
        blank="no",
        choice=choice,
    )


def tick_boxes(
    columns: Sequence[Column], counts: Sequence[Float[np.ndarray, " _values"]]
) -> list[int]:
    """The positions of the columns that have one answer, and are blank otherwise."""
    could_be = [
        own[-1] > 0 and own.sum() >= _FEWEST_ROWS_FOR_A_BOX and _has_one_answer(column, own)
        for column, own in zip(columns, counts)
    ]
    result = []
    for at in itertools.compress(range(len(columns)), could_be):
        has_neighbour = sum(could_be[max(0, at - 1) : at + 2]) > 1
        is_often_blank = counts[at][-1] >= _LEAST_BLANK * counts[at].sum()
        if has_neighbour or (is_often_blank and _is_a_tick(columns[at], counts[at])):
            result.append(at)
    return result


def _has_one_answer(column: Column, counts: np.ndarray) -> bool:
    seen = itertools.compress(column.values, counts)
    return len(column.values) <= 2 and len(set(map(loose_key, seen))) == 1


def _is_a_tick(column: Column, counts: np.ndarray) -> bool:
    text = plain(column.values[counts[:-1].argmax()])
    is_tick = not text or is_among("ticks", text) or is_among("yes", text)
    return is_tick or plain(column.name).endswith(text)


def fill_box(column: Column, counts: np.ndarray, notes: Notes) -> None:
    column.renumber([NOT_TICKED, column.values[counts[:-1].argmax()]], [1] * len(column.values), 0)
    column.declared, column.ordered, column.blank = True, False, NOT_TICKED
    notes.append(about(column.name, _BOXES))


def _question_of(column: Column) -> str | None:
    """The boxes of one question share it, or their names but for the end."""
    if column.blank is None:
        return None
    numbered = re.fullmatch(r"(.+?)(\s?\[.*\]|[_. ]+\w{1,5}| - .*|[a-z])", str(column.name))
    is_own_answer = plain(column.name) == plain(column.values[1])
    return column.question or (numbered[1] if numbered and not is_own_answer else "")


def unticked_questions(columns: Sequence[Column]) -> Iterator[tuple[list[int], Rows]]:
    """The boxes of each question that has several, with the rows that ticked none."""
    for question, own in itertools.groupby(
        range(len(columns)), lambda at: _question_of(columns[at])
    ):
        if question is not None and len(boxes := list(own)) > 1:
            yield boxes, np.logical_and.reduce([columns[at].codes == 0 for at in boxes])


def blank_after_breaking_off(
    columns: Sequence[Column], is_open: Sequence[bool], notes: Notes
) -> None:
    """Those who left before a question did not decline its boxes."""
    questions = list(unticked_questions(columns))
    if not questions:
        return
    has_left, n_left = np.ones(len(columns[0].codes), bool), np.zeros(len(columns[0].codes), int)
    last_answered = np.full(len(has_left), -1)
    for at, column in reversed(list(enumerate(columns))):
        is_blank = column.codes < (0 if column.blank is None else 1)
        is_skipped = (column.codes == len(column.values) - 1) & bool(column.skips)
        answered = has_left & ~is_blank & ~is_skipped
        last_answered[answered], has_left = at, has_left & ~answered
        n_left += has_left & is_blank & (column.blank is None)
    for boxes, is_unticked in questions:
        _unanswered(
            columns,
            boxes,
            is_open,
            is_unticked & (last_answered < boxes[0]) & (n_left >= _FEWEST_LEFT),
            notes,
        )


def blank_where_too_many_ticked_none(
    columns: Sequence[Column], is_open: Sequence[bool], notes: Notes
) -> None:
    """Those who passed a question over would link all its boxes with each other."""
    for boxes, is_unticked in list(unticked_questions(columns)):
        ticks = np.array([columns[at].codes == 1 for at in boxes])
        n_some, chance = ticks.any(axis=0).sum(), 0.0
        for _ in range(_FITTING_STEPS):  # the chance of no tick, if the boxes were independent
            chance = np.prod(1 - ticks.sum(axis=1) * (1 - chance) / max(1, n_some))
        if is_unticked.sum() * (1 - chance) > _TOO_MANY_TIMES * n_some * chance + _TOO_MANY_MORE:
            _unanswered(columns, boxes, is_open, is_unticked, notes)


def _unanswered(
    columns: Sequence[Column], boxes: list[int], is_open: Sequence[bool], rows: Rows, notes: Notes
) -> None:
    for at in boxes if rows.any() and all(is_open[at] for at in boxes) else ():
        columns[at].codes = np.where(rows, np.int8(-1), columns[at].codes)
        if (remark := about(columns[at].name, _UNANSWERED)) not in notes:
            notes.append(remark)
