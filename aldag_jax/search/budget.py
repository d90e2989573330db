"""Sizing a search with Python integers, before anything is counted or allocated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.errors import BudgetError, listing
from aldag_jax.kernels.runtime import size_text
from aldag_jax.search import bits
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts

MOST_SITUATIONS = 2**14
MOST_CELLS = 2**22
DEFAULT_TIME_LIMIT = 3600.0
AUTO_SECONDS = 120.0

# Measured on two CPU cores. They are fixed, so that `auto` chooses alike on every machine.
_SECONDS_PER_FAMILY = 5e-5
_SECONDS_PER_DELTA_TERM = 8e-9
_SECONDS_PER_TRANSITION = 1.5e-7
_BYTES_PER_FAMILY = 900
_BYTES_PER_STATE = 48
_BYTES_PER_TRANSITION = 4
_BYTES_PER_CELL = 128


class Estimate(NamedTuple):
    seconds: float
    bytes: float
    n_families: int


def family_fits(n_situations: int, n_levels: int) -> bool:
    return n_situations <= MOST_SITUATIONS and n_situations * n_levels <= MOST_CELLS


def widest_parents(
    counts: Counts, required: Sequence[int], allowed: Sequence[int], k: int
) -> list[int]:
    """For each variable, the parent set with the most situations."""
    result = []
    for fixed, free in zip(required, allowed):
        widest = sorted(bits.members(free & ~fixed), key=lambda v: -counts.n_levels[v])
        result.append(fixed | bits.mask_of(widest[: k - fixed.bit_count()]))
    return result


def check_largest_family(
    counts: Counts, required: Sequence[int], allowed: Sequence[int], k: int
) -> None:
    names = counts.data.columns
    for child, parents in enumerate(widest_parents(counts, required, allowed, k)):
        n_situations, n_levels = counts.size(parents), counts.n_levels[child]
        needed = _BYTES_PER_CELL * n_situations * n_levels
        if not family_fits(n_situations, n_levels) or needed > counts.runtime.memory:
            raise BudgetError(
                f"With k = {k}, {names[child]!r} could have the parents "
                f"{listing(names[parent] for parent in bits.members(parents))}: {n_situations:,} "
                f"situations and {n_situations * n_levels:,} cells. That family is too large; the "
                f"limits are {MOST_SITUATIONS:,} situations, {MOST_CELLS:,} cells and "
                f"{size_text(counts.runtime.memory)} of memory. Lower k, merge levels with recode "
                "or bins, or leave out the columns with the most levels."
            )


def estimate_families(
    counts: Counts, required: Sequence[int], allowed: Sequence[int], k: int, *, shared: bool = True
) -> Estimate:
    """The cost of staging every parent set of at most k between `required` and `allowed`.

    Families over the same variables have one table. Screened families are seldom so `shared`.
    """
    n_families = cells = terms = 0
    for child, (fixed, free) in enumerate(zip(required, allowed)):
        levels = [counts.n_levels[parent] for parent in bits.members(free & ~fixed)]
        number, situations, pairs = (
            _sum_of_products([n**power for n in levels], k - fixed.bit_count())
            * counts.size(fixed) ** power
            for power in (0, 1, 2)
        )
        n_families += number
        cells += situations * counts.n_levels[child]
        terms += pairs * (counts.n_levels[child] + 3)
    per_table = min(k + 1, sum(map(int.bit_count, allowed)) / len(allowed)) if shared else 1
    n_tables = n_families / max(1, per_table)
    seconds = (
        n_families * _SECONDS_PER_FAMILY
        + terms * _SECONDS_PER_DELTA_TERM / counts.runtime.batch_factor**0.5
        + n_tables * counts.seconds_per_table(cells / n_families)
    )
    return Estimate(seconds, n_families * _BYTES_PER_FAMILY + 2 * cells, n_families)


def _sum_of_products(values: Sequence[int], most: int) -> int:
    """Over all the subsets of at most `most` values."""
    by_size = [1] + [0] * min(most, len(values))
    for value in values:
        by_size = [1, *(same + fewer * value for same, fewer in zip(by_size[1:], by_size))]
    return sum(by_size)


def _state_cost(n_variables: int) -> tuple[float, float]:
    transitions = n_variables / 2
    return (
        transitions * _SECONDS_PER_TRANSITION,
        _BYTES_PER_STATE + transitions * _BYTES_PER_TRANSITION,
    )


def estimate_search(
    counts: Counts, constraints: Constraints, k: int, blocks: Sequence[Sequence[int]]
) -> Estimate:
    """The cost of every family and every order. Required edges only make it smaller."""
    seconds, n_bytes, n_families = estimate_families(
        counts, constraints.required, constraints.allowed, k
    )
    for block in blocks:
        n_states = math.ldexp(1, min(len(block), 900))
        time, memory = _state_cost(len(block))
        seconds, n_bytes = seconds + n_states * time, n_bytes + n_states * memory
    return Estimate(seconds, n_bytes, n_families)


def most_states(counts: Counts, seconds: float) -> int:
    time, memory = _state_cost(min(len(counts.n_levels), 24))
    return max(2, int(min(seconds / time, counts.runtime.memory / memory)))


def duration_text(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} seconds"


def check_estimate(method: str, estimate: Estimate, memory: int, seconds: float) -> None:
    if estimate.seconds > seconds or estimate.bytes > memory:
        other = "" if method == "local" else "use method='local', "
        raise BudgetError(
            f"Method {method!r} would score up to {estimate.n_families:,} families and need about "
            f"{duration_text(estimate.seconds)} and {size_text(estimate.bytes)} of memory; the "
            f"budget is {duration_text(seconds)} and {size_text(memory)}. Lower k, {other}add "
            "tiers, pick fewer columns, or raise time_limit and memory."
        )
