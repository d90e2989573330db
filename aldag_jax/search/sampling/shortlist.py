"""The families that are worth weighing, where there are too many to weigh them all.

Cheap weights propose and exact weights decide. Tempered chains say which orders are plausible. The
families that would be likely in those orders get a glance, the neighbours of likely ones join the
candidates, and the likeliest are weighed in full. That is repeated until nothing is new.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.kernels.compilation import padded
from aldag_jax.progress import progress
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families, family_fits
from aldag_jax.search.counts.sets import Memo
from aldag_jax.search.families.preferences import Preferences, every_family
from aldag_jax.search.families.priors import parent_charges
from aldag_jax.search.families.sketch import Sketcher
from aldag_jax.search.families.table import SUMMED
from aldag_jax.search.kinds.parts.sizes import volume
from aldag_jax.search.kinds.table import TableKind
from aldag_jax.search.orders.local import random_order
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.ladders import Ladders
from aldag_jax.search.sampling.parents import weigh
from aldag_jax.search.setup.problem import Problem

_N_LADDERS, _N_RUNGS = 8, 8
_SETS_IN_CHAINS = 64
_SWEEPS_KEPT = [3, 7]  # of each call, whose orders stand for the chains
_FIRST_ROUNDS = 3  # on cheap weights alone, beside one for each parent
_MOST_ROUNDS = 8
_CALLS_PER_ROUND = 2
_MOST_LISTED = 120_000  # the smallest families are all candidates, up to so many
_DOUBT = 2.0  # cheap weights are taken to the power of one over this, for their errors
_WORTH_A_GLANCE, _WORTH_WEIGHING = 1e-3, 1e-3  # as shares of a variable's weight
_WORTH_VARYING, _MOST_VARIED = 0.01, 12  # the second is for each variable in a round
_MOST_GLANCES = 64  # likewise
_MOST_CANDIDATES = 4096  # of each variable, that are kept from round to round
_WARMER_COUNTS = 0.7  # how much an order counts beside one from the next colder rung
_SETTLED = 0.02  # when no more than this share of the glances is new
_RIDGE = 0.3  # on what the cheap weights miss for each parent
_SMALL_TABLE = 64  # situations
_STREAM = 3  # keeps these random numbers apart from the draws'
_DIGITS = 6  # of a share, so that no device's rounding decides


class Shortlist(NamedTuple):
    families: Families  # sorted by child, each with its smallest set first
    orders: Orders  # plausible ones
    importance: Float[np.ndarray, " orders"]  # of each; it sums to 1


class _Pool:
    """The candidates, sorted by child, with their cheap costs and what is known of them."""

    def __init__(self, problem: Problem, sample: int) -> None:
        self._problem, self._sample, self._rules = problem, sample, problem.constraints[sample]
        self._sketcher, self._n = Sketcher.of_counts(problem.counts, sample), len(problem.names)
        self._tables = problem.table_of((TableKind,))
        alone = Families.of_graphs([[0] * self._n], sample)
        self._alone = self._tables.costs(alone, SUMMED)
        self._seen = Memo(bool)
        self.families = alone.rows(slice(0))
        self.sketched, self.bounds, self.exact = np.zeros((3, 0))
        self.is_varied = np.zeros(0, bool)
        sizes = range(problem.least_k, problem.k + 1)
        volumes = (
            volume(problem.counts.sample(sample), self._rules.required, self._rules.allowed, k)
            for k in sizes
        )
        listed = max(
            k for k, own in zip(sizes, volumes) if own.n_families <= _MOST_LISTED or k == sizes[0]
        )
        self.add(every_family([self._rules], listed).in_sample(sample))

    def add(self, families: Families) -> None:
        counts = self._problem.counts
        n_levels = counts.n_levels[families.samples, families.children]
        families = families.rows(
            np.asarray(family_fits(counts.sizes(families.samples, families.parents), n_levels))
        )
        keys = sets.keys_of(families.parents, self._n, families.children, self._n)
        new = self._seen.missing(keys)
        self._seen.add(keys[new], np.ones(len(new), bool))
        families = families.rows(new)
        gains = self._sketcher.gains(families.children, families.parents)
        sketched = self._alone[families.children] + parent_charges(counts, families) / 2 - gains
        # A table sees the interactions that a sketch cannot, but only a small one can win.
        is_small = counts.sizes(families.samples, families.parents) <= _SMALL_TABLE
        bounds = np.full(families.size, np.inf)
        bounds[is_small] = self._tables.costs(families.rows(is_small), SUMMED)
        self.families = Families.joined([self.families, families])
        self.sketched, self.bounds = (
            np.append(self.sketched, sketched),
            np.append(self.bounds, bounds),
        )
        self.exact = np.append(self.exact, np.full(families.size, np.nan))
        self.is_varied = np.append(self.is_varied, np.zeros(families.size, bool))
        self.keep(np.lexsort([self.families.n_parents, self.families.children]))

    def keep(self, rows: np.ndarray) -> None:
        self.families = self.families.rows(rows)
        self.sketched, self.bounds = self.sketched[rows], self.bounds[rows]
        self.exact, self.is_varied = self.exact[rows], self.is_varied[rows]

    @property
    def is_weighed(self) -> Bool[np.ndarray, " families"]:
        return ~np.isnan(self.exact)

    @property
    def is_smallest(self) -> Bool[np.ndarray, " families"]:
        return sets.first_of_runs(self.families.children)

    def weigh(self, rows: np.ndarray) -> None:
        self.exact[rows] = self._problem.table.costs(self.families.rows(rows), SUMMED)

    def costs(self) -> Float[np.ndarray, " families"]:
        """Where none is known, the sketch with what it missed in the child's other families."""
        result, (_, children, parents) = self.sketched.copy(), self.families
        usable = np.isfinite(self.exact)
        for own in np.split(np.arange(len(children)), np.flatnonzero(self.is_smallest)[1:]):
            if len(known := own[usable[own]]):
                has = np.zeros((len(known), self._n + 1))
                has[np.arange(len(known))[:, None], parents[known]] = 1
                has[:, -1], errors = 0, self.exact[known] - self.sketched[known]
                used, mean = np.flatnonzero(has.any(axis=0)), has.mean(axis=0)
                centred, effects = (has - mean)[:, used], np.zeros(self._n + 1)
                effects[used] = np.linalg.solve(
                    centred.T @ centred + _RIDGE * np.eye(len(used)), centred.T @ errors
                )
                result[own] += errors.mean() + effects[parents[own]].sum(axis=1) - mean @ effects
        return np.where(self.is_weighed, self.exact, np.minimum(result, self.bounds)).round(_DIGITS)

    def neighbours(self, rows: np.ndarray) -> Families:
        """The families with one parent more, one fewer, or one exchanged."""
        self.is_varied[rows] = True
        bases, (_, required, allowed) = self.families.rows(rows), self._rules.flags
        parts = [bases.rows(bases.n_parents < self._problem.k)]
        for axis, parent in enumerate(bases.parents.T):
            own = bases.rows((parent >= 0) & ~required[bases.children, parent])
            parts.append(own._replace(parents=np.delete(own.parents, axis, axis=1)))
        smaller = Families.joined(parts)
        keys = sets.keys_of(smaller.parents, self._n, smaller.children, self._n)
        smaller = smaller.rows(np.unique(keys, return_index=True)[1])
        is_free = padded(allowed[smaller.children], (smaller.size, self._n + 1))
        is_free[np.arange(smaller.size)[:, None], smaller.parents] = False
        row, added = np.nonzero(is_free)
        larger = smaller.rows(row)
        larger = larger._replace(parents=sets.trimmed(sets.with_member(larger.parents, added)))
        return Families.joined([smaller, larger])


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
    return shares[np.arange(shares.shape[1]) < lengths[:, None]].round(_DIGITS)


def _best_of_each(
    families: Families, shares: np.ndarray, costs: np.ndarray, most: int
) -> Bool[np.ndarray, " families"]:
    """Each child's largest shares, and then its lowest costs."""
    order = np.lexsort([costs, -shares, families.children])
    firsts = np.searchsorted(families.children, families.children)
    result = np.empty(len(order), bool)
    result[order] = np.arange(len(order)) - firsts < most
    return result


def shortlist(
    problem: Problem,
    sample: int = 0,
    stop: Callable[[], bool] = lambda: False,
    least_share: float = _WORTH_WEIGHING,
) -> Shortlist:
    """`stop` says when a time limit has run out. What has been found by then is returned.

    A family is weighed in full from `least_share` of its child's weight.
    """
    rules, runtime, n = problem.constraints[sample], problem.counts.runtime, len(problem.names)
    rng, pool = np.random.default_rng([problem.options.seed, _STREAM]), _Pool(problem, sample)
    ladders = Ladders(rules, (1, _N_LADDERS, _N_RUNGS), runtime, rng)
    importance = np.tile(
        np.repeat(_WARMER_COUNTS ** np.arange(_N_RUNGS), len(_SWEEPS_KEPT)), _N_LADDERS
    )
    importance /= importance.sum()
    orders: Orders = np.array([random_order(rules, rng) for _ in importance])
    n_first = problem.k + _FIRST_ROUNDS

    def shares_of(costs: np.ndarray) -> Float[np.ndarray, " families"]:
        return shares_in(problem, pool.families, costs, orders, importance)

    def best(shares: np.ndarray, is_open: np.ndarray, least: float, most: int) -> np.ndarray:
        shares = np.where(is_open, shares, -1)
        return (shares >= least) & _best_of_each(
            pool.families, shares, pool.sketched.round(_DIGITS), most
        )

    with progress("Choosing families", n_first + _MOST_ROUNDS) as advance:
        for number in range(n_first + _MOST_ROUNDS):
            costs = pool.costs()
            shares = shares_of(costs / _DOUBT)
            in_chains = pool.is_smallest | _best_of_each(
                pool.families, shares, costs, _SETS_IN_CHAINS - 1
            )
            lists = Preferences.of(
                pool.families.rows(in_chains).in_sample(0), costs[in_chains], (1, n)
            )
            ladders.aim_at([(lists.parents[0], lists.scores[0])])
            for _ in range(_CALLS_PER_ROUND):
                (history,) = ladders.run()
            orders = history.orders[:, :, _SWEEPS_KEPT].reshape(-1, n)
            shares, n_new = shares_of(costs / _DOUBT), np.inf
            is_kept = (
                pool.is_smallest
                | pool.is_weighed
                | _best_of_each(pool.families, shares, costs, _MOST_CANDIDATES // 2)
            )
            if number >= n_first or stop():
                new = (
                    best(shares, ~pool.is_weighed, _WORTH_A_GLANCE, _MOST_GLANCES)
                    | pool.is_smallest & ~pool.is_weighed
                )
                pool.weigh(new)
                shares = shares_of(np.where(pool.is_weighed, pool.exact, np.inf))
                likely = shares >= least_share
                likely[likely] = ~problem.table.is_known(pool.families.rows(likely))
                if number > n_first and not stop():  # by when the glances have moved the orders
                    problem.table.values(pool.families.rows(likely))
                    pool.weigh(likely)
                    n_new = new.sum() + likely.sum()
            if n_new <= _SETTLED * pool.is_weighed.sum() or (stop() and pool.is_weighed.any()):
                break
            neighbours = pool.neighbours(
                best(shares, ~pool.is_varied, _WORTH_VARYING, _MOST_VARIED)
            )
            pool.keep(is_kept | pool.is_weighed)
            pool.add(neighbours)
            advance(1)
    return Shortlist(pool.families.rows(pool.is_weighed), orders, importance)


def weighed_in_full(problem: Problem, families: Families) -> Families:
    """Those that could be in the best model: the likely ones, and each variable's smallest."""
    return families.rows(problem.table.is_known(families) | sets.first_of_runs(families.children))
