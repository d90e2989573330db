"""The network: a link's width is its strength, its colour its sign, and a number its finding."""

import functools
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aldag_jax.data.item_scales import Scales
from aldag_jax.data.phrases import question_words, rising_level
from aldag_jax.data.privacy import fewest_rows_shown
from aldag_jax.data.variables import Variable
from aldag_jax.markup import visible
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.sentences import TOO_FEW
from aldag_jax.model.skips import skip_arcs
from aldag_jax.views.colours import hue, tint
from aldag_jax.views.networks import layout
from aldag_jax.views.networks.drawing import (
    FAINT_INK,
    INK,
    LINE_HEIGHT,
    Drawing,
    Line,
    Shape,
    Text,
    text_width,
)
from aldag_jax.views.networks.legend import add_legend, finding_mark
from aldag_jax.views.networks.links import SKIP, Link, as_matrix, likely_links, links_of_group
from aldag_jax.views.text import wrapped


class _Measures(NamedTuple):
    """In points, for a picture of up to so many variables."""

    most_variables: float
    text_size: int
    letters: int  # on a line of a name
    space: int  # around a variable
    space_in_scale: int
    widest_link: float
    fades: bool = False  # weak links, of which there are too many to see past


_MEASURES = (
    _Measures(12, 13, 20, 76, 40, 7),
    _Measures(48, 13, 14, 50, 30, 5.5),
    _Measures(np.inf, 10, 14, 22, 13, 5, fades=True),
)
_PADDING, _MARGIN = 8 + 5j, 8 + 8j  # within a variable's box, and around a scale or the picture
_LONGEST_QUESTION, _LONGEST_LEVEL = 60, 26  # characters, in a box
_MOST_ALONE = 48  # variables in no scale; more are gathered by their links, or they make a thicket
_THINNEST = 0.4
_WEAKEST_WIDEST = 0.3  # the strength that gets the full width, if no link is stronger
_PLAIN_FILL, _TINT, _BACKDROP_OPACITY = "#f4f4f4", 0.28, "14"
_BENDS = (0, 0.12, -0.12, 0.25, -0.25, 0.42, -0.42)  # that are tried, as shares of a link's length
_LONGEST_BENT = 200  # a longer link bends only as far as one of this length
_FAINTEST = 0.25
_ALONG = np.linspace(0, 1, 65)[:, None]  # the places on a link that are looked at
_CLEARANCE = 5 + 5j
_WIDEST_ROW = 1500  # of the groups' pictures
_HEADING = 26


class Map:
    """The variables at their places, for any links to be drawn between."""

    def __init__(
        self,
        variables: Sequence[Variable],
        links: Sequence[Link],
        scales: Scales,
        has_signs: bool = True,
    ) -> None:
        self._measures = next(own for own in _MEASURES if len(variables) <= own.most_variables)
        self._labels = self._labels_of(variables, has_signs)
        size = self._measures.text_size
        widths = [max(text_width(line, size) for line in own) for own in self._labels]
        heights = [len(own) * LINE_HEIGHT * size for own in self._labels]
        self._sizes = np.array(widths) + 1j * np.array(heights) + _PADDING
        self._scales = scales
        self._strongest = max([_WEAKEST_WIDEST, *(link.strength for link in links)])
        self._place(as_matrix(links, len(variables)))

    def _labels_of(self, variables: Sequence[Variable], has_signs: bool) -> list[list[str]]:
        """A few variables have room for their questions too."""
        labels = []
        for variable, words in zip(variables, question_words(variables).values()):
            texts = [variable.title]
            if self._measures is _MEASURES[0] and words != variable.title and not variable.label:
                texts.append(textwrap.shorten(words, _LONGEST_QUESTION, placeholder=" …"))
            if has_signs and (level := rising_level(variable)) is not None:
                texts.append(f"({textwrap.shorten(str(level), _LONGEST_LEVEL, placeholder=' …')})")
            letters = self._measures.letters
            labels.append([line for text in texts for line in wrapped(visible(text), letters)])
        return labels

    def _place(self, strengths: layout.Strengths) -> None:
        """First within each scale, and then the scales as wholes among the other variables."""
        measures, named = self._measures, list(self._scales.items())
        alone = sorted(set(range(len(strengths))).difference(*self._scales.values()))
        if len(alone) > _MOST_ALONE:
            named += [("", own) for own in layout.clusters(strengths, alone)]
            alone = []
        self._centres = np.zeros(len(strengths), complex)
        sizes = []
        for name, own in named:
            spaced = self._sizes[own] + measures.space_in_scale * (1 + 1j)
            centres = layout.within_a_scale(spaced, strengths[np.ix_(own, own)])
            corner, size = layout.extent(centres, self._sizes[own] + _MARGIN)
            heading = complex(text_width(name, measures.text_size), measures.text_size) + _MARGIN
            heading *= bool(name)
            self._centres[own] = centres - corner - size / 2 + heading.imag / 2 * 1j
            sizes.append(complex(max(size.real, heading.real), size.imag + heading.imag))
        parts = [*(own for _, own in named), *([at] for at in alone)]
        self._frames = np.array([*sizes, *self._sizes[alone]])
        spaced = self._frames + measures.space * (1 + 1j)
        middles = layout.arranged(spaced, layout.between(strengths, parts))
        corner, self._size = layout.extent(middles, self._frames + 4 * _MARGIN)
        self._middles = middles - corner
        for own, middle in zip(parts, self._middles):
            self._centres[own] += middle

    def drawn(self, links: Sequence[Link], description: str, without: int | None = None) -> Drawing:
        drawing, size = Drawing(description, self._size), self._measures.text_size
        fills: dict[int, str] = {}
        for number, (name, own) in enumerate(self._scales.items()):
            middle, frame = self._middles[number], self._frames[number]
            drawing.backdrops.append(Shape(middle, frame, hue(number) + _BACKDROP_OPACITY))
            top = middle - 1j * (frame.imag - size - _MARGIN.imag) / 2
            drawing.texts.append(Text(top, name, size, "middle", is_bold=True))
            fills |= dict.fromkeys(own, tint(hue(number), _TINT))
        for at, (centre, box, label) in enumerate(zip(self._centres, self._sizes, self._labels)):
            if at != without:
                fill = fills.get(at, _PLAIN_FILL)
                drawing.shapes.append(Shape(centre, box, fill, FAINT_INK, label, size, variable=at))
        for link in sorted(links, key=lambda link: link.strength):
            self._add_link(drawing, link)
        return drawing

    def width_of(self, strength: float) -> float:
        return max(_THINNEST, self._measures.widest_link * strength / self._strongest)

    def _add_link(self, drawing: Drawing, link: Link) -> None:
        """Bent, if it then passes behind fewer variables."""
        start, end = self._centres[list(link.arc)]
        sideways = 1j * (end - start) * min(1, _LONGEST_BENT / abs(end - start))
        controls = (start + end) / 2 + sideways * np.array(_BENDS)
        curves = _on_curve(start, controls, end, _ALONG)
        offsets, half = curves[..., None] - self._centres, (self._sizes + _CLEARANCE) / 2
        is_inside = (abs(offsets.real) < half.real) & (abs(offsets.imag) < half.imag)
        chosen = int(is_inside.any(axis=0).sum(axis=1).argmin())
        control, is_inside = controls[chosen], is_inside[:, chosen]
        if link.is_directed:  # its head must show, so it stops at the box
            reached = _ALONG[is_inside[:, link.arc[1]].argmax(), 0]
            control, end = (
                start + reached * (control - start),
                _on_curve(start, control, end, reached),
            )
        colour, style, _ = link.look
        if self._measures.fades and not link.findings:
            opacity = np.clip((link.strength / _WEAKEST_WIDEST) ** 2, _FAINTEST, 1)
            colour += f"{round(255 * opacity):02x}"
        width = 1.0 if link.look is SKIP else self.width_of(link.strength)
        drawing.lines.append(
            Line(start, end, colour, width, style, control, link.is_directed, link.arc)
        )
        if link.findings:
            mark = finding_mark(0, link.findings, self._measures.text_size - 2)
            place = _roomiest(curves[:, chosen], mark.size, drawing)
            drawing.shapes.append(mark._replace(centre=place, link=link.arc))


def _roomiest(curve: layout.Points, size: complex, drawing: Drawing) -> complex:
    """The place that is furthest from covering anything, and of the clear ones the most central."""
    boxes = [(shape.centre, shape.size) for shape in drawing.shapes]
    boxes += [(own.place, text_width(own.text, own.size) + own.size * 1j) for own in drawing.texts]
    centres, sizes = np.array(boxes).T
    offsets, reach = curve[:, None] - centres, (sizes + size) / 2
    room = np.maximum(abs(offsets.real) - reach.real, abs(offsets.imag) - reach.imag).min(axis=1)
    off_centre = abs(_ALONG[:, 0] - 1 / 2)
    return curve[np.lexsort([off_centre, -room.clip(max=_CLEARANCE.real).round()])[0]]


def _on_curve(start: complex, control: np.ndarray, end: complex, share: np.ndarray) -> np.ndarray:
    return (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end


class Networks:
    """A posterior's network, and those of its groups, in one layout."""

    def __init__(self, results: Results, scales: Scales) -> None:
        variables = results.network.variables
        self._results = results
        self._skips = [Link(arc, _WEAKEST_WIDEST, SKIP) for arc in skip_arcs(variables)]
        self._links = [*likely_links(results), *self._skips]
        self._map = Map(variables, self._links, scales)

    def whole(self) -> Drawing:
        drawing = self._map.drawn(self._links, "The network of likely links")
        add_legend(drawing, self._links, self._map.width_of)
        return drawing

    @functools.cached_property
    def by_group(self) -> list[Drawing]:
        groups, by = self._results.groups, self._results.by
        assert by is not None
        sizes = self._results.network.families[by].seen.ravel()
        drawings, fewest_rows = [], fewest_rows_shown(self._results.network.notes)
        for at, (level, n_rows) in enumerate(zip(groups.levels, sizes[sizes > 0])):
            links = links_of_group(self._results, at)
            links += [own for own in self._skips if by not in own.arc]
            size = f"{round(n_rows):,} rows" if n_rows >= fewest_rows else TOO_FEW
            heading = f"{groups.title}: {level} ({size})"
            drawing = Drawing(heading, complex(text_width(heading, 16), 0) + 2 * _MARGIN)
            drawing.texts.append(Text(_MARGIN + 6j, heading, 15, ink=INK, is_bold=True))
            drawing.include(self._map.drawn(links, heading, by), _HEADING * 1j)
            add_legend(drawing, links, self._map.width_of)
            drawings.append(drawing)
        return drawings

    def side_by_side(self) -> Drawing:
        parts = self.by_group
        width, height = max(own.size.real for own in parts), max(own.size.imag for own in parts)
        n_across = 3 if len(parts) % 3 == 0 and 3 * width <= _WIDEST_ROW else 2
        drawing = Drawing("The network of each group")
        for at, part in enumerate(parts):
            row, column = divmod(at, n_across)
            drawing.include(part, complex(column * width, row * height))
        return drawing
