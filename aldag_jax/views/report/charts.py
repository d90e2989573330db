"""A finding's chart: where the parent matters, beside where it hardly does."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.errors import plural
from aldag_jax.model.reading.crosstabs import Cell, wilson
from aldag_jax.model.reading.sentences import Telling
from aldag_jax.views.text import as_html

_WIDTH, _MARGIN, _LINE = 240, 12, 13  # pixels: of a panel, beside its axis, and of a line of text
_LETTERS = 38  # that fit on a line
_COLOURS = ("#0072b2", "#555555")  # a blue, and a grey that colour-blind readers can tell from it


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


def chart_of(telling: Telling) -> Chart:
    """The four shares of the sentence, in its order."""
    words = ("More", "Less") if telling.kind == "moderation" else ("Apart", "Nearly alike")
    if telling.is_reversed:
        words = ("One way", "The other way")
    panels = []
    for own, word, colour in zip((telling.crosstab.there, telling.crosstab.here), words, _COLOURS):
        place = telling.place(own.box)
        panels.append(_panel(f"{word}: {place}" if place else word, telling, own.cells, colour))
    measure = (
        f"Share for whom {telling.child} is {telling.answers}, by {telling.parent}, "
        "with 95% intervals"
    )
    return Chart(measure, tuple(panels))


def _x(share: float) -> str:
    return f"{_MARGIN + share * (_WIDTH - 2 * _MARGIN - 8):.1f}"


def _text(lines: Sequence[str], top: int, attributes: str = "") -> tuple[str, int]:
    parts = (
        f'<text x="2" y="{top + _LINE * at}" {attributes}>{as_html(line)}</text>'
        for at, line in enumerate(lines, 1)
    )
    return "".join(parts), top + _LINE * len(lines)


def _panel(title: str, telling: Telling, cells: Sequence[Cell], colour: str) -> tuple[str, int]:
    drawing, y = _text(textwrap.wrap(title, _LETTERS - 6), 0, 'font-weight="bold"')
    for cell in cells:
        share = telling.share(cell)
        if telling.is_shown(cell):
            share += f" of {plural(round(cell.n_rows), 'row')}"
        text, y = _text(textwrap.wrap(f"{telling.levels(cell.levels)}: {share}", _LETTERS), y + 2)
        y += 9
        drawing += f'{text}<path d="M{_x(0)} {y}H{_x(1)}" stroke="#d8d8d8"/>'
        if telling.is_shown(cell):
            low, high = wilson(cell.hits, cell.n_rows)
            drawing += f'<path d="M{_x(low)} {y}H{_x(high)}" stroke="{colour}" stroke-width="2.5"/>'
            drawing += f'<circle cx="{_x(cell.share)}" cy="{y}" r="3.6" fill="{colour}"/>'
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
