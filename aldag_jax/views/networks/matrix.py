"""The links as half a matrix. Each name on the diagonal heads both a row and a column."""

import itertools
from collections.abc import Sequence

import numpy as np

from aldag_jax.data.item_scales import Scales
from aldag_jax.model.reading.results import Results
from aldag_jax.views.colours import hue
from aldag_jax.views.networks import layout
from aldag_jax.views.networks.drawing import INK, NO_COLOUR, Drawing, Line, Shape, Text, text_width
from aldag_jax.views.networks.legend import Entry, add_entries
from aldag_jax.views.networks.links import NEGATIVE, Link, as_matrix, likely_links, looks_among

# In points, by the most variables: a cell, and the text.
_MEASURES = {12: (30 + 30j, 13), 48: (16 + 16j, 12), np.inf: (6.5 + 9.5j, 9)}
_MARGIN = 8
_RULED_EVERY, _MOST_ALL_RULED = 5, 48  # variables that are in no scale
_RULE, _BAND_OPACITY = "#d9d9d9", "22"
_WEAKEST_FULL = 0.3  # the strength that fills a cell, if no link is stronger


def matrix_drawing(results: Results, scales: Scales) -> Drawing:
    variables, links = results.network.variables, likely_links(results)
    cell, text_size = next(own for most, own in _MEASURES.items() if len(variables) <= most)
    blocks = _blocks(links, scales, len(variables))
    order = list(itertools.chain(*blocks))
    drawing = Drawing("The likely links as a matrix")

    def corner(column: float, row: float) -> complex:
        return complex(_MARGIN + column * cell.real, _MARGIN + row * cell.imag)

    def write(place: complex, text: str, size: float, is_bold: bool = False) -> float:
        drawing.texts.append(Text(place, text, size, is_bold=is_bold))
        drawing.reach(end := place + text_width(text, size * (1.1 if is_bold else 1)) + _MARGIN)
        return end.real

    ends = [
        write(corner(at, at + 0.5) + 2, variables[v].title, text_size) for at, v in enumerate(order)
    ]
    bounds = list(itertools.accumulate(map(len, blocks), initial=0))
    for first, last in itertools.pairwise(bounds):
        drawing.lines.append(Line(corner(0, last), corner(last, last), _RULE, 0.6))
        drawing.lines.append(Line(corner(first, first), corner(first, len(order)), _RULE, 0.6))
    for number, (name, first, last) in enumerate(zip(scales, bounds, bounds[1:])):
        low, high = corner(first, first), corner(last, last)
        drawing.backdrops.append(Shape((low + high) / 2, high - low, hue(number) + _BAND_OPACITY))
        height = ((low + high) / 2).imag
        write(complex(max(ends[first:last]), height), name, text_size + 3, is_bold=True)
    drawing.reach(corner(len(order), len(order)) + _MARGIN * 1j)

    strongest = max([_WEAKEST_FULL, *(link.strength for link in links)])
    for link in links:
        column, row = sorted(map(order.index, link.arc))
        middle = corner(column + 0.5, row + 0.5)
        side = cell.real * (link.strength / strongest) ** 0.5
        drawing.shapes.append(_spot(link, middle, side))
        if link.findings:
            drawing.shapes.append(Shape(middle, cell + 2 + 2j, NO_COLOUR, INK))
    add_entries(drawing, _key(links))
    return drawing


def _blocks(links: Sequence[Link], scales: Scales, n: int) -> list[list[int]]:
    """The scales; and then the other variables, with linked ones near each other."""
    from scipy.cluster import hierarchy

    others = sorted(set(range(n)).difference(*scales.values()))
    if len(others) > min(_MEASURES):
        apart = layout.distances(as_matrix(links, n))[np.ix_(others, others)]
        pairs = apart[np.triu_indices(len(others), 1)]
        tree = hierarchy.linkage(pairs, "average", optimal_ordering=True)
        others = [others[at] for at in hierarchy.leaves_list(tree)]
    step = 1 if len(others) <= _MOST_ALL_RULED else _RULED_EVERY
    runs = (others[at : at + step] for at in range(0, len(others), step))
    return [*scales.values(), *runs]


def _spot(link: Link, middle: complex, side: float) -> Shape:
    """A negative link is round, so that it shows in grey too."""
    return Shape(middle, side * (1 + 1j), link.look.colour, is_round=link.look is NEGATIVE)


def _key(links: Sequence[Link]) -> list[Entry]:
    examples = {link.look: link for link in links}
    looks = looks_among(examples)
    entries: list[Entry] = [(_spot(examples[look], 0, 10), look.meaning) for look in looks]
    if any(link.findings for link in links):
        entries.append((Shape(0, 12 + 12j, NO_COLOUR, INK), "has a finding"))
    return [*entries, (Shape(0, 4 + 4j, INK), "area shows strength")] if links else []
