"""Shapes at known places, as SVG, or as DOT for Graphviz's other formats.

A point is a complex number, in printer's points from the top left.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from aldag_jax.views.text import as_dot_text, as_html

INK, FAINT_INK, NO_COLOUR = "#1c1c1c", "#595959", "#ffffff00"
LINE_HEIGHT = 1.2  # times the size of the text
_HEAD = 8.0  # an arrowhead's length
_CORNER = 5
_DASHES = {"solid": "", "dashed": "6 3", "dotted": "1.5 3"}
_NARROW, _WIDE = "iljtfrI .,:;'’|!()[]", "mwMW@%…"
_BASELINE = 0.35  # below the middle of a line, times the size of the text


class Shape(NamedTuple):
    centre: complex
    size: complex
    fill: str
    outline: str = NO_COLOUR
    lines: Sequence[str] = ()
    text_size: float = 11
    ink: str = INK
    is_round: bool = False
    variable: int | None = None  # that it stands for
    link: tuple[int, int] | None = None  # that it is a mark on


class Line(NamedTuple):
    start: complex
    end: complex
    colour: str
    width: float = 1.0
    style: str = "solid"
    control: complex | None = None  # of a quadratic curve
    has_head: bool = False
    link: tuple[int, int] | None = None  # that it stands for

    @property
    def bend(self) -> complex:
        return (self.start + self.end) / 2 if self.control is None else self.control

    @property
    def heading(self) -> complex:
        return (self.end - self.bend) / (abs(self.end - self.bend) or 1)

    @property
    def shaft_end(self) -> complex:
        return self.end - _HEAD * self.heading * self.has_head


class Text(NamedTuple):
    place: complex
    text: str
    size: float = 11
    anchor: str = "start"  # or "middle" or "end"
    ink: str = INK
    is_bold: bool = False


def text_width(text: str, size: float) -> float:
    """Roughly, in a font such as Helvetica, and rather too much than too little."""

    def of_letter(letter: str) -> float:
        if letter in _WIDE or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.34 if letter in _NARROW else 0.72 if letter.isupper() else 0.6

    return size * sum(map(of_letter, text))


@dataclass
class Drawing:
    """Backdrops lie under the lines, and those under the shapes and the texts."""

    description: str
    size: complex = 0
    backdrops: list[Shape] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def include(self, other: "Drawing", corner: complex) -> None:
        """As a mere picture: its shapes and lines no longer stand for anything."""
        for own, theirs in ((self.backdrops, other.backdrops), (self.shapes, other.shapes)):
            own += [s._replace(centre=s.centre + corner, variable=None, link=None) for s in theirs]
        for line in other.lines:
            start, control, end = (point + corner for point in (line.start, line.bend, line.end))
            self.lines.append(line._replace(start=start, control=control, end=end, link=None))
        self.texts += [text._replace(place=text.place + corner) for text in other.texts]
        self.reach(corner + other.size)

    def reach(self, corner: complex) -> None:
        self.size = complex(max(self.size.real, corner.real), max(self.size.imag, corner.imag))

    def to_svg(self, *, anchors: bool = False) -> str:
        """With `anchors`, variable i leads to "#variable-i", and a link has a class."""
        width, height = f"{self.size.real:.0f}", f"{self.size.imag:.0f}"
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" role="{"group" if anchors else "img"}" '
            f'aria-label="{as_html(self.description)}" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *map(_svg_shape, self.backdrops),
            *(_marked(_svg_line(line), line.link, None, anchors) for line in self.lines),
            *(_marked(_svg_shape(s), s.link, s.variable, anchors) for s in self.shapes),
            *map(_svg_text, self.texts),
        ]
        return "\n".join([*parts, "</svg>\n"])

    def to_dot(self) -> str:
        return "\n  ".join(_Dot(self).statements()) + "\n}\n"


def _marked(svg: str, link: tuple[int, int] | None, variable: int | None, anchors: bool) -> str:
    if anchors and link is not None:
        return '<g class="link-{}-{}">{}</g>'.format(*link, svg)
    if anchors and variable is not None:
        return f'<a href="#variable-{variable}">{svg}</a>'
    return svg


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _paint(role: str, colour: str) -> str:
    """Older programs do not read an opacity within a colour."""
    rgb, alpha = colour[: len("#rrggbb")], colour[len("#rrggbb") :]
    if colour == NO_COLOUR:
        return f'{role}="none"'
    return f'{role}="{rgb}"' + (f' {role}-opacity="{int(alpha, 16) / 255:.2f}"' if alpha else "")


def _svg_shape(shape: Shape) -> str:
    corner, size = shape.centre - shape.size / 2, shape.size
    radius = size.imag / 2 if shape.is_round else _CORNER * bool(shape.lines)
    box = (
        f'<rect x="{corner.real:.1f}" y="{corner.imag:.1f}" width="{size.real:.1f}" '
        f'height="{size.imag:.1f}" rx="{radius:.1f}" {_paint("fill", shape.fill)} '
        f"{_paint('stroke', shape.outline)}/>"
    )
    step = LINE_HEIGHT * shape.text_size * 1j
    first = shape.centre - step * (len(shape.lines) - 1) / 2
    texts = (
        Text(first + at * step, line, shape.text_size, "middle", shape.ink)
        for at, line in enumerate(shape.lines)
    )
    return box + "".join(map(_svg_text, texts))


def _svg_line(line: Line) -> str:
    dashes = f' stroke-dasharray="{_DASHES[line.style]}"' if _DASHES[line.style] else ""
    path = (
        f'<path d="M{_xy(line.start)}Q{_xy(line.bend)} {_xy(line.shaft_end)}" fill="none" '
        f'{_paint("stroke", line.colour)} stroke-width="{line.width:.2f}"{dashes}/>'
    )
    if not line.has_head:
        return path
    barb = line.heading * 1j * (_HEAD + line.width) / 2.5
    corners = " ".join(map(_xy, (line.end, line.shaft_end + barb, line.shaft_end - barb)))
    return f'{path}<polygon points="{corners}" {_paint("fill", line.colour)}/>'


def _svg_text(text: Text) -> str:
    weight = ' font-weight="bold"' if text.is_bold else ""
    return (
        f'<text x="{text.place.real:.1f}" y="{text.place.imag + _BASELINE * text.size:.1f}" '
        f'font-size="{text.size:g}" text-anchor="{text.anchor}" fill="{text.ink}"{weight}>'
        f"{as_html(text.text)}</text>"
    )


class _Dot:
    """Graphviz counts upward from the bottom, and gives sizes in inches."""

    _POINTS_PER_INCH = 72
    _USUAL_HEAD = 10  # points

    def __init__(self, drawing: Drawing) -> None:
        self._drawing = drawing

    def statements(self) -> Iterator[str]:
        drawing = self._drawing
        yield "digraph drawing {"
        yield (
            "graph [layout=nop2, notranslate=true, overlap=true, outputorder=edgesfirst, "
            f'bb="0,0,{_xy(drawing.size)}"];'
        )
        yield 'node [fontname="Helvetica", fixedsize=shape, margin=0, penwidth=0.8];'
        yield 'origin [pos="0,0", label="", shape=none, width=0, height=0];'
        for at, shape in enumerate((*drawing.backdrops, *drawing.shapes)):
            yield self._shape(f"s{at}" if shape.variable is None else f"v{shape.variable}", shape)
        yield from (self._text(f"t{at}", text) for at, text in enumerate(drawing.texts))
        yield from map(self._line, drawing.lines)

    def _at(self, point: complex) -> str:
        return _xy(complex(point.real, self._drawing.size.imag - point.imag))

    def _box(self, centre: complex, size: complex) -> str:
        inches = size / self._POINTS_PER_INCH
        return f'pos="{self._at(centre)}", width={inches.real:.3f}, height={inches.imag:.3f}'

    def _shape(self, name: str, shape: Shape) -> str:
        form = "ellipse" if shape.is_round else "box"
        style = "filled,rounded" if shape.lines else "filled"
        label = r"\n".join(map(as_dot_text, shape.lines))
        return (
            f'{name} [{self._box(shape.centre, shape.size)}, shape={form}, style="{style}", '
            f'fillcolor="{shape.fill}", color="{shape.outline}", fontcolor="{shape.ink}", '
            f'fontsize={shape.text_size:g}, label="{label}"];'
        )

    def _text(self, name: str, text: Text) -> str:
        """In a box of ample width, against one of whose sides it is set."""
        width = 2 * text_width(text.text, text.size)
        side, ending = {"start": (1, r"\l"), "middle": (0, ""), "end": (-1, r"\r")}[text.anchor]
        box = self._box(text.place + side * width / 2, complex(width, text.size))
        font = "Helvetica-Bold" if text.is_bold else "Helvetica"
        return (
            f'{name} [{box}, shape=none, fontname="{font}", fontcolor="{text.ink}", '
            f'fontsize={text.size:g}, label="{as_dot_text(text.text)}{ending}"];'
        )

    def _line(self, line: Line) -> str:
        start, end = line.start, line.shaft_end
        cubic = start, (start + 2 * line.bend) / 3, (end + 2 * line.bend) / 3, end
        tip = f"e,{self._at(line.end)} " if line.has_head else ""
        ends = "origin -> origin" if line.link is None else "v{} -> v{}".format(*line.link)
        head = f"arrowsize={_HEAD / self._USUAL_HEAD}" if line.has_head else "dir=none"
        return (
            f'{ends} [color="{line.colour}", style={line.style}, penwidth={line.width:.2f}, '
            f'{head}, pos="{tip}{" ".join(map(self._at, cubic))}"];'
        )
