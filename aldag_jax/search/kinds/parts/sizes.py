"""How many families there are, and how large, in Python integers."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.data.variables import Variable
from aldag_jax.model.scores import MOST_SITUATIONS_TO_MERGE
from aldag_jax.search.counts import bits
from aldag_jax.search.counts.tables import Sample
from aldag_jax.search.kinds.parts.boxes import Axis


class Volume(NamedTuple):
    n_families: int
    cells: int
    terms: int  # what merging computes, up to a factor


def volume(sample: Sample, required: Sequence[int], allowed: Sequence[int], k: int) -> Volume:
    """Of every parent set of at most k between `required` and `allowed`."""
    n_families = cells = terms = 0
    for child, (fixed, free) in enumerate(zip(required, allowed)):
        levels = tuple(sorted([sample.n_levels[parent] for parent in bits.members(free & ~fixed)]))
        number, situations, pairs = (
            _sum_of_products(levels, power, k - fixed.bit_count()) * sample.size(fixed) ** power
            for power in (0, 1, 2)
        )
        n_families += number
        cells += situations * sample.n_levels[child]
        terms += pairs * (sample.n_levels[child] + 3)
    return Volume(n_families, cells, terms)


def tree_volume(
    variables: Sequence[Variable], required: Sequence[int], allowed: Sequence[int], k: int
) -> tuple[int, int]:
    """Under the Bayes score, up to factors: what the trees compute, and what the merges do."""
    axes, boxes, terms = list(map(Axis.of, variables)), 0, 0
    for child, (fixed, free) in enumerate(zip(required, allowed)):
        given, others = ([axes[v] for v in bits.members(m)] for m in (fixed, free & ~fixed))
        most, n_levels = k - len(given), axes[child].n_levels
        number = _sum_of_products(tuple(sorted(axis.size[0] for axis in others)), 1, most)
        boxes += number * math.prod(3 * axis.size[0] for axis in given) * (n_levels + 2 * k)
        start = math.prod(axis.n_levels for axis in given)
        levels = tuple(sorted(axis.n_levels for axis in others))
        terms += _small_squares(start, levels, most) * (n_levels + 3)
    return boxes, terms


@functools.lru_cache(maxsize=4096)
def _small_squares(start: int, levels: tuple[int, ...], most: int) -> int:
    """Σ situations², over the sets of at most `most` more parents that can be merged."""
    found = Counter({(0, start): 1} if start <= MOST_SITUATIONS_TO_MERGE else {})
    for n in levels:
        found += {
            (s + 1, m * n): c
            for (s, m), c in found.items()
            if s < most and m * n <= MOST_SITUATIONS_TO_MERGE
        }
    return sum(count * m * m for (_, m), count in found.items())


@functools.lru_cache(maxsize=4096)
def _sum_of_products(values: tuple[int, ...], power: int, most: int) -> int:
    """Over all the subsets of at most `most` values, each raised to the power."""
    by_size = [1] + [0] * min(most, len(values))
    for value in values:
        by_size = [1, *(same + fewer * value**power for same, fewer in zip(by_size[1:], by_size))]
    return sum(by_size)
