"""Skips: answers that always leave a later question blank, because it was not asked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from aldag_jax.data.notes import Note, Topic, quoted
from aldag_jax.data.preparation.choices import Rows, unticked_questions
from aldag_jax.data.table import Column, code_type
from aldag_jax.data.variables import NOT_ASKED, Skip
from aldag_jax.errors import plural

_FEWEST_ROWS = 20  # that gave the answer
_MOST_CHANCE = 0.01  # that any of the gates' answers leaves so many blanks by luck
_ROWS_TO_RULE_OUT = 256  # answered ones, which rule nearly every gate out quickly
_MOST_NAMED = 3


class _Gate(NamedTuple):
    column: Column
    answers: list[int]
    rows: Rows


def mark_skips(
    columns: Sequence[Column],
    may_follow: Sequence[bool],
    may_gate: Sequence[bool],
    weights: Float[np.ndarray, " rows"] | None,
) -> list[Note]:
    """Give the cells that were skipped their level. `weights` are frequencies."""
    blanks = [column.codes < 0 for column in columns]
    question = list(range(len(columns)))
    for boxes, is_unticked in unticked_questions(columns):
        for at in boxes:
            blanks[at], question[at] = blanks[at] | is_unticked, boxes[0]
    # A gate has no more blanks than its follow-up, so this order puts it first.
    order = sorted(range(len(columns)), key=lambda at: np.count_nonzero(blanks[at]))
    for place, at in enumerate(order):
        if not may_follow[at] or not blanks[at].any():
            continue
        gates = [columns[x] for x in order[:place] if may_gate[x] and question[x] != question[at]]
        is_open = blanks[at].copy()
        while gate := _best_gate(gates, is_open, ~blanks[at], weights):
            _mark(columns[at], gate)
            is_open &= ~gate.rows
    for at, column in enumerate(columns):
        if may_follow[at] and column.blank is not None and question.count(question[at]) == 1:
            _mark_lone_box(column, columns, weights)
    return _notes(columns)


def _mark_lone_box(box: Column, columns: Sequence[Column], weights: np.ndarray | None) -> None:
    """That a group never ticks it may be true of them, so their answer must skip others too."""
    known = {skip for column in columns for skip in column.skips}
    gates = [
        other for other in columns if other is not box and any(x.gate == other.name for x in known)
    ]
    gate = _best_gate(gates, box.codes <= 0, box.codes == 1, weights)
    if gate is not None and _skip_of(gate) in known and not box.skips:
        _mark(box, gate)


def _best_gate(
    gates: Sequence[Column], is_open: Rows, is_answered: Rows, weights: np.ndarray | None
) -> _Gate | None:
    """The one that explains most of the open blanks."""
    some_answered = np.flatnonzero(is_answered)[:_ROWS_TO_RULE_OUT]
    n_tries, best, most = sum(len(gate.values) for gate in gates), None, 0.0
    sizes = np.ones(len(is_open)) if weights is None else weights
    for gate in gates:
        if len(set(gate.codes[some_answered].tolist()) - {-1}) == len(gate.values):
            continue
        n_open, n_answered = (gate.counts(sizes * own)[:-1] for own in (is_open, is_answered))
        skipping = (n_answered == 0) & (n_open >= _FEWEST_ROWS)
        if not skipping.any() or not n_answered.any():
            continue
        other_blanks = n_open[~skipping].sum()
        usual_share = (other_blanks + 1) / (other_blanks + n_answered.sum() + 1)
        skipping &= n_tries * usual_share**n_open <= _MOST_CHANCE
        # One that was only skipped too is a fellow, whose own gates will be found.
        is_own = any(gate.values[at] != NOT_ASKED for at in np.flatnonzero(skipping))
        if is_own and n_open[skipping].sum() > most:
            rows = np.append(skipping, False)[gate.codes]
            best, most = (
                _Gate(gate, np.flatnonzero(skipping).tolist(), rows),
                n_open[skipping].sum(),
            )
    return best


def _mark(column: Column, gate: _Gate) -> None:
    if NOT_ASKED not in column.values:
        column.values.append(NOT_ASKED)
    column.codes = column.codes.astype(code_type(len(column.values)))
    column.codes[gate.rows] = column.values.index(NOT_ASKED)
    column.skips += (_skip_of(gate),)


def _skip_of(gate: _Gate) -> Skip:
    return Skip(gate.column.name, tuple(gate.column.values[at] for at in gate.answers))


def _notes(columns: Sequence[Column]) -> list[Note]:
    follow_ups: dict[Skip, list[str]] = {}
    for column in columns:
        for skip in column.skips:
            follow_ups.setdefault(skip, []).append(quoted(column.name))
    parts = []
    for skip, names in follow_ups.items():
        more = (
            f" and {plural(len(names) - _MOST_NAMED, 'other')}" if len(names) > _MOST_NAMED else ""
        )
        answers = " or ".join(map(repr, skip.answers))
        parts.append(
            f"{', '.join(names[:_MOST_NAMED])}{more} where {quoted(skip.gate)} is {answers}"
        )
    text = (
        f"Blanks got the level {NOT_ASKED!r} in {'; in '.join(parts)}. That is a skip pattern, so "
        "its link is the questionnaire's own. To take such cells as gaps, list that level in "
        "na_values."
    )
    return [Note(text, Topic.SKIP_PATTERN)] if parts else []
