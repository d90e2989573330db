"""The families that are worth weighing, where there are too many to weigh them all.

Cheap weights propose and exact weights decide. Tempered chains say which orders are plausible. The
families that would be likely in those orders get a glance, the neighbours of likely ones join the
candidates, and the likeliest are weighed in full. That is repeated until nothing is new.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from aldag_jax.progress import progress
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import Preferences
from aldag_jax.search.orders.local import random_order
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.candidates import DIGITS, Candidates, FamilyFlags
from aldag_jax.search.sampling.ladders import Ladders, half_shaken
from aldag_jax.search.sampling.parents import weigh
from aldag_jax.search.setup.problem import Problem

_N_LADDERS, _N_RUNGS, _SETS_IN_CHAINS = 8, 8, 64  # these chains need to roam, not to converge
_CALLS_PER_ROUND = 2
_SWEEPS_KEPT = [3, 7]  # of the last call, whose orders stand for the chains
_WARMER_COUNTS = 0.7  # how much an order counts beside one from the next colder rung
_FIRST_ROUNDS = 3  # on cheap weights alone, beside one for each parent
# After those. With 8 in all, a few seeds missed the best mode. Weighing in full is dear, so it
# waits until glances have moved the orders.
_GLANCING_ROUNDS, _MOST_ROUNDS = 9, 14
_OPTIMISM = 2.0  # standard errors in favour of a family that has only a cheap cost
_DOUBT = 2.0  # cheap costs are divided by this, for their errors
# The shares of a variable's weight that earn a glance, full weighing, and a look at the neighbours.
_WORTH_A_GLANCE, _WORTH_WEIGHING, _WORTH_VARYING = 2e-4, 1e-3, 0.01
_WORTH_WEIGHING_LATE = 0.05  # once the time has run out
# For each variable in a round, which bounds the work where the posterior is flat.
_MOST_GLANCES, _MOST_VARIED, _MOST_KEPT = 64, 12, 2048
_SETTLED = 0.02  # when no more than this share of the weighed families is new
_STREAM = 3  # keeps these random numbers apart from the draws'


class Shortlist(NamedTuple):
    families: Families  # sorted by child, each with its smallest set first
    orders: Orders  # plausible ones
    importance: Float[np.ndarray, " orders"]  # of each; it sums to 1
    is_cut_short: bool = False  # by a time limit
    candidates: Candidates | None = None  # that it was chosen from
    ladders: Ladders | None = None  # where its orders came from


def shortlist(
    problem: Problem,
    sample: int = 0,
    stop: Callable[[], bool] = lambda: False,
    least_share: float = _WORTH_WEIGHING,
) -> Shortlist:
    """`stop` says when a time limit has run out. What has been found by then is returned.

    A family is weighed in full from `least_share` of its child's weight.
    """
    search, n_first = _Search(problem, sample), problem.k + _FIRST_ROUNDS
    pool = search.candidates
    with progress("Choosing families", n_first + _MOST_ROUNDS) as advance:
        for number in range(n_first + _MOST_ROUNDS):
            shares = search.move_chains()
            is_promising = pool.is_smallest | pool.best_of_each(shares, _MOST_KEPT)
            is_cut_short, n_new = stop(), math.inf
            if number >= n_first or is_cut_short:
                n_glanced = search.glance(shares)
                shares = search.shares(np.where(pool.is_weighed, pool.exact, np.inf))
                if is_cut_short:  # the best model needs some
                    search.weigh_in_full(shares >= _WORTH_WEIGHING_LATE)
                elif number >= n_first + _GLANCING_ROUNDS:
                    n_new = n_glanced + search.weigh_in_full(shares >= least_share)
            if is_cut_short or n_new <= _SETTLED * pool.is_weighed.sum():
                break
            neighbours = pool.neighbours(
                search.best(shares, ~pool.is_varied, _WORTH_VARYING, _MOST_VARIED)
            )
            pool.keep(is_promising | pool.is_weighed)
            pool.add(neighbours)
            advance(1)
    return Shortlist(
        pool.families.rows(pool.is_weighed),
        search.orders,
        search.importance,
        is_cut_short,
        pool,
        search.ladders,
    )


class _Search:
    """The candidates, and the chains that say which orders are plausible."""

    def __init__(self, problem: Problem, sample: int) -> None:
        rules, rng = (
            problem.constraints[sample],
            np.random.default_rng([problem.options.seed, _STREAM]),
        )
        self._rules, self._rng = rules, rng
        self._problem, self.candidates = problem, Candidates(problem, sample)
        self.ladders = Ladders(rules, (1, _N_LADDERS, _N_RUNGS), problem.counts.runtime, rng)
        by_rung = np.repeat(_WARMER_COUNTS ** np.arange(_N_RUNGS), len(_SWEEPS_KEPT))
        self.importance = np.tile(by_rung, _N_LADDERS) / (_N_LADDERS * by_rung.sum())
        self.orders: Orders = np.array([random_order(rules, rng) for _ in self.importance])

    def shares(self, costs: Float[np.ndarray, " families"]) -> Float[np.ndarray, " families"]:
        return shares_in(
            self._problem, self.candidates.families, costs, self.orders, self.importance
        )

    def move_chains(self) -> Float[np.ndarray, " families"]:
        """Returns each candidate's share in the new orders, allowing for doubt."""
        pool, n = self.candidates, len(self._problem.names)
        costs = pool.costs(_OPTIMISM)
        nearby = half_shaken(self.orders, self._rules, self._rng)
        shares = shares_in(self._problem, pool.families, costs / _DOUBT, nearby, self.importance)
        used = pool.is_smallest | pool.best_of_each(shares, _SETS_IN_CHAINS - 1)
        lists = Preferences.of(pool.families.rows(used).in_sample(0), costs[used], (1, n))
        self.ladders.aim_at([(lists.parents[0], lists.scores[0])])
        for _ in range(_CALLS_PER_ROUND):
            (history,) = self.ladders.run()
        self.orders = history.orders[:, :, _SWEEPS_KEPT].reshape(-1, n)
        return self.shares(costs / _DOUBT)

    def best(
        self, shares: Float[np.ndarray, " families"], is_open: FamilyFlags, least: float, most: int
    ) -> FamilyFlags:
        shares = np.where(is_open, shares, -1)
        return (shares >= least) & self.candidates.best_of_each(shares, most)

    def glance(self, shares: Float[np.ndarray, " families"]) -> int:
        pool = self.candidates
        new = self.best(shares, ~pool.is_weighed, _WORTH_A_GLANCE, _MOST_GLANCES)
        pool.weigh(new | pool.is_smallest)
        return int(new.sum())

    def weigh_in_full(self, is_likely: FamilyFlags) -> int:
        """Returns how many were new."""
        table, likely = self._problem.table, self.candidates.families.rows(is_likely)
        n_new = int((~table.is_known(likely)).sum())
        table.values(likely)
        self.candidates.weigh(is_likely)
        return n_new


def shares_in(
    problem: Problem,
    families: Families,
    costs: Float[np.ndarray, " families"],
    orders: Orders,
    importance: np.ndarray,
) -> Float[np.ndarray, " families"]:
    """Each family's mean probability over the orders. They are of one sample, sorted by child."""
    lists = Preferences.of(families.in_sample(0), costs, (1, len(problem.names)))
    shares = weigh(
        lists.parents[0], lists.scores[0], orders, problem.counts.runtime, None, importance
    ).shares
    lengths = np.bincount(families.children)
    return shares[np.arange(shares.shape[1]) < lengths[:, None]].round(DIGITS)


def weighed_in_full(problem: Problem, families: Families) -> Families:
    """Those that could be in the best model: the likely ones, and each variable's smallest."""
    return families.rows(problem.table.is_known(families) | sets.first_of_runs(families.children))
