"""Sizing a search with Python integers, before anything is counted or allocated."""

from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.errors import BudgetError, listing
from aldag_jax.kernels.runtime import size_text
from aldag_jax.model.scores import MOST_SITUATIONS_TO_MERGE, Bayes, Score
from aldag_jax.search.counts import bits
from aldag_jax.search.counts.families import MOST_CELLS, MOST_SITUATIONS, family_fits
from aldag_jax.search.counts.tables import Counts, Sample
from aldag_jax.search.families.rules import Constraints
from aldag_jax.search.kinds.parts.boxes import Axis, tree_size
from aldag_jax.search.kinds.parts.sizes import tree_volume, volume
from aldag_jax.search.kinds.tree import bytes_per_node
from aldag_jax.search.orders.blocks import split_blocks
from aldag_jax.search.orders.subsets import block_cost

DEFAULT_TIME_LIMIT = 3600.0
AUTO_SECONDS = 120.0
STAGING_SECONDS = 60.0  # beyond which MCMC screens the families

# Measured on two CPU cores. They are fixed, so that `auto` chooses alike on every machine.
_SECONDS_PER_FAMILY = 6e-6
_SECONDS_PER_TERM = 2e-9
_MOST_LOCAL_STAGING, _LOCAL_SECONDS_PER_VARIABLE = 6.0, 0.1
_BYTES_PER_FAMILY = 300
_BYTES_PER_CELL = 128
_BYTES_PER_CUT = 256
_SECONDS_PER_BOX_TERM = 1.4e-9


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
    counts: Counts,
    score: Score,
    required: Sequence[int],
    allowed: Sequence[int],
    k: int,
    cut: Sequence[int] | None = None,
) -> None:
    """`cut` are the parents that a tree must cut, where those are not the `required` ones."""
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
    if isinstance(score, Bayes) and "tree" in score.staging:
        _check_largest_tree(counts, required, allowed, k, required if cut is None else cut)


def _check_largest_tree(
    counts: Counts, required: Sequence[int], allowed: Sequence[int], k: int, cut: Sequence[int]
) -> None:
    axes, names = list(map(Axis.of, counts.data.variables)), counts.data.columns
    for child, (fixed, free) in enumerate(zip(required, allowed)):
        widest = sorted(bits.members(free & ~fixed), key=lambda v: -sum(axes[v].size))
        parents = sorted([*bits.members(fixed), *widest[: k - fixed.bit_count()]])
        n_nodes, n_cuts = tree_size(
            tuple(axes[v]._replace(required=bool(cut[child] >> v & 1)) for v in parents)
        )
        needed = 4 * n_nodes * bytes_per_node(axes[child].n_levels) + _BYTES_PER_CUT * n_cuts
        if needed > counts.runtime.memory:
            raise BudgetError(
                f"With k = {k}, {names[child]!r} could have the parents "
                f"{listing(names[parent] for parent in parents)}. The search for its tree would "
                f"need {size_text(needed)}; the budget is {size_text(counts.runtime.memory)}. "
                "Lower k, merge levels with recode or bins, leave 'tree' out of staging, or "
                "raise memory."
            )


def check_some_staging(
    counts: Counts, score: Score, required: Sequence[int], imposed: Sequence[int], k: int
) -> None:
    """Where a method may be held to some of the `imposed` parents, they need a staging."""
    if isinstance(score, Bayes) and score.staging == ("merge",):
        sizes = list(
            map(counts.sample().size, widest_parents(counts.sample(), required, imposed, k))
        )
        if max(sizes) > MOST_SITUATIONS_TO_MERGE:
            raise BudgetError(
                f"{counts.data.columns[sizes.index(max(sizes))]!r} could be given parents with "
                f"{max(sizes):,} situations, and the Bayes score merges at most "
                f"{MOST_SITUATIONS_TO_MERGE}. Add 'table' or 'tree' to staging, or lower k."
            )


def estimate_families(
    counts: Counts,
    score: Score,
    required: Sequence[int],
    allowed: Sequence[int],
    k: int,
    summed: bool = False,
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
    if isinstance(score, Bayes):
        boxes, merged = tree_volume(counts.data.variables, required, allowed, k)
        staging = boxes * _SECONDS_PER_BOX_TERM * (1 + summed) * ("tree" in score.staging)
        staging += merged * _SECONDS_PER_TERM * ("merge" in score.staging)
        # Fractional counts cannot look their likelihoods up.
        seconds += staging * (1 if counts.whole else 3) - terms * _SECONDS_PER_TERM
    return Estimate(seconds, n_families * _BYTES_PER_FAMILY, n_families)


def estimate_orders(constraints: Constraints, *passes: str) -> Estimate:
    """The cost of combining over every order, once in each of these ways."""
    blocks = split_blocks(constraints.before)
    costs = [[block_cost(len(block), combine) for block in blocks] for combine in passes]
    seconds = sum(time for own in costs for time, _ in own)
    return Estimate(seconds, max(sum(n_bytes for _, n_bytes in own) for own in costs), 0)


def estimate_search(
    counts: Counts, score: Score, constraints: Constraints, k: int, *passes: str
) -> Estimate:
    """The cost of every family and every order. Required edges only make it smaller."""
    families = estimate_families(
        counts, score, constraints.required, constraints.allowed, k, "sum" in passes
    )
    orders = estimate_orders(constraints, *passes or ["best"])
    return Estimate._make(a + b for a, b in zip(families, orders))


def local_seconds(counts: Counts, score: Score, constraints: Constraints, k: int) -> float:
    """A rough figure for a local search, whose staging is capped."""
    every = estimate_families(counts, score, constraints.required, constraints.allowed, k).seconds
    return min(every, _MOST_LOCAL_STAGING) + _LOCAL_SECONDS_PER_VARIABLE * counts.n_variables


def duration_text(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} seconds"


def check_estimate(
    method: str, estimate: Estimate, memory: int, seconds: float, quicker: str = "local"
) -> None:
    if estimate.seconds > seconds or estimate.bytes > memory:
        other = "" if method == quicker else f"use method={quicker!r}, "
        raise BudgetError(
            f"Method {method!r} would score up to {estimate.n_families:,} families and need about "
            f"{duration_text(estimate.seconds)} and {size_text(estimate.bytes)} of memory; the "
            f"budget is {duration_text(seconds)} and {size_text(memory)}. Lower k, {other}add "
            "tiers, pick fewer columns, or raise time_limit and memory."
        )
