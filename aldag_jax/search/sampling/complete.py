"""The posterior of complete rows."""

import math
from typing import NamedTuple

import numpy as np

from aldag_jax.model.draws import Group
from aldag_jax.model.posterior_parts import Diagnostics
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.table import SUMMED
from aldag_jax.search.orders.local import random_order
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.chains import Chains, largest_error, spread_over
from aldag_jax.search.sampling.drawing import (
    Weights,
    drawn_families,
    plain_shares,
    staged_draws,
    summed_orders,
)
from aldag_jax.search.sampling.shortlist import Shortlist, shares_in, shortlist, weighed_in_full
from aldag_jax.search.setup.plan import MOST_LINK_ERROR, Plan
from aldag_jax.search.setup.problem import Problem

_MISSED = 0.02  # a family this likely, and only glanced at, has the orders summed again
_ORDERS_TO_CHECK = 512
_SHARE_FOR_FAMILIES, _SHARE_FOR_BURN_IN = 0.6, 0.5  # of a time limit


class Sampled(NamedTuple):
    orders: Orders
    groups: list[Group]
    extras: tuple[Group, ...]
    candidates: Families  # for the best model
    log_evidence: float | None
    log_bayes_factor: float
    diagnostics: Diagnostics | None


def families_of(problem: Problem, is_exact: bool) -> Shortlist:
    """All of them, weighed in full, or else the shortlist."""
    if problem.needs_shortlist(is_exact):
        return shortlist(
            problem, 0, problem.stopper(_SHARE_FOR_FAMILIES) if not is_exact else lambda: False
        )
    families = problem.every_family()
    problem.table.values(families)
    starts = np.random.default_rng(problem.options.seed)
    orders = np.array(
        [random_order(problem.constraints[0], starts) for _ in range(_ORDERS_TO_CHECK // 4)]
    )
    return Shortlist(families, orders, np.full(len(orders), 1 / len(orders)))


def weigh_the_likely(problem: Problem, families: Families, orders: Orders, least: float) -> float:
    """Weigh in full what is likely in these orders. Returns the largest share that was new."""
    if (is_known := problem.table.is_known(families)).all():
        return 0.0
    costs, importance = problem.table.costs(families, SUMMED), np.full(len(orders), 1 / len(orders))
    shares = np.where(is_known, 0, shares_in(problem, families, costs, orders, importance))
    problem.table.values(families.rows(shares >= least))
    return float(shares.max())


def exact_draws(problem: Problem, n_draws: int) -> Sampled:
    rng, n = np.random.default_rng(problem.options.seed), len(problem.names)
    families, points = families_of(problem, True).families, rng.random((1, n_draws, n))
    checking = np.random.default_rng([problem.options.seed, n]).random((1, _ORDERS_TO_CHECK, n))
    while True:
        weights = Weights.of(problem, families)
        search = summed_orders(problem, weights)
        if problem.table.is_known(families).all():
            break
        if weigh_the_likely(problem, families, search.draw(checking)[0], _MISSED) < _MISSED:
            break
    orders, total = search.draw(points), float(search.totals[0])
    evidence = -total - math.log(search.n_orders[0])
    del search
    factor = float(summed_orders(problem, weights, plain=True).totals[0]) - total
    groups, extras = staged_draws(problem, drawn_families(problem, weights, orders, rng)[0], rng)
    return Sampled(
        orders[0], groups, extras, weighed_in_full(problem, families), evidence, factor, None
    )


def chain_draws(problem: Problem, plan: Plan, n_draws: int) -> Sampled:
    rng, stop = np.random.default_rng(problem.options.seed), problem.stopper()
    families, plausible, _, was_hurried, *_ = families_of(problem, False)
    weights = Weights.of(problem, families)
    chains, stop_burning = Chains.at_random(problem, plan, rng), problem.stopper(_SHARE_FOR_BURN_IN)
    chains.settle(weights, plausible, plan.n_sweeps, stop_burning, anneal=True)
    was_hurried |= stop_burning()
    for _ in range(plan.most_runs):
        chains.run(plan.n_kept, stop)
        error = largest_error(chains.links(0))
        if (is_cut_short := stop()) or error <= plan.wanted_error:
            break
    orders = spread_over(chains.orders(0), n_draws)[None]
    chosen, costs = drawn_families(problem, weights, orders, rng)
    factor = estimated_factor(plain_shares(problem, weights, orders, costs))
    diagnostics = Diagnostics(
        n_chains=plan.n_ladders,
        r_hat=chains.r_hat(0),
        link_error=error,
        converged=error <= MOST_LINK_ERROR and chains.n_sweeps >= plan.n_kept,
        screened=problem.needs_shortlist(is_exact=False),
        n_sweeps=chains.n_sweeps,
        coverage=chains.coverage(0),
        n_families=families.size,
        cut_short=is_cut_short or was_hurried,
    )
    groups, extras = staged_draws(problem, chosen, rng)
    return Sampled(
        orders[0], groups, extras, weighed_in_full(problem, families), None, factor, diagnostics
    )


def estimated_factor(log_shares: np.ndarray) -> float:
    """From each drawn order's share of weight with no asymmetry."""
    return float(math.log(log_shares.size) - np.logaddexp.reduce(log_shares.ravel()))
