"""Running the chains over orders, and judging whether they agree."""

import math
import time
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.model.posterior_parts import Diagnostics
from aldag_jax.progress import progress
from aldag_jax.search.orders.permutations import Orders
from aldag_jax.search.sampling.drawing import Weights
from aldag_jax.search.sampling.ladders import Ladders, most_used, split_r_hat
from aldag_jax.search.sampling.parents import weigh
from aldag_jax.search.setup.problem import Problem

SETS_IN_CHAINS = 256  # of each variable: a sweep's cost grows with them
BURN_IN = 300  # sweeps
_N_LADDERS = 8  # enough for their spread to give a standard error
_SWEEPS, _FEWEST_SWEEPS = 500, 40  # with fewer, the diagnostics show nothing
_MOST_EXTENSIONS = 3  # chains that still disagree are seldom cured by more
_FIRST_HEAT = 30.0  # flattens the posterior enough to forget a random start
_ANNEALED_SHARE = 1 / 3  # of the burn-in
_SWEEPS_PER_CHOICE, _KEPT_USAGE = 8, 0.8  # how often the sets are chosen anew, and with what memory
MOST_R_HAT, MOST_LINK_ERROR, _LEAST_COVERAGE = 1.1, 0.05, 0.5  # of chains that have converged
_WANTED_LINK_ERROR = 0.02  # at which they may stop
_ORDERS_FOR_COVERAGE = 256  # each is weighed over every family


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
            if sweep % _SWEEPS_PER_CHOICE == 0:
                usage = _KEPT_USAGE * usage + ladders.usage(
                    sweep // _SWEEPS_PER_CHOICE % n_samples, weights.parents, weights.whole[0]
                )
                some = weights.only(most_used(usage, weights.whole[0], SETS_IN_CHAINS))
                ladders.aim_at(some.parents, some.whole[:1].repeat(n_samples, axis=0))
            heat = max(1.0, _FIRST_HEAT ** (1 - done / _ANNEALED_SHARE)) if anneal else 1.0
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
) -> tuple[Orders, Diagnostics]:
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
    few = orders[:: max(1, n_draws // _ORDERS_FOR_COVERAGE)]
    every, kept = (weigh(own.parents, own.whole[0], few, runtime).costs for own in (weights, some))
    coverage = float(np.exp(every - kept).mean())
    agree = r_hat <= MOST_R_HAT and error <= MOST_LINK_ERROR and coverage >= _LEAST_COVERAGE
    converged = agree and len(trace) >= _FEWEST_SWEEPS
    return orders, Diagnostics(
        _N_LADDERS, r_hat, error, converged, False, n_sweeps=len(trace), coverage=min(1.0, coverage)
    )
