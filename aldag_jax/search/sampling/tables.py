"""The posterior of incomplete rows: equal numbers of draws from the posteriors of filled tables."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset
from aldag_jax.kernels.compilation import ceil_div
from aldag_jax.model.draws import Group
from aldag_jax.model.posterior_parts import Diagnostics
from aldag_jax.progress import progress
from aldag_jax.search.counts import bits, sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.families.table import SUMMED
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.chains import Chains, largest_error, link_probabilities, spread_over
from aldag_jax.search.sampling.complete import (
    MOST_LINK_ERROR,
    Sampled,
    estimated_factor,
    families_of,
)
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

_SHORTLISTED_TABLES = 2  # a shortlist is long work, and with chains it is made for one only
_WORTH_KEEPING = 3e-4  # a family's share in one of the first tables, with its weight flattened
_FLATTENING = 2.0  # for how much a weight can differ in another table
_WORTH_WEIGHING = 0.02  # in full, in each table
_SHARE_FOR_FAMILIES = 0.3  # of a time limit
_ORDERS_FOR_LINKS = 512  # of each table, where they are drawn exactly
_LEAST_DRAWN = 0.03  # the share of the draws that makes a family a candidate for it


class _Batch:
    """Filled tables as the samples of one problem, with the weights of the families that matter."""

    def __init__(self, prepared: Prepared, tables: Sequence[Dataset], listed: Shortlist) -> None:
        self.problem = problem = _problem_of(prepared, tables)
        families, plausible, importance, _ = listed
        every = Families.joined([families.in_sample(sample) for sample in range(len(tables))])
        if problem.is_small:
            problem.table.values(every)
        costs = problem.table.costs(every, SUMMED).reshape(len(tables), -1)
        if not problem.table.is_known(every).all():
            shares = [shares_in(problem, families, own, plausible, importance) for own in costs]
            problem.table.values(every.rows(np.ravel(shares) >= _WORTH_WEIGHING))
        self.weights = Weights.of(problem, families)
        self.orders: list[Orders] = []  # by table
        self.chains: Chains | None = None

    def sum_orders(self, n_orders: int, rng: np.random.Generator) -> None:
        points = rng.random((len(self.weights.whole), n_orders, len(self.problem.names)))
        self.orders = list(summed_orders(self.problem, self.weights).draw(points))

    def sample_orders(self, chains: Chains, stop: Callable[[], bool]) -> None:
        chains.run(stop)
        self.chains = chains
        self.orders = [np.concatenate(chains.orders(at)) for at in range(len(self.weights.whole))]

    def links(self) -> Iterator[Float[np.ndarray, "variables variables"]]:
        parents, runtime = self.weights.parents, self.problem.counts.runtime
        for costs, orders in zip(self.weights.whole, self.orders):
            yield link_probabilities(
                parents, costs, spread_over(orders, _ORDERS_FOR_LINKS), runtime
            )

    def draws(
        self, numbers: Int[np.ndarray, "tables most"], rng: np.random.Generator
    ) -> tuple[Orders, list[Group], Float[np.ndarray, " draws"]]:
        """`numbers` are those of each table's draws, and −1 for padding.

        With the orders and groups come the orders' shares of weight with no asymmetry.
        """
        orders = np.array([spread_over(own, numbers.shape[1]) for own in self.orders])
        chosen, costs = drawn_families(self.problem, self.weights, orders, rng)
        shares = plain_shares(self.problem, self.weights, orders, costs)
        draws, groups = numbers.ravel().repeat(orders.shape[2]), []
        if (is_real := draws >= 0).any():
            groups = drawn_groups(self.problem, chosen.rows(is_real), draws[is_real], rng)
        return orders[numbers >= 0], groups, shares[numbers >= 0]


def _problem_of(prepared: Prepared, tables: Sequence[Dataset]) -> Problem:
    return Problem(Workspace(tables, prepared.runtime), prepared.options, summed=True)


def _n_telling_tables(sizing: Problem, plan: Plan) -> int:
    """In which the families that matter are found. With few, the links lean toward those tables."""
    if not plan.is_exact:
        return 1
    return _SHORTLISTED_TABLES if sizing.needs_shortlist(is_exact=True) else plan.tables_at_once


def _families_that_matter(problem: Problem, is_exact: bool) -> Shortlist:
    """In any of the problem's tables. They come as those of the first."""
    n, n_tables = len(problem.names), problem.counts.n_samples
    if problem.needs_shortlist(is_exact):
        stop = problem.stopper(_SHARE_FOR_FAMILIES)
        found = [shortlist(problem, table, stop, _WORTH_WEIGHING) for table in range(n_tables)]
    elif not is_exact or problem.is_small or not problem.may_skip:
        return families_of(problem, is_exact)
    else:
        families = every_family(problem.constraints[:1], problem.k)
        weights = Weights.of(problem, families)
        flat = summed_orders(problem, weights._replace(whole=weights.whole / _FLATTENING))
        rng = np.random.default_rng(problem.options.seed)
        drawn = flat.draw(rng.random((n_tables, _ORDERS_FOR_LINKS, n)))
        even = np.full(_ORDERS_FOR_LINKS, 1 / _ORDERS_FOR_LINKS)
        found = [Shortlist(families.in_sample(at), own, even) for at, own in enumerate(drawn)]
    kept = []
    for families, orders, importance, _ in found:
        costs = problem.table.costs(families, SUMMED) / _FLATTENING
        shares = shares_in(problem, families, costs, orders, importance)
        is_smallest = sets.first_of_runs(families.children)
        kept.append(families.rows((shares >= _WORTH_KEEPING) | is_smallest))
    orders = np.concatenate([own.orders for own in found])
    importance = np.concatenate([own.importance for own in found]) / n_tables
    return Shortlist(
        Families.joined(kept).in_sample(0).distinct(n),
        orders,
        importance,
        any(own.is_cut_short for own in found),
    )


def table_draws(prepared: Prepared, plan: Plan, n_draws: int) -> tuple[Sampled, Dataset]:
    """With the mean of the first tables."""
    sizing, size = prepared.sizing(summed=True), plan.tables_at_once
    stop, rng = sizing.stopper(), np.random.default_rng(prepared.options.seed)
    tables = prepared.filler.tables(range(size))
    mean = mean_table(prepared.data, tables)
    first = _problem_of(prepared, tables[: _n_telling_tables(sizing, plan)])
    listed = _families_that_matter(first, plan.is_exact)
    batches: list[_Batch] = []
    links: list[np.ndarray] = []
    with progress("Filled tables", plan.most_tables) as advance:
        while True:
            batch, earlier = (
                _Batch(prepared, tables, listed),
                batches[-1].chains if batches else None,
            )
            if plan.is_exact:
                # Enough for the draws, however few tables there turn out to be.
                batch.sum_orders(max(_ORDERS_FOR_LINKS, ceil_div(n_draws, size)), rng)
            elif earlier is None:
                chains = Chains(batch.problem, batch.weights, plan, rng)
                chains.burn_in(listed.orders, stop)
                batch.sample_orders(chains, stop)
            else:
                batch.sample_orders(earlier.moved_to(batch.weights, listed.orders, stop), stop)
            batches.append(batch)
            links += batch.links()
            advance(size)
            n_tables, error = len(links), largest_error(links)
            is_precise = error <= plan.wanted_error and n_tables >= plan.least_tables
            is_cut_short = stop()
            if is_cut_short or is_precise or n_tables >= plan.most_tables:
                break
            tables = prepared.filler.tables(range(n_tables, n_tables + size))

    orders, groups, shares = _pooled(batches, n_tables, n_draws, rng)
    every_chains = [batch.chains for batch in batches if batch.chains is not None]
    r_hats = [chains.r_hat(table) for chains in every_chains for table in range(size)]
    n_sweeps = min((chains.n_sweeps for chains in every_chains), default=None)
    diagnostics = Diagnostics(
        n_chains=n_tables * (1 if plan.is_exact else plan.n_ladders),
        r_hat=float(np.median(r_hats or [1])),
        link_error=error,
        converged=error <= MOST_LINK_ERROR and (n_sweeps is None or n_sweeps >= plan.n_kept),
        screened=listed.families.size < sizing.reach.volume.n_families,
        n_sweeps=n_sweeps,
        n_rounds=N_SWEEPS,
        n_families=listed.families.size,
        n_tables=n_tables,
        exact_orders=plan.is_exact,
        cut_short=is_cut_short or listed.is_cut_short,
    )
    candidates = _often_drawn(groups, listed.families, n_draws)
    return Sampled(
        orders, groups, (), candidates, None, estimated_factor(shares), diagnostics
    ), mean


def _pooled(
    batches: Sequence[_Batch], n_tables: int, n_draws: int, rng: np.random.Generator
) -> tuple[Orders, list[Group], Float[np.ndarray, " draws"]]:
    """The tables' numbers of draws differ by one at most."""
    sizes = np.diff(np.arange(n_tables + 1) * n_draws // n_tables)
    numbers = np.full((n_tables, sizes.max()), -1)
    numbers[np.arange(sizes.max()) < sizes[:, None]] = range(n_draws)
    by_batch = np.split(numbers, len(batches))
    orders, groups, shares = zip(*(b.draws(own, rng) for b, own in zip(batches, by_batch)))
    return np.concatenate(orders), [*itertools.chain(*groups)], np.concatenate(shares)


def _often_drawn(groups: Sequence[Group], families: Families, n_draws: int) -> Families:
    """With each variable's smallest set, which every order allows."""
    times = Counter[tuple[int, int]]()
    for group in groups:
        times[group.child, bits.mask_of(group.parents)] += len(group.draws)
    drawn = zip(families.children.tolist(), sets.to_masks(families.parents))
    is_often = np.array([times[own] for own in drawn]) >= _LEAST_DRAWN * n_draws
    return families.rows(is_often | sets.first_of_runs(families.children))
