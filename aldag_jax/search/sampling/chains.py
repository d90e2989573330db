"""Orders from chains, and how well those agree."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.compilation import ceil_div
from aldag_jax.kernels.orders.chains import SWEEPS_PER_CALL
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.progress import progress
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.drawing import Weights
from aldag_jax.search.sampling.ladders import History, Ladders, most_used, split_r_hat
from aldag_jax.search.sampling.parents import weigh
from aldag_jax.search.setup.plan import Plan
from aldag_jax.search.setup.problem import Problem

_FIRST_HEAT = 16.0  # flattens the posterior enough to forget a random start
_ANNEALING, _TEMPERED_ANNEALING = 0.8, 0.3  # shares of the burn-in; a ladder has warm rungs anyway
_CALLS_PER_CHOICE, _KEPT_USAGE = 4, 0.7  # how often the sets are chosen anew, and with what memory
_WARMER_COUNTS = 0.5  # how much an order counts beside one from the next colder rung
_ORDERS_PER_LADDER = 128  # at most, from which its links are worked out
_SETTLED_ORDERS = 128  # that stand for settled chains: one call's worth of weighing
_ORDERS_FOR_COVERAGE = 128  # each is weighed over every family


class Chains:
    """Independent ladders for each sample of a problem, on the sets that they use most."""

    def __init__(self, problem: Problem, ladders: Ladders, n_sets: int) -> None:
        self.ladders, self._n_sets = ladders, n_sets
        self._runtime = problem.counts.runtime
        self._weights: Weights
        self._usage = np.zeros(0)
        self._kept: list[np.ndarray] = []
        self._history: list[list[History]] = []

    @classmethod
    def at_random(cls, problem: Problem, plan: Plan, rng: np.random.Generator) -> "Chains":
        shape = problem.counts.n_samples, plan.n_ladders, plan.n_rungs
        ladders = Ladders(problem.constraints[0], shape, problem.counts.runtime, rng)
        return cls(problem, ladders, plan.n_sets)

    def _lists(self) -> list[tuple[np.ndarray, np.ndarray]]:
        parents, row = self._weights.parents, np.arange(len(self._weights.parents))[:, None]
        return [
            (parents[row, kept], costs[row, kept])
            for kept, costs in zip(self._kept, self._weights.whole)
        ]

    def _aim_at(self, weights: Weights, usage: Float[np.ndarray, "samples variables sets"]) -> None:
        self._weights = weights
        self._kept = [most_used(*own, self._n_sets) for own in zip(usage, weights.whole)]
        self.ladders.aim_at(self._lists())

    def settle(
        self,
        weights: Weights,
        orders: Orders,
        n_sweeps: int,
        stop: Callable[[], bool],
        *,
        anneal: bool,
    ) -> list[Orders]:
        """`orders` are plausible ones, by which the first sets are chosen.

        Returns, for each sample, the orders of its coldest chains in the last few sweeps.
        """
        _, n_ladders, n_rungs = self.ladders.shape
        n_calls = ceil_div(n_sweeps, SWEEPS_PER_CALL)
        share = _TEMPERED_ANNEALING if n_rungs > 1 else _ANNEALING
        n_annealed = math.ceil(share * n_calls) if anneal else 1
        importance = np.tile(_WARMER_COUNTS ** np.arange(n_rungs), n_ladders)
        importance /= importance.sum()
        usage = np.array(
            [weigh(weights.parents, own, orders, self._runtime).shares for own in weights.whole]
        ) / len(orders)
        recent: deque[list[History]] = deque(maxlen=_CALLS_PER_CHOICE)
        with progress("Settling the chains", n_calls) as advance:
            for call in range(n_calls):
                if call % _CALLS_PER_CHOICE == 0:
                    self._aim_at(weights, usage)
                heat = _FIRST_HEAT ** max(0, 1 - (call + 1) / n_annealed)
                recent.append(self.ladders.run(heat=heat, tune=heat == 1))
                if stop():
                    break
                if (call + 1) % _CALLS_PER_CHOICE == 0 and call + 1 < n_calls:
                    for own, costs, history in zip(usage, weights.whole, recent[-1]):
                        latest = history.orders[:, :, -1].reshape(len(importance), -1)
                        own *= _KEPT_USAGE
                        own += weigh(
                            weights.parents, costs / heat, latest, self._runtime, None, importance
                        ).shares
                advance(1)
        self._usage = usage
        coldest = ([history.orders[:, 0] for history in own] for own in zip(*recent))
        return [spread_over(np.hstack(own), _SETTLED_ORDERS) for own in coldest]

    def reweigh(self, weights: Weights) -> None:
        """Go on with better weights of the same sets."""
        self._aim_at(weights, self._usage)

    def run(self, n_sweeps: int, stop: Callable[[], bool]) -> None:
        """Keep so many sweeps more."""
        n_calls = ceil_div(n_sweeps, SWEEPS_PER_CALL)
        with progress("Sampling orders", n_calls) as advance:
            for _ in range(n_calls):
                found = self.ladders.run()
                self._history.append(
                    [History(own.orders[:, :1].copy(), own.costs[:, :1]) for own in found]
                )
                advance(1)
                if stop():
                    return

    @property
    def n_sweeps(self) -> int:
        return SWEEPS_PER_CALL * len(self._history)

    def orders(self, sample: int) -> Int[np.ndarray, "ladders sweeps variables"]:
        """Of each ladder's coldest chain."""
        return np.concatenate([own[sample].orders[:, 0] for own in self._history], axis=1)

    def links(self, sample: int) -> Float[np.ndarray, "ladders variables variables"]:
        parents, costs = self._lists()[sample]
        thinned = self.orders(sample)[:, :: ceil_div(self.n_sweeps, _ORDERS_PER_LADDER)]
        return np.array([link_probabilities(parents, costs, own, self._runtime) for own in thinned])

    def r_hat(self, sample: int) -> float:
        return split_r_hat(
            np.concatenate([own[sample].costs[:, 0] for own in self._history], axis=1)
        )

    def coverage(self, sample: int) -> float:
        """The share of the orders' weight that is in the sets that the chains knew."""
        orders = spread_over(self.orders(sample), _ORDERS_FOR_COVERAGE)
        every = weigh(self._weights.parents, self._weights.whole[sample], orders, self._runtime)
        known = weigh(*self._lists()[sample], orders, self._runtime)
        return min(1.0, float(np.exp(every.costs - known.costs).mean()))


def spread_over(orders: Int[np.ndarray, "ladders sweeps variables"], n: int) -> Orders:
    """So many of them, evenly."""
    pool = orders.reshape(-1, orders.shape[-1])
    return pool[((np.arange(n) + 0.5) * len(pool) / n).astype(int)]


def link_probabilities(
    parents: Int[np.ndarray, "variables sets depth"],
    costs: Float[np.ndarray, "variables sets"],
    orders: Orders,
    runtime: Runtime,
) -> Float[np.ndarray, "variables variables"]:
    """In these orders, before edges vanish."""
    n, shares = len(parents), weigh(parents, costs, orders, runtime).shares / len(orders)
    cells = np.arange(n)[:, None, None] * (n + 1) + parents % (n + 1)
    arcs = np.bincount(cells.ravel(), shares.ravel().repeat(parents.shape[2]), n * (n + 1))
    arcs = arcs.reshape(n, n + 1)[:, :n]
    return arcs + arcs.T


def largest_error(by_unit: Sequence[np.ndarray] | np.ndarray) -> float:
    """The largest standard error of a mean over independent ladders or tables."""
    return float(np.std(by_unit, axis=0, ddof=1).max() / math.sqrt(len(by_unit)))
