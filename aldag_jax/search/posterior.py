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
from aldag_jax.errors import AldagWarning, BudgetError, one_of, whole_number
from aldag_jax.kernels.runtime import size_text
from aldag_jax.model.aldag import network_of
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.network import Network
from aldag_jax.model.posterior import Posterior
from aldag_jax.model.reading.findings import likely_families
from aldag_jax.model.saved.posteriors import Parts, present_levels
from aldag_jax.model.scores import STAGINGS
from aldag_jax.search.counts import bits, sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.learning import learn_models
from aldag_jax.search.methods import settle_method
from aldag_jax.search.prepared import agreed
from aldag_jax.search.sampling import drawing, filling
from aldag_jax.search.sampling.candidates import candidates
from aldag_jax.search.sampling.drawing import Weights
from aldag_jax.search.sampling.ladders import split_r_hat
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.problem import Problem, Workspace

_STAGINGS_FOR_FINDINGS = 200
_BYTES_PER_SITUATION = 24
# A few tables, each drawn a few dozen times at most, allow no tighter limits.
_MOST_R_HAT_OF_TABLES, _MOST_ERROR_OF_TABLES = 2.0, 0.2


def posterior(
    data: Dataset | Source,
    *,
    k: int = 3,
    n_draws: int = 1000,
    seed: int = 0,
    method: str = "auto",
    staging: str | Sequence[str] = STAGINGS,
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


def exact_estimate(problem: Problem) -> budget.Estimate:
    """The families once, and the orders three times: for the best, the sum, and tables alone."""
    arguments = problem.counts, problem.options.scoring, problem.constraints[0], problem.k
    return budget.estimate_search(*arguments, "best", "sum", "sum")


def settle_sampler(problem: Problem, method: str, n_draws: int) -> str:
    memory, counts = problem.counts.runtime.memory, problem.counts
    limit = problem.options.time_limit or budget.AUTO_SECONDS
    settle_method(problem)
    rules = problem.constraints[0]
    widest = budget.widest_parents(counts.sample(), rules.required, rules.allowed, problem.k)
    needed = (
        _BYTES_PER_SITUATION * n_draws * sum(min(256, counts.sample().size(m)) + 8 for m in widest)
    )
    if needed > max(memory, 2**30):
        raise BudgetError(
            f"{n_draws:,} draws would need about {size_text(needed)}; the budget is "
            f"{size_text(memory)}. Lower n_draws, or raise memory."
        )
    estimate = exact_estimate(problem)
    if method == "auto":
        return "exact" if estimate.seconds <= limit and estimate.bytes <= memory / 2 else "mcmc"
    if method == "exact":
        budget.check_estimate(method, estimate, memory, problem.seconds, "mcmc")
    return method


def draw_posterior(
    source: Dataset | Source, options: dict[str, Any], n_draws: int = 1000, method: str = "auto"
) -> Posterior:
    one_of("method for a posterior", method, ("auto", "exact", "mcmc"))
    n_draws, options = whole_number("n_draws", n_draws, 1), {"k": 3, **options, "score": "bayes"}
    data, settings, workspace = agreed(
        "posterior", source, options, n_draws=n_draws, sampler=method
    )
    problem = Problem(workspace, settings, summed=True)
    method, seconds = settle_sampler(problem, method, n_draws), settings.time_limit or math.inf
    if data.has_gaps:
        parts = _with_gaps(data, problem, n_draws, seconds)
    elif method == "exact":
        parts = _exact(problem, n_draws)
    else:  # clocks differ, and processes must not
        parts = _by_mcmc(problem, n_draws, seconds if data.cluster.size == 1 else math.inf)
    if parts.diagnostics is not None and not parts.diagnostics["converged"]:
        note = (
            "The chains disagree or were cut short (R-hat {r_hat:.2f}; "
            "standard errors of links up to "
            "{link_error:.2f}), so take the probabilities as rough. Allow more time, add tiers, "
            "lower k, or pick fewer columns.".format(**parts.diagnostics)
        )
        warnings.warn(note, AldagWarning, stacklevel=3)
        parts = with_notes(parts, note)
    return Posterior(dataclasses.replace(parts, rows=data if data.cluster.size == 1 else None))


def with_notes(parts: Parts, *notes: str) -> Parts:
    best = dataclasses.replace(parts.best, notes=(*parts.best.notes, *notes))
    return dataclasses.replace(parts, best=best)


def _draws(best: Network, problem: Problem, orders: np.ndarray, groups: Sequence[Group]) -> Draws:
    seed, orders = problem.options.seed, orders.astype(np.int16)
    return Draws(
        best.variables, present_levels(best), best.sample_size, seed, orders, tuple(groups)
    )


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
    more = Families(0 * children, children, parents).rows(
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
    draws = _draws(best, problem, orders[0], groups)
    return Parts(best, draws, extras, None, evidence, float(plain - search.totals[0]), None)


def _best_among(problem: Problem, families: Families, is_screened: bool) -> Network:
    estimate = budget.estimate_orders(problem.constraints[0], "best")
    fits = estimate.seconds <= 5 and estimate.bytes <= problem.counts.runtime.memory / 2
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
    orders, diagnostics = drawing.sampled_orders(problem, weights, n_draws, rng, deadline)
    chosen, costs = drawing.drawn_families(problem, weights, orders[None], rng)
    factor = _estimated_factor(drawing.plain_shares(problem, weights, orders[None], costs))
    groups, extras = _staged(problem, chosen, rng)
    diagnostics |= {"n_families": families.size, "screened": is_screened}
    return Parts(
        best, _draws(best, problem, orders, groups), extras, None, None, factor, diagnostics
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
        dataclasses.replace(group, draws=number[group.draws][taken], stages=group.stages[taken])
        for group in groups
        if (taken := number[group.draws] >= 0).any()
    ]
    mean = Problem(Workspace([filling.mean_table(data, tables)], runtime), options)
    children, masks = np.array([g.child for g in groups]), [bits.mask_of(g.parents) for g in groups]
    drawn = Families(0 * children, children, sets.from_masks(masks))
    best = _best_among(mean, drawn, effort.is_screened)
    diagnostics = _gap_diagnostics(np.array(costs), np.array(links), effort)
    draws = _draws(best, mean, np.concatenate(orders)[kept], groups)
    return Parts(best, draws, (), None, None, _estimated_factor(np.array(shares)), diagnostics)


def _gap_diagnostics(
    costs: Float[np.ndarray, "rounds tables ladders draws"],
    links: Float[np.ndarray, "rounds tables ladders variables variables"],
    effort: filling.Effort,
) -> dict[str, Any]:
    """Tables differ by right. Where orders come from chains, those of one table must agree."""
    traces, by_chain = costs.mean(axis=(2, 3)).T, links.mean(axis=(0, 2))
    limits = _MOST_R_HAT_OF_TABLES, _MOST_ERROR_OF_TABLES
    if effort.is_screened:
        costs, links = costs - costs.mean(axis=(2, 3), keepdims=True), links.mean(axis=0)
        traces = np.moveaxis(costs, 0, 2).reshape(effort.n_tables * filling.N_LADDERS, -1)
        by_chain = np.concatenate(links - links.mean(axis=1, keepdims=True))
        limits = drawing.MOST_R_HAT + 0.1, 2 * drawing.MOST_LINK_ERROR
    r_hat, error = split_r_hat(traces), drawing.largest_error(list(by_chain))
    return {
        "n_chains": len(traces),
        "n_rounds": len(costs),
        "r_hat": r_hat,
        "link_error": error,
        "screened": effort.is_screened,
        "converged": r_hat <= limits[0] and error <= limits[1],
    }
