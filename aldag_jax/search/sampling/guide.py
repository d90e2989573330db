"""The weights of filled tables, guided by those of their mean."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import Preferences
from aldag_jax.search.families.table import SUMMED, SYMMETRIC
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.candidates import Candidates
from aldag_jax.search.sampling.chains import Chains
from aldag_jax.search.sampling.complete import families_of
from aldag_jax.search.sampling.drawing import Weights, summed_orders
from aldag_jax.search.sampling.ladders import Ladders
from aldag_jax.search.sampling.shortlist import shares_in
from aldag_jax.search.setup.plan import Plan
from aldag_jax.search.setup.problem import Problem

_WIDE_DOUBT, _MOST_CANDIDATES = 4.0, 128  # by which each variable's candidates are chosen
_PLAUSIBLE_ORDERS = 128
_FLATTENING = 2.0  # for how much an order's weight can differ in a table
# The shares of a variable's weight in one table that earn a glance, and full weighing. Chains
# leave more noise than a glance does, so with them only the likeliest are weighed in full.
_WORTH_A_GLANCE = 0.005
_WORTH_WEIGHING = {True: 0.02, False: 0.2}  # by whether the orders are summed
_N_LADDERS = 8  # that settle in the mean table, for the filled ones to start from


class Guide:
    """What the mean table says: the candidates for any table, and plausible orders."""

    def __init__(self, mean: Problem, plan: Plan, rng: np.random.Generator) -> None:
        listed = families_of(mean, plan.is_exact)
        self.problem, self.families, self.is_cut_short = mean, listed.families, listed.is_cut_short
        self.orders: Orders = listed.orders
        self.ladders: Ladders | None = None
        weights = Weights.of(mean, listed.families)
        if plan.is_exact:
            flat = summed_orders(mean, weights._replace(whole=weights.whole / _FLATTENING))
            (self.orders,) = flat.draw(rng.random((1, _PLAUSIBLE_ORDERS, len(mean.names))))
        elif plan.n_rungs > 1:
            shape = 1, _N_LADDERS, plan.n_rungs
            self.ladders = listed.ladders or Ladders(
                mean.constraints[0], shape, mean.counts.runtime, rng
            )
            # The shortlist's ladders have done about half of the burn-in.
            n_sweeps = plan.n_sweeps // 2 if listed.ladders else plan.n_sweeps
            (self.orders,) = Chains(mean, self.ladders, plan.n_sets).settle(
                weights, listed.orders, n_sweeps, mean.stopper(), anneal=not listed.ladders
            )
        if (pool := listed.candidates) is None:
            pool = Candidates(mean, 0, listed.families)
            pool.weigh(np.ones(pool.families.size, bool))
        if not mean.is_small:
            shares = _shares(mean, pool, self.orders, _WIDE_DOUBT)
            pool.keep(pool.is_smallest | pool.best_of_each(shares, _MOST_CANDIDATES - 1))
        self.candidates = pool


class Weighing:
    """Of the tables that are one problem's samples. An unlikely family keeps its cheap weight."""

    def __init__(self, problem: Problem, guide: Guide, is_exact: bool) -> None:
        self._problem, self._worth_weighing = problem, _WORTH_WEIGHING[is_exact]
        tables = range(problem.counts.n_samples)
        self._pools = [guide.candidates.moved_to(problem, table) for table in tables]
        if guide.problem.is_small:
            self._weigh([np.ones(pool.families.size, bool) for pool in self._pools], in_full=True)
        else:
            problem.table.follow(guide.problem.table)
            self.refine([guide.orders for _ in tables], in_full=is_exact)

    @property
    def n_weighed(self) -> int:
        """The families that some table has weighed."""
        return int(np.any([pool.is_weighed for pool in self._pools], axis=0).sum())

    def refine(self, orders: Sequence[Orders], *, in_full: bool = True) -> float:
        """Weigh what is likely in each table's orders. Returns the largest share that was cheap."""
        pools = self._pools
        if all(pool.is_weighed.all() for pool in pools) and self._is_all_known():
            return 0.0
        shares = [_shares(self._problem, *own) for own in zip(pools, orders)]
        surprise = max(own[~pool.is_weighed].max(initial=0) for pool, own in zip(pools, shares))
        self._weigh([(own >= _WORTH_A_GLANCE) | p.is_smallest for p, own in zip(pools, shares)])
        if in_full:
            shares = [_shares(self._problem, *own) for own in zip(pools, orders)]
            self._weigh([own >= self._worth_weighing for own in shares], in_full=True)
        return float(surprise)

    def _is_all_known(self) -> bool:
        return all(self._problem.table.is_known(pool.families).all() for pool in self._pools)

    def _weigh(self, chosen: Sequence[np.ndarray], *, in_full: bool = False) -> None:
        table = self._problem.table
        families = Families.joined([p.families.rows(own) for p, own in zip(self._pools, chosen)])
        # All the tables in one batch; each then finds its own already known.
        if in_full:
            table.values(families)
        else:
            table.costs(families, SUMMED)
        for pool, own in zip(self._pools, chosen):
            pool.weigh(own)

    def weights(self) -> Weights:
        whole = np.array([pool.costs() for pool in self._pools])
        plain = whole.copy()
        for own, pool in zip(plain, self._pools):
            weighed = pool.families.rows(pool.is_weighed)
            own[pool.is_weighed] = self._problem.table.costs(weighed, SYMMETRIC)
        every = Families.joined([pool.families for pool in self._pools])
        shape = len(self._pools), len(self._problem.names)
        lists = [Preferences.of(every, costs.ravel(), shape) for costs in (whole, plain)]
        return Weights(lists[0].parents[0], lists[0].scores, lists[1].scores)


def _shares(
    problem: Problem, pool: Candidates, orders: Orders, doubt: float = 1.0
) -> Float[np.ndarray, " families"]:
    even = np.full(len(orders), 1 / len(orders))
    return shares_in(problem, pool.families, pool.costs() / doubt, orders, even)
