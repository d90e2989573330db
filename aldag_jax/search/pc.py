"""PC-stable, with the G² test."""

import itertools
from collections.abc import Iterator

from aldag_jax.progress import progress
from aldag_jax.search import bits
from aldag_jax.search.budget import MOST_CELLS
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts
from aldag_jax.search.patterns import Pattern

_ALPHA = 0.05
_FIRST_ROUND = 4
_LARGEST_ROUND = 256

Pair = tuple[int, int]


def pc_stable(counts: Counts, constraints: Constraints) -> Pattern:
    neighbours, separations = _skeleton(counts, constraints)
    pattern = Pattern(neighbours, constraints)
    colliders = [
        (separations[pair][1], middle, pair)
        for middle, near in enumerate(neighbours)
        for pair in pattern.apart(near)
        if pair in separations and not separations[pair][0] >> middle & 1
    ]
    # Rounded, so that p-values that differ by noise alone are taken in column order.
    for _, middle, pair in sorted(colliders, key=lambda c: (round(c[0], 10), c[1:])):
        pattern.orient(pair, middle)
    pattern.apply_meek_rules()
    return pattern


def _skeleton(
    counts: Counts, constraints: Constraints
) -> tuple[list[int], dict[Pair, tuple[int, float]]]:
    """The adjacencies, and for each separated pair its separating set and p-value."""
    neighbours = [a | b for a, b in zip(constraints.allowed, bits.transposed(constraints.allowed))]
    kept = [a | b for a, b in zip(constraints.required, bits.transposed(constraints.required))]
    separations: dict[Pair, tuple[int, float]] = {}
    size = 0
    while any(near.bit_count() > size for near in neighbours):
        untested = {
            (a, b): _conditioning_sets(counts, a, b, neighbours[a], neighbours[b], size)
            for a, near in enumerate(neighbours)
            for b in bits.members(near & ~kept[a])
            if a < b
        }
        # Tests go in growing rounds: large batches, yet little work past the first separation.
        n_tests = _FIRST_ROUND
        with progress(f"Independence tests given {size}", len(untested)) as advance:
            while untested:
                tests = [
                    (pair, given)
                    for pair, sets in untested.items()
                    for given in itertools.islice(sets, n_tests)
                ]
                for (pair, given), p_value in zip(tests, _p_values(counts, tests)):
                    if p_value > _ALPHA and pair not in separations:
                        separations[pair] = given, p_value
                        neighbours[pair[0]] &= ~(1 << pair[1])
                        neighbours[pair[1]] &= ~(1 << pair[0])
                remaining = {pair: untested[pair] for pair, _ in tests if pair not in separations}
                advance(len(untested) - len(remaining))
                untested, n_tests = remaining, min(4 * n_tests, _LARGEST_ROUND)
        size += 1
    return neighbours, separations


def _conditioning_sets(
    counts: Counts, a: int, b: int, near_a: int, near_b: int, size: int
) -> Iterator[int]:
    pair = 1 << a | 1 << b
    for near in (near_a & ~pair, near_b & ~pair):
        smallest = sorted(bits.members(near), key=counts.n_levels.__getitem__)[:size]
        if counts.size(bits.mask_of(smallest) | pair) <= MOST_CELLS:
            sets = map(bits.mask_of, itertools.combinations(bits.members(near), size))
            yield from (given for given in sets if counts.size(given | pair) <= MOST_CELLS)


def _p_values(counts: Counts, tests: list[tuple[Pair, int]]) -> list[float]:
    from scipy.special import chdtrc

    tables = [(g | 1 << a | 1 << b, g, g | 1 << a, g | 1 << b) for (a, b), g in tests]
    sums = counts.xlogx(itertools.chain.from_iterable(tables))
    statistics = [max(0, 2 * (sums[ab] + sums[g] - sums[a] - sums[b])) for ab, g, a, b in tables]
    freedoms = [
        (counts.n_levels[a] - 1) * (counts.n_levels[b] - 1) * counts.size(given)
        for (a, b), given in tests
    ]
    return chdtrc(freedoms, statistics).tolist()
