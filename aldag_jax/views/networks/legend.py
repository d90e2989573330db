"""The key under a picture of links."""

from collections.abc import Callable, Sequence

from aldag_jax.views.networks.drawing import FAINT_INK, INK, Drawing, Line, Shape, Text, text_width
from aldag_jax.views.networks.links import SKIP, Link, Look, looks_among

_SIZE, _KEY, _GAP, _ROW = 11, 26, 8, 18  # points: of the text, a sample, a space, and a line
_NARROWEST = 340
_STRENGTHS = (0.1, 0.3)
_SAMPLE = Line(0, _KEY, INK, 2.5)

Entry = tuple[Line | Shape, str]  # a sample about 0, and what it means


def finding_mark(place: complex, numbers: Sequence[object], text_size: float) -> Shape:
    text = ",".join(map(str, numbers))
    height = 1.5 * text_size
    size = complex(max(height, text_width(text, text_size) + text_size / 2), height)
    return Shape(place, size, INK, "#ffffff", [text], text_size, "#ffffff", is_round=True)


def line_entry(look: Look) -> Entry:
    return _SAMPLE._replace(colour=look.colour, style=look.style), look.meaning


def add_legend(drawing: Drawing, links: Sequence[Link], width_of: Callable[[float], float]) -> None:
    looks = looks_among(link.look for link in links)
    entries = list(map(line_entry, looks))
    if any(link.look is not SKIP for link in links):
        entries += [(_SAMPLE._replace(width=width_of(x)), f"strength {x}") for x in _STRENGTHS]
    if any(link.is_directed for link in links):
        entries.append((_SAMPLE._replace(width=1, has_head=True), "in the order given"))
    if any(link.findings for link in links):
        entries.append((finding_mark(0, ["#"], _SIZE - 1), "has that finding"))
    add_entries(drawing, entries)


def add_entries(drawing: Drawing, entries: Sequence[Entry]) -> None:
    """Under all that it has, in as many lines as they need."""
    right = max(drawing.size.real, _NARROWEST)
    place = complex(_GAP, drawing.size.imag + _ROW / 2)
    for sample, meaning in entries:
        width = _KEY + text_width(meaning, _SIZE) + 2 * _GAP
        if place.real + width > right:
            place = complex(_GAP, place.imag + _ROW)
        middle = place + _KEY / 2
        if isinstance(sample, Line):
            drawing.lines.append(sample._replace(start=place, end=place + _KEY))
        else:
            drawing.shapes.append(sample._replace(centre=middle))
        drawing.texts.append(Text(place + _KEY + _GAP / 2, meaning, _SIZE, ink=FAINT_INK))
        place += width
        drawing.reach(place + _ROW * 1j)
