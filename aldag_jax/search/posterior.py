"""`posterior`: from data and options to draws of models."""

import dataclasses
import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.notes import Note, Topic
from aldag_jax.errors import AldagWarning, one_of, whole_number
from aldag_jax.model.aldag import network_of
from aldag_jax.model.draws import Group
from aldag_jax.model.network import Network
from aldag_jax.model.posterior import Posterior
from aldag_jax.model.posterior_parts import Diagnostics, Parts, draws_beside
from aldag_jax.model.reading.findings import likely_families
from aldag_jax.search.counts import bits, sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.learning import learn_models
from aldag_jax.search.prepared import Prepared
from aldag_jax.search.sampling import chains, drawing, filling
from aldag_jax.search.sampling.candidates import candidates
from aldag_jax.search.sampling.drawing import Weights
from aldag_jax.search.sampling.ladders import split_r_hat
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.plan import settle_sampler
from aldag_jax.search.setup.problem import Problem, Workspace

_STAGINGS_FOR_FINDINGS = 200  # so that a share of them is known to within 0.04
_SECONDS_FOR_THE_BEST = 5  # of searching orders exactly, where the draws come from chains
# A few tables, each drawn a few dozen times at most, allow no tighter limits.
_MOST_R_HAT_OF_TABLES, _MOST_ERROR_OF_TABLES = 2.0, 0.2


def posterior(
    data: Dataset | Source,
    *,
    k: int = 3,
    n_draws: int = 1000,
    seed: int = 0,
    method: str = "auto",
    staging: str | Sequence[str] | None = None,
    sample_size: float = 1.0,
    order: Sequence[Any] | None = None,
    tiers: Sequence[Any] | None = None,
    required: Sequence[Any] = (),
    forbidden: Sequence[Any] = (),
    time_limit: float | None = None,
    device: str | None = None,
    memory: float | str | None = None,
) -> Posterior:
    """Draw ALDAGs in proportion to their probability under the Bayes score, over all orders.

    Args:
        data: A Dataset, or anything that `read` takes with its defaults.
        k: The most parents that a variable may have.
        n_draws: How many models to draw.
        seed: Seeds the draws.
        method: "exact", "mcmc", or "auto" for exact where that fits the budget.
        time_limit: Seconds. MCMC stops about then; "exact" is refused if it would take longer.

    The other options are those of `learn`.
    """
    options = {n: v for n, v in locals().items() if n not in ("data", "n_draws", "method")}
    return draw_posterior(data, options, n_draws, method)


def draw_posterior(
    source: Dataset | Source, options: dict[str, Any], n_draws: int = 1000, method: str = "auto"
) -> Posterior:
    one_of("method for a posterior", method, ("auto", "exact", "mcmc"))
    n_draws, options = whole_number("n_draws", n_draws, 1), {"k": 3, **options, "score": "bayes"}
    prepared = Prepared.opened("posterior", source, options, n_draws=n_draws, sampler=method)
    data, problem = prepared.data, prepared.sizing(summed=True)
    method, seconds = (
        settle_sampler(problem, method, n_draws),
        problem.options.time_limit or math.inf,
    )
    if data.has_gaps:
        parts = _with_gaps(data, problem, n_draws, seconds)
    elif method == "exact":
        parts = _exact(problem, n_draws)
    else:  # clocks differ, and processes must not
        parts = _by_mcmc(problem, n_draws, seconds if data.cluster.size == 1 else math.inf)
    if parts.diagnostics is not None and not parts.diagnostics.converged:
        note = (
            "The chains disagree or were cut short (R-hat {r_hat:.2f}; "
            "standard errors of links up to "
            "{link_error:.2f}), so take the probabilities as rough. Allow more time, add tiers, "
            "lower k, or pick fewer columns.".format(**vars(parts.diagnostics))
        )
        warnings.warn(note, AldagWarning, stacklevel=3)
        parts = parts.with_notes(Note(note, Topic.UNSETTLED))
    return Posterior(dataclasses.replace(parts, rows=data if data.cluster.size == 1 else None))


def _staged(
    problem: Problem, families: Families, rng: np.random.Generator
) -> tuple[list[Group], tuple[Group, ...]]:
    """The draws' stagings, and more of them for the likely families that have few."""
    n = len(problem.names)
    groups = drawing.drawn_groups(problem, families, np.arange(families.size) // n, rng)
    few = {
        f: _STAGINGS_FOR_FINDINGS - m
        for f, m in likely_families(groups).items()
        if m < _STAGINGS_FOR_FINDINGS
    }
    if not few:
        return groups, ()
    children = np.array([child for child, _ in few])
    parents = sets.from_masks([bits.mask_of(own) for _, own in few])
    more = Families.of_first_sample(children, parents).rows(
        np.repeat(range(len(few)), [*few.values()])
    )
    return groups, tuple(drawing.drawn_groups(problem, more, more.samples, rng))


def _exact(problem: Problem, n_draws: int) -> Parts:
    rng = np.random.default_rng(problem.options.seed)
    weights = Weights.of(problem, every_family(problem.constraints, problem.k))
    best = network_of(learn_models(problem, "exact")[0])
    plain = drawing.summed_orders(problem, weights, plain=True).totals[0]
    search = drawing.summed_orders(problem, weights)
    orders = search.draw(rng.random((1, n_draws, len(problem.names))))
    groups, extras = _staged(problem, drawing.drawn_families(problem, weights, orders, rng)[0], rng)
    evidence = -float(search.totals[0]) - math.log(search.n_orders[0])
    draws = draws_beside(best, problem.options.seed, orders[0], groups)
    return Parts(best, draws, extras, None, evidence, float(plain - search.totals[0]), None)


def _best_among(problem: Problem, families: Families, is_screened: bool) -> Network:
    estimate = budget.estimate_orders(problem.constraints[0], "best")
    fits = (
        estimate.seconds <= _SECONDS_FOR_THE_BEST
        and estimate.bytes <= problem.counts.runtime.memory / 2
    )
    problem.candidates = families
    return network_of(learn_models(problem, "exact" if fits and not is_screened else "local")[0])


def _estimated_factor(log_shares: np.ndarray) -> float:
    return float(math.log(log_shares.size) - np.logaddexp.reduce(log_shares.ravel()))


def _by_mcmc(problem: Problem, n_draws: int, seconds: float) -> Parts:
    rng, deadline = np.random.default_rng(problem.options.seed), time.monotonic() + seconds
    families, is_screened = candidates(problem, min(budget.STAGING_SECONDS, seconds / 4))
    weights = Weights.of(problem, families)
    best = _best_among(problem, families, is_screened)
    deadline = max(deadline, time.monotonic() + seconds / 3)  # whatever the staging took
    orders, diagnostics = chains.sampled_orders(problem, weights, n_draws, rng, deadline)
    chosen, costs = drawing.drawn_families(problem, weights, orders[None], rng)
    factor = _estimated_factor(drawing.plain_shares(problem, weights, orders[None], costs))
    groups, extras = _staged(problem, chosen, rng)
    diagnostics = dataclasses.replace(diagnostics, n_families=families.size, screened=is_screened)
    return Parts(
        best,
        draws_beside(best, problem.options.seed, orders, groups),
        extras,
        None,
        None,
        factor,
        diagnostics,
    )


def _with_gaps(data: Dataset, stand_in: Problem, n_draws: int, seconds: float) -> Parts:
    options, runtime = stand_in.options, stand_in.counts.runtime
    effort, n = filling.plan(stand_in, data, seconds), len(data.variables)
    each = filling.N_LADDERS * -(
        -n_draws // (effort.n_tables * effort.n_rounds * filling.N_LADDERS)
    )
    orders: list[np.ndarray] = []
    tables: list[Dataset] = []
    groups, shares, costs, links = [], [], [], []
    for own in filling.rounds(data, options, runtime, effort, each, seconds):
        first = len(orders) * own.costs.size
        groups += [dataclasses.replace(group, draws=group.draws + first) for group in own.groups]
        orders.append(own.orders.reshape(own.costs.size, -1))
        shares.append(drawing.plain_shares(own.problem, own.weights, own.orders, own.costs))
        tables += own.problem.workspace.counts.datasets
        arcs = np.zeros((effort.n_tables, filling.N_LADDERS, n, n + 1))
        samples, children, parents = own.families
        ladder = np.arange(len(samples)) // n % filling.N_LADDERS
        np.add.at(
            arcs,
            (samples[:, None], ladder[:, None], children[:, None], parents),
            filling.N_LADDERS / each,
        )
        links.append(arcs[..., :n] + arcs[..., :n].swapaxes(2, 3))
        costs.append(own.costs.reshape(effort.n_tables, -1, filling.N_LADDERS).swapaxes(1, 2))
    # Evenly from all the rounds, where they gave more than were asked for.
    n_found, n_kept = sum(map(len, orders)), min(n_draws, sum(map(len, orders)))
    number = np.full(n_found, -1)
    number[kept := np.arange(n_kept) * n_found // n_kept] = np.arange(n_kept)
    groups = [
        dataclasses.replace(group.only(taken), draws=number[group.draws][taken])
        for group in groups
        if (taken := number[group.draws] >= 0).any()
    ]
    mean = Problem(Workspace([filling.mean_table(data, tables)], runtime), options)
    children, masks = np.array([g.child for g in groups]), [bits.mask_of(g.parents) for g in groups]
    drawn = Families.of_first_sample(children, sets.from_masks(masks))
    best = _best_among(mean, drawn, effort.is_screened)
    diagnostics = _gap_diagnostics(np.array(costs), np.array(links), effort)
    draws = draws_beside(best, options.seed, np.concatenate(orders)[kept], groups)
    return Parts(best, draws, (), None, None, _estimated_factor(np.array(shares)), diagnostics)


def _gap_diagnostics(
    costs: Float[np.ndarray, "rounds tables ladders draws"],
    links: Float[np.ndarray, "rounds tables ladders variables variables"],
    effort: filling.Effort,
) -> Diagnostics:
    """Tables differ by right. Where orders come from chains, those of one table must agree."""
    traces, by_chain = costs.mean(axis=(2, 3)).T, links.mean(axis=(0, 2))
    limits = _MOST_R_HAT_OF_TABLES, _MOST_ERROR_OF_TABLES
    if effort.is_screened:
        costs, links = costs - costs.mean(axis=(2, 3), keepdims=True), links.mean(axis=0)
        traces = np.moveaxis(costs, 0, 2).reshape(effort.n_tables * filling.N_LADDERS, -1)
        by_chain = np.concatenate(links - links.mean(axis=1, keepdims=True))
        limits = chains.MOST_R_HAT + 0.1, 2 * chains.MOST_LINK_ERROR
    r_hat, error = split_r_hat(traces), chains.largest_error(list(by_chain))
    converged = r_hat <= limits[0] and error <= limits[1]
    return Diagnostics(
        len(traces), r_hat, error, converged, effort.is_screened, n_rounds=len(costs)
    )
