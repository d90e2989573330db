"""Sizing a search with Python integers, before anything is counted or allocated."""

from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.errors import BudgetError, listing
from aldag_jax.kernels.runtime import size_text
from aldag_jax.model.scores import Score
from aldag_jax.search.counts import bits
from aldag_jax.search.counts.tables import Counts, Sample
from aldag_jax.search.families.family import MOST_CELLS, MOST_SITUATIONS, Constraints, family_fits
from aldag_jax.search.families.sizes import volume
from aldag_jax.search.orders.blocks import split_blocks
from aldag_jax.search.orders.subsets import block_cost

DEFAULT_TIME_LIMIT = 3600.0
AUTO_SECONDS = 120.0

# Measured on two CPU cores. They are fixed, so that `auto` chooses alike on every machine.
_SECONDS_PER_FAMILY = 6e-6
_SECONDS_PER_TERM = 2e-9
_BYTES_PER_FAMILY = 300
_BYTES_PER_CELL = 128


class Estimate(NamedTuple):
    seconds: float
    bytes: float
    n_families: int


def widest_parents(
    sample: Sample, required: Sequence[int], allowed: Sequence[int], k: int
) -> list[int]:
    """For each variable, the parent set with the most situations."""
    result = []
    for fixed, free in zip(required, allowed):
        widest = sorted(bits.members(free & ~fixed), key=lambda v: -sample.n_levels[v])
        result.append(fixed | bits.mask_of(widest[: k - fixed.bit_count()]))
    return result


def check_largest_family(
    counts: Counts, required: Sequence[int], allowed: Sequence[int], k: int
) -> None:
    names, sample = counts.data.columns, counts.sample()
    for child, parents in enumerate(widest_parents(sample, required, allowed, k)):
        n_situations, n_levels = sample.size(parents), sample.n_levels[child]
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
    counts: Counts, score: Score, required: Sequence[int], allowed: Sequence[int], k: int
) -> Estimate:
    """The cost of staging every parent set of at most k between `required` and `allowed`."""
    n_families, cells, terms = volume(counts.sample(), required, allowed, k)
    # Families over the same variables have one table.
    n_tables = n_families / max(1, min(k + 1, sum(map(int.bit_count, allowed)) / len(allowed)))
    seconds = (
        n_families * _SECONDS_PER_FAMILY
        + terms * _SECONDS_PER_TERM
        + n_tables * counts.seconds_per_table(cells / n_families)
    )
    return Estimate(seconds, n_families * _BYTES_PER_FAMILY, n_families)


def estimate_search(
    counts: Counts, score: Score, constraints: Constraints, k: int, combine: str = "best"
) -> Estimate:
    """The cost of every family and every order. Required edges only make it smaller."""
    seconds, n_bytes, n_families = estimate_families(
        counts, score, constraints.required, constraints.allowed, k
    )
    for block in split_blocks(constraints.before):
        time, memory = block_cost(len(block), combine)
        seconds, n_bytes = seconds + time, n_bytes + memory
    return Estimate(seconds, n_bytes, n_families)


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
