"""The posterior of incomplete rows: equal numbers of draws from the posteriors of filled tables."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Int

from aldag_jax.data.dataset import Dataset
from aldag_jax.kernels.compilation import ceil_div
from aldag_jax.model.draws import Group
from aldag_jax.model.posterior_parts import Diagnostics
from aldag_jax.progress import progress
from aldag_jax.search.counts import bits, sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.families.table import SUMMED
from aldag_jax.search.orders.local import random_order
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.chains import Chains, largest_error, link_probabilities, spread_over
from aldag_jax.search.sampling.complete import MOST_LINK_ERROR, Sampled, estimated_factor
from aldag_jax.search.sampling.drawing import (
    Weights,
    drawn_families,
    drawn_groups,
    plain_shares,
    summed_orders,
)
from aldag_jax.search.sampling.shortlist import Shortlist, shares_in, shortlist
from aldag_jax.search.setup.filling.chained import N_SWEEPS, mean_table
from aldag_jax.search.setup.plan import Plan
from aldag_jax.search.setup.prepared import Prepared
from aldag_jax.search.setup.problem import Problem, Workspace

_FIRST_TABLES = 2  # in which the families that matter are found; one where that is long work
_WORTH_KEEPING = 3e-4  # a family's share in one of the first tables, with its weight flattened
_FLATTENING = 2.0  # for how much a weight can differ in another table
_WORTH_WEIGHING = 0.02  # in full, in each table
_SHARE_FOR_FAMILIES = 0.3  # of a time limit
_ORDERS_FOR_LINKS = 512  # of each table, where they are drawn exactly
_TABLES_IN_MEAN = 16  # at most, behind the best model
_LEAST_DRAWN = 0.03  # the share of the draws that makes a family a candidate for it


class _Batch:
    """Filled tables as the samples of one problem, with their orders summed or sampled."""

    def __init__(
        self,
        prepared: Prepared,
        tables: Sequence[Dataset],
        listed: Shortlist,
        plan: Plan,
        n_draws: int,
        rng: np.random.Generator,
        stop: Callable[[], bool],
    ) -> None:
        self.problem = problem = Problem(
            Workspace(tables, prepared.runtime), prepared.options, summed=True
        )
        families, plausible, importance = listed
        every = Families.joined([families.in_sample(sample) for sample in range(len(tables))])
        if problem.is_small:
            problem.table.values(every)
        costs = problem.table.costs(every, SUMMED).reshape(len(tables), -1)
        if not problem.table.is_known(every).all():
            shares = [shares_in(problem, families, own, plausible, importance) for own in costs]
            problem.table.values(every.rows(np.ravel(shares) >= _WORTH_WEIGHING))
        self.weights, self.chains = Weights.of(problem, families), None
        if plan.is_exact:
            # Enough for the draws, however few tables there turn out to be.
            n_orders = max(_ORDERS_FOR_LINKS, ceil_div(n_draws, plan.tables_at_once))
            points = rng.random((len(tables), n_orders, len(problem.names)))
            self.orders = list(summed_orders(problem, self.weights).draw(points))
        else:
            self.chains = Chains(problem, self.weights, plan, rng)
            self.chains.burn_in(plausible, stop)
            self.chains.run(stop)
            self.orders = [
                self.chains.orders(at).reshape(-1, len(problem.names)) for at in range(len(tables))
            ]
        self.links = [
            link_probabilities(
                self.weights.parents, own, spread_over(orders, _ORDERS_FOR_LINKS), prepared.runtime
            )
            for own, orders in zip(self.weights.whole, self.orders)
        ]

    def draws(
        self, numbers: Int[np.ndarray, "tables most"], rng: np.random.Generator
    ) -> tuple[Orders, list[Group], np.ndarray]:
        """`numbers` are those of each table's draws, and −1 for padding.

        With the orders and groups come the orders' shares of weight with no asymmetry.
        """
        orders = np.array([spread_over(own, numbers.shape[1]) for own in self.orders])
        chosen, costs = drawn_families(self.problem, self.weights, orders, rng)
        shares, draws = (
            plain_shares(self.problem, self.weights, orders, costs),
            numbers.ravel().repeat(orders.shape[2]),
        )
        groups = (
            drawn_groups(self.problem, chosen.rows(draws >= 0), draws[draws >= 0], rng)
            if draws.max() >= 0
            else []
        )
        return orders[numbers >= 0], groups, shares[numbers >= 0]


def _families_that_matter(prepared: Prepared, tables: Sequence[Dataset], plan: Plan) -> Shortlist:
    problem = Problem(Workspace(tables, prepared.runtime), prepared.options, summed=True)
    n, rng = len(problem.names), np.random.default_rng(problem.options.seed)
    if problem.needs_shortlist(plan.is_exact):
        stop = problem.stopper(_SHARE_FOR_FAMILIES)
        found = [shortlist(problem, sample, stop, _WORTH_WEIGHING) for sample in range(len(tables))]
    else:
        families = every_family(problem.constraints[:1], problem.k)
        if not plan.is_exact:
            orders = np.array(
                [random_order(problem.constraints[0], rng) for _ in range(_ORDERS_FOR_LINKS)]
            )
            return Shortlist(families, orders, np.full(len(orders), 1 / len(orders)))
        weights = Weights.of(problem, families)
        flat = summed_orders(problem, weights._replace(whole=weights.whole / _FLATTENING))
        importance = np.full(_ORDERS_FOR_LINKS, 1 / _ORDERS_FOR_LINKS)
        drawn = flat.draw(rng.random((len(tables), _ORDERS_FOR_LINKS, n)))
        found = [Shortlist(families.in_sample(at), own, importance) for at, own in enumerate(drawn)]
        if problem.is_small or not problem.may_skip:
            return found[0]
    kept = []
    for families, orders, importance in found:
        costs = problem.table.costs(families, SUMMED) / _FLATTENING
        shares = shares_in(problem, families, costs, orders, importance)
        kept.append(
            families.rows((shares >= _WORTH_KEEPING) | sets.first_of_runs(families.children))
        )
    step = len(found)
    orders = np.concatenate([own.orders[at::step] for at, own in enumerate(found)])
    importance = np.concatenate([own.importance[at::step] for at, own in enumerate(found)])
    return Shortlist(
        Families.joined(kept).in_sample(0).distinct(n), orders, importance / importance.sum()
    )


def table_draws(prepared: Prepared, plan: Plan, n_draws: int) -> tuple[Sampled, Dataset]:
    """With the mean of the first tables."""
    sizing, rng = prepared.sizing(summed=True), np.random.default_rng(prepared.options.seed)
    stop, tables = sizing.stopper(), prepared.filler.tables(range(plan.tables_at_once))
    listed, batches = (
        _families_that_matter(prepared, tables[: _FIRST_TABLES if plan.is_exact else 1], plan),
        [],
    )
    mean, n_tables = mean_table(prepared.data, tables[:_TABLES_IN_MEAN]), 0
    with progress("Filled tables", plan.most_tables) as advance:
        while True:
            batches.append(_Batch(prepared, tables, listed, plan, n_draws, rng, stop))
            n_tables += len(tables)
            advance(len(tables))
            error = largest_error([links for batch in batches for links in batch.links])
            is_precise = error <= plan.wanted_error and n_tables >= plan.least_tables
            is_done = is_precise or n_tables >= plan.most_tables
            if (is_cut_short := stop()) or is_done:
                break
            tables = prepared.filler.tables(range(n_tables, n_tables + plan.tables_at_once))

    sizes = np.diff(np.arange(n_tables + 1) * n_draws // n_tables)
    numbers = np.full((n_tables, sizes.max()), -1)
    numbers[np.arange(sizes.max()) < sizes[:, None]] = range(n_draws)
    found = [batch.draws(own, rng) for batch, own in zip(batches, np.split(numbers, len(batches)))]
    orders, shares = (np.concatenate([own[at] for own in found]) for at in (0, 2))
    groups = [group for _, own, _ in found for group in own]
    chains = [batch.chains for batch in batches if batch.chains is not None]
    r_hats = [own.r_hat(sample) for own in chains for sample in range(plan.tables_at_once)]
    diagnostics = Diagnostics(
        n_chains=n_tables * (1 if plan.is_exact else plan.n_ladders),
        r_hat=float(np.median(r_hats or [1])),
        link_error=error,
        converged=error <= MOST_LINK_ERROR and all(own.n_sweeps >= plan.n_kept for own in chains),
        screened=listed.families.size < sizing.reach.volume.n_families,
        n_sweeps=chains[0].n_sweeps if chains else None,
        n_rounds=N_SWEEPS,
        n_families=listed.families.size,
        n_tables=n_tables,
        exact_orders=plan.is_exact,
        cut_short=is_cut_short,
    )
    candidates = _often_drawn(groups, listed.families, n_draws)
    return Sampled(
        orders, groups, (), candidates, None, estimated_factor(shares), diagnostics
    ), mean


def _often_drawn(groups: Sequence[Group], families: Families, n_draws: int) -> Families:
    """With each variable's smallest set, which every order allows."""
    times = Counter[tuple[int, int]]()
    for group in groups:
        times[group.child, bits.mask_of(group.parents)] += len(group.draws)
    drawn = zip(families.children.tolist(), sets.to_masks(families.parents))
    is_often = np.array([times[own] for own in drawn]) >= _LEAST_DRAWN * n_draws
    return families.rows(is_often | sets.first_of_runs(families.children))
