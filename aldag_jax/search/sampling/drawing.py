"""Drawing models under the Bayes score: orders, then parents, then stages."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.model.draws import Group, named_by_first
from aldag_jax.progress import progress
from aldag_jax.search.assembly import child_last_tables
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import Preferences
from aldag_jax.search.families.scoring import parent_charges
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.orders.subsets import OrderSearch
from aldag_jax.search.sampling.ladders import Ladders, most_used, split_r_hat
from aldag_jax.search.sampling.parents import weigh
from aldag_jax.search.setup.problem import Problem

SETS_IN_CHAINS = 256
BURN_IN = 300
_N_LADDERS = 8
_SWEEPS, _FEWEST_SWEEPS = 500, 40  # with fewer, the diagnostics show nothing
_MOST_EXTENSIONS = 3
_FIRST_HEAT = 30.0
MOST_R_HAT, MOST_LINK_ERROR, _LEAST_COVERAGE = 1.1, 0.05, 0.5
_WANTED_LINK_ERROR = 0.02


class Weights(NamedTuple):
    """Each variable's sets of parents, the smallest first, with −ln of their weights."""

    parents: Int[np.ndarray, "variables sets depth"]
    whole: Float[np.ndarray, "samples variables sets"]
    plain: Float[np.ndarray, "samples variables sets"]  # if tables were the only kind

    @classmethod
    def of(cls, problem: Problem, families: Families) -> "Weights":
        """The first sample's families, sorted by child, in every sample."""
        counts = problem.counts
        every = Families.joined(
            [families._replace(samples=0 * families.samples + s) for s in range(counts.n_samples)]
        )
        costs = problem.table.charged(every)[:, :, 1].T / 2
        whole = -np.logaddexp.reduce(-costs, axis=0)
        plain = (problem.table.values(every)[:, 0, 0] + parent_charges(counts, every)) / 2
        shape = counts.n_samples, counts.n_variables
        lists = [Preferences.of(every, own, shape) for own in (whole, plain)]
        return cls(lists[0].parents[0], lists[0].scores, lists[1].scores)

    def only(self, kept: Int[np.ndarray, "variables most"]) -> "Weights":
        row = np.arange(len(kept))[:, None]
        return Weights(self.parents[row, kept], self.whole[:, row, kept], self.plain[:, row, kept])

    def families(self) -> Families:
        children, at = np.nonzero(np.isfinite(self.plain[0]))
        return Families(0 * children, children, self.parents[children, at])


def summed_orders(problem: Problem, weights: Weights, *, plain: bool = False) -> OrderSearch:
    before, costs = [own.before for own in problem.constraints], weights[1 + plain]
    search = OrderSearch(before, problem.counts.runtime, problem.seconds, "sum")
    parents = np.broadcast_to(weights.parents, (len(costs), *weights.parents.shape))
    search.solve(Preferences(parents, costs), problem.counts.tolerance)
    return search


def burn_in(
    ladders: Ladders, weights: Weights, n_sweeps: int, *, anneal: bool, deadline: float = math.inf
) -> Float[np.ndarray, "variables sets"]:
    """Let the chains settle, each few sweeps on the sets that they use most. Returns that usage."""
    usage, n_samples, started = (
        np.zeros(weights.whole.shape[1:]),
        len(ladders.costs),
        time.monotonic(),
    )
    with progress("Settling the chains", n_sweeps) as advance:
        for sweep in range(n_sweeps):
            done = max(
                sweep / n_sweeps, (time.monotonic() - started) / max(1e-3, deadline - started)
            )
            if sweep % 8 == 0:
                usage = 0.8 * usage + ladders.usage(
                    sweep // 8 % n_samples, weights.parents, weights.whole[0]
                )
                some = weights.only(most_used(usage, weights.whole[0], SETS_IN_CHAINS))
                ladders.aim_at(some.parents, some.whole[:1].repeat(n_samples, axis=0))
            heat = max(1.0, _FIRST_HEAT ** (1 - 3 * done)) if anneal else 1.0
            ladders.sweep(tune=heat == 1, heat=heat)
            advance(1)
            if done >= 1:
                break
    return usage


def link_probabilities(
    parents: Int[np.ndarray, "variables sets depth"], shares: Float[np.ndarray, "variables sets"]
) -> Float[np.ndarray, "variables variables"]:
    """Before edges vanish."""
    arcs = np.zeros((len(parents), len(parents) + 1))
    np.add.at(arcs, (np.arange(len(parents))[:, None, None], parents), shares[..., None])
    return arcs[:, :-1] + arcs[:, :-1].T


def largest_error(by_chain: Sequence[np.ndarray]) -> float:
    """The largest standard error of a mean over chains."""
    return float(np.std(by_chain, axis=0, ddof=1).max() / math.sqrt(len(by_chain)))


def sampled_orders(
    problem: Problem, weights: Weights, n_draws: int, rng: np.random.Generator, deadline: float
) -> tuple[Orders, dict[str, Any]]:
    """Orders by MCMC, and its diagnostics. The chains run longer while they disagree."""
    runtime, costs = problem.counts.runtime, weights.whole[0]
    ladders, now = Ladders(problem.constraints[0], 1, _N_LADDERS, runtime, rng), time.monotonic()
    usage = burn_in(ladders, weights, BURN_IN, anneal=True, deadline=(now + deadline) / 2)
    some = weights.only(most_used(usage, costs, SETS_IN_CHAINS))
    ladders.aim_at(some.parents, some.whole)
    history, trace = [], []
    for _ in range(_MOST_EXTENSIONS):
        with progress("Sampling orders", _SWEEPS) as advance:
            for _ in range(_SWEEPS):
                ladders.sweep()
                history.append(ladders.orders[0, :, 0])
                trace.append(ladders.costs[0, :, 0].copy())
                advance(1)
                if len(trace) >= 8 and time.monotonic() > deadline:
                    break
        by_ladder = np.swapaxes(history, 0, 1)
        shares = (weigh(some.parents, some.whole[0], own, runtime).shares for own in by_ladder)
        error = largest_error([link_probabilities(some.parents, s / len(trace)) for s in shares])
        r_hat = split_r_hat(np.transpose(trace))
        if (error <= _WANTED_LINK_ERROR and r_hat <= MOST_R_HAT) or time.monotonic() > deadline:
            break
    pool = by_ladder.reshape(-1, len(costs))
    orders = pool[((np.arange(n_draws) + 0.5) * len(pool) / n_draws).astype(int)]
    few = orders[:: max(1, n_draws // 256)]
    every, kept = (weigh(own.parents, own.whole[0], few, runtime).costs for own in (weights, some))
    coverage = float(np.exp(every - kept).mean())
    return orders, {
        "n_chains": _N_LADDERS,
        "n_sweeps": len(trace),
        "r_hat": r_hat,
        "link_error": error,
        "coverage": min(1.0, coverage),
        "converged": len(trace) >= _FEWEST_SWEEPS
        and r_hat <= MOST_R_HAT
        and error <= MOST_LINK_ERROR
        and coverage >= _LEAST_COVERAGE,
    }


def drawn_families(
    problem: Problem,
    weights: Weights,
    orders: Int[np.ndarray, "samples draws variables"],
    rng: np.random.Generator,
) -> tuple[Families, Float[np.ndarray, "samples draws"]]:
    """Each variable's parents in each draw of each sample; and the orders' costs."""
    runtime, uniforms = problem.counts.runtime, rng.random(orders.shape)
    found = [
        weigh(weights.parents, c, o, runtime, u) for c, o, u in zip(weights.whole, orders, uniforms)
    ]
    samples, _, children = np.indices(orders.shape).reshape(3, -1)
    parents = weights.parents[children, np.ravel([own.chosen for own in found])]
    return Families(samples, children, parents), np.array([own.costs for own in found])


def plain_shares(
    problem: Problem,
    weights: Weights,
    orders: Int[np.ndarray, "samples draws variables"],
    costs: np.ndarray,
) -> Float[np.ndarray, "samples draws"]:
    """For each order, ln of its weight with tables alone over its whole weight."""
    runtime = problem.counts.runtime
    return costs - [
        weigh(weights.parents, c, own, runtime).costs for c, own in zip(weights.plain, orders)
    ]


def drawn_groups(
    problem: Problem, families: Families, draws: sets.Index, rng: np.random.Generator
) -> list[Group]:
    """A staging for each row of `families`, which belongs to that of the `draws`."""
    counts, n = problem.workspace.counts, len(problem.names)
    owners = families.samples * n + families.children
    keys = sets.keys_of(families.parents, n, owners, counts.n_samples * n)
    order = np.argsort(keys, kind="stable")
    families, draws = families.rows(order), draws[order]
    stagings = problem.table.draw(families, rng.integers(2**64, size=len(order), dtype=np.uint64))
    bounds = np.append(np.flatnonzero(sets.first_of_runs(keys[order])), len(order))
    distinct, cells = families.rows(bounds[:-1]), np.append(stagings.starts, len(stagings.stages))
    groups = []
    for at, (parents, table) in enumerate(child_last_tables(counts, distinct)):
        first, end = bounds[at : at + 2]
        stages = stagings.stages[cells[first] : cells[end]].reshape(end - first, -1)
        kept = [problem.kept[distinct.samples[at]][p] for p in parents] if problem.kept else []
        if not all(own.all() for own in kept):
            stages, core = np.full((len(stages), *table.shape[:-1]), stages.shape[1]), stages
            stages[:, *np.ix_(*kept)] = core.reshape(-1, *(own.sum() for own in kept))
        stages = named_by_first(stages.reshape(end - first, -1))
        groups.append(Group(int(distinct.children[at]), parents, table, draws[first:end], stages))
    return groups
