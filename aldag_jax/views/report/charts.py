"""A finding's chart: where the parent does not matter, beside where it does."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from aldag_jax.data.variables import Variable
from aldag_jax.errors import plural
from aldag_jax.model.level_sets import Box, Levels, condition
from aldag_jax.model.reading.contrasts import Contrast, Contrasts
from aldag_jax.views.text import as_html

_WIDTH, _MARGIN, _LINE = 240, 12, 13  # pixels: of a panel, beside its axis, and of a line of text
_LETTERS = 38  # that fit on a line
_ALIKE, _APART = "#555555", "#0072b2"  # grey and a blue that colour-blind readers can tell from it
_Z = 1.96  # standard errors, for 95%
_DIGITS = 9  # of a difference in shares, so that rounding breaks no tie


class Chart(NamedTuple):
    measure: str
    panels: tuple[tuple[str, int], ...]  # each one's drawing, and its height

    def as_html(self) -> str:
        return "".join(
            _svg(drawing, _WIDTH, height, self.measure) for drawing, height in self.panels
        )

    def as_file(self) -> str:
        title, top = _text(textwrap.wrap(self.measure, 2 * _LETTERS), 0, 'font-weight="bold"')
        parts = (
            f'<g transform="translate({at * _WIDTH},{top + 4})">{own}</g>'
            for at, (own, _) in enumerate(self.panels)
        )
        height = top + 4 + max(height for _, height in self.panels)
        return _svg(title + "".join(parts), 2 * _WIDTH, height, self.measure)


def chart_of(
    child: Variable,
    contrasts: Contrasts,
    here: Contrast,
    there: Contrast,
    is_moderation: bool = False,
    is_reversed: bool = False,
) -> Chart:
    axis = there.axis
    has_rows = contrasts.counts.reshape(-1, len(child.levels)).any(axis=0)
    present = tuple(np.flatnonzero(has_rows).tolist())
    answers = _most_telling(child, present, there.counts)
    splits = (here.split if here.box == there.box else there.split), there.split
    words = ("Less", "More") if is_moderation else ("Nearly alike", "Apart")
    if is_reversed:
        words = ("One way", "The other way")
    panels = []
    for box, split, word, colour in zip((here.box, there.box), splits, words, (_ALIKE, _APART)):
        rows = []
        for levels in split:
            counts = _counts(contrasts, (*box[:axis], levels, *box[axis + 1 :]))
            label = condition(contrasts.parents[axis], levels, contrasts.present[axis])
            rows.append((label, float(counts[list(answers)].sum()), float(counts.sum())))
        place = " and ".join(contrasts.conditions(box, axis))
        panels.append(_panel(f"{word}: {place}" if place else word, rows, colour))
    measure = f"Share of rows where {condition(child, answers, present)}, with 95% intervals"
    return Chart(measure, tuple(panels))


def _counts(contrasts: Contrasts, box: Box) -> Float[np.ndarray, " levels"]:
    return contrasts.counts[np.ix_(*box)].reshape(-1, contrasts.counts.shape[-1]).sum(axis=0)


def _most_telling(
    child: Variable, present: Levels, counts: Float[np.ndarray, "2 levels"]
) -> Levels:
    """The upper part of a scale, or else the one answer, whose share differs most."""
    change = np.diff(counts / counts.sum(axis=1, keepdims=True), axis=0)[0]
    scale = tuple(x for x in present if x < child.n_points) if child.ordered else ()
    options = [
        *(scale[at:] for at in range(1, len(scale))),
        *((x,) for x in present[::-1] if x not in scale),
    ]
    return max(options, key=lambda levels: round(abs(change[list(levels)].sum()), _DIGITS))


def wilson(hits: float, n: float) -> tuple[float, float]:
    misses = max(0.0, n - hits)  # sums of weights may differ by rounding
    middle = hits + _Z**2 / 2
    half = _Z * (hits * misses / n + _Z**2 / 4) ** 0.5
    return (middle - half) / (n + _Z**2), (middle + half) / (n + _Z**2)


def _x(share: float) -> str:
    return f"{_MARGIN + share * (_WIDTH - 2 * _MARGIN - 8):.1f}"


def _text(lines: Sequence[str], top: int, attributes: str = "") -> tuple[str, int]:
    parts = (
        f'<text x="2" y="{top + _LINE * at}" {attributes}>{as_html(line)}</text>'
        for at, line in enumerate(lines, 1)
    )
    return "".join(parts), top + _LINE * len(lines)


def _panel(title: str, rows: Sequence[tuple[str, float, float]], colour: str) -> tuple[str, int]:
    drawing, y = _text(textwrap.wrap(title, _LETTERS - 6), 0, 'font-weight="bold"')
    for label, hits, n in rows:
        share = f"{hits / n:.0%} of " if n else ""
        lines = textwrap.wrap(f"{label}: {share}{plural(round(n), 'row')}", _LETTERS)
        text, y = _text(lines, y + 2)
        y += 9
        drawing += f'{text}<path d="M{_x(0)} {y}H{_x(1)}" stroke="#d8d8d8"/>'
        if n:
            low, high = wilson(hits, n)
            drawing += f'<path d="M{_x(low)} {y}H{_x(high)}" stroke="{colour}" stroke-width="2.5"/>'
            drawing += f'<circle cx="{_x(hits / n)}" cy="{y}" r="3.6" fill="{colour}"/>'
        y += 2
    for tick in (0, 0.5, 1):
        looks = 'text-anchor="middle" font-size="9" fill="#595959"'
        drawing += f'<text x="{_x(tick)}" y="{y + 14}" {looks}>{tick:.0%}</text>'
    return drawing, y + 18


def _svg(drawing: str, width: int, height: int, description: str) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{as_html(description)}" '
        f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="11">{drawing}</svg>'
    )
