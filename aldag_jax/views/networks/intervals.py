"""Centralities and strengths as points with their intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.kernels.compilation import ceil_div
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.summary import link_text
from aldag_jax.views.networks.drawing import FAINT_INK, INK, Drawing, Line, Shape, Text, text_width
from aldag_jax.views.networks.legend import Entry, add_entries
from aldag_jax.views.networks.links import NEGATIVE, Look, look_of, looks_among

ROWS_PER_COLUMN = 45  # which fit a page
_MOST_LINKS = 3 * ROWS_PER_COLUMN
_SIZE, _ROW, _AXIS, _MARGIN, _HEADING = 11, 15, 200, 12, 46  # points
_STEPS, _MOST_TICKS = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50), 5
_PLAIN = Look(INK, "solid", "")


class _Row(NamedTuple):
    name: str
    value: float
    lower: float
    upper: float
    look: Look = _PLAIN


def centrality_drawing(results: Results) -> Drawing:
    titles = results.network.titles
    rows = [
        _Row(titles[own.Index], own.strength, own.lower, own.upper)
        for own in results.centrality.itertuples()
    ]
    return _drawing("Summed strength of each variable's links, with 95% intervals", rows)


def strength_drawing(results: Results, most: int = _MOST_LINKS) -> Drawing:
    links = results.likely_links.sort_values("strength", ascending=False, kind="stable")
    rows = [
        _Row(
            link_text(results, own, ("–", "→")),
            own.strength,
            own.lower,
            own.upper,
            look_of(own.sign),
        )
        for own in links[:most].itertuples()
    ]
    which = f"the {most} strongest of {len(links)} links" if len(links) > most else "each link"
    drawing = _drawing(f"Strength of {which}, with 95% intervals", rows)
    looks = looks_among(row.look for row in rows)
    entries: list[Entry] = [(_point(0, look), look.meaning) for look in looks]
    add_entries(drawing, entries)
    return drawing


def _point(place: complex, look: Look) -> Shape:
    fill = "#ffffff" if look is NEGATIVE else look.colour
    return Shape(place, 7 + 7j, fill, look.colour, is_round=True)


def _drawing(heading: str, rows: Sequence[_Row]) -> Drawing:
    rows = sorted(rows, key=lambda row: -row.value)
    drawing = Drawing(heading, complex(text_width(heading, _SIZE + 1) + 2 * _MARGIN, _HEADING))
    drawing.texts.append(Text(_MARGIN * (1 + 1j), heading, _SIZE + 1, is_bold=True))
    if not rows:
        return drawing
    largest = max(row.upper for row in rows)
    step = next((own for own in _STEPS if own * _MOST_TICKS >= largest), largest)
    ticks = [step * at for at in range(max(1, math.ceil(largest / step)) + 1)]
    length = ceil_div(len(rows), ceil_div(len(rows), ROWS_PER_COLUMN))
    left = 0.0
    for first in range(0, len(rows), length):
        column = _column(rows[first : first + length], ticks)
        drawing.include(column, left)
        left += column.size.real
    return drawing


def _column(rows: Sequence[_Row], ticks: Sequence[float]) -> Drawing:
    left = 2 * _MARGIN + max(text_width(row.name, _SIZE) for row in rows)
    top, bottom = _HEADING - _ROW / 2, _HEADING + _ROW * (len(rows) - 0.5)
    drawing = Drawing("", complex(left + _AXIS + _MARGIN, bottom + 2 * _MARGIN))

    def at(value: float, height: float) -> complex:
        return complex(left + _AXIS * value / ticks[-1], height)

    for tick in ticks:
        drawing.lines.append(Line(at(tick, top), at(tick, bottom), "#e2e2e2", 0.8))
        for height in (top - _ROW / 2, bottom + _ROW / 2):
            drawing.texts.append(
                Text(at(tick, height), f"{tick:g}", _SIZE - 1, "middle", FAINT_INK)
            )
    for number, row in enumerate(rows):
        height = _HEADING + _ROW * number
        drawing.texts.append(Text(at(0, height) - _MARGIN / 2, row.name, _SIZE, "end"))
        drawing.lines.append(
            Line(at(row.lower, height), at(row.upper, height), row.look.colour, 1.6)
        )
        drawing.shapes.append(_point(at(row.value, height), row.look))
    return drawing
