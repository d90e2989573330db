"""Incomplete rows: their gaps are sampled together with the model, under the Bayes score.

Several filled tables are the samples of one search. Each round draws a model and its probabilities
from every table, and then redraws that table's gaps from the model.
"""

import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset, select_rows
from aldag_jax.data.notes import Note
from aldag_jax.errors import AldagError, plural
from aldag_jax.kernels.answers.mixture import redraw_gaps
from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.runtime import Resident, Runtime
from aldag_jax.model.answers.mixture import as_models
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.empty_levels import present_levels
from aldag_jax.progress import progress
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import every_family
from aldag_jax.search.sampling import chains, drawing
from aldag_jax.search.sampling.candidates import candidates, staging_estimate
from aldag_jax.search.sampling.drawing import Weights
from aldag_jax.search.sampling.ladders import Ladders, most_used
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.options import Options
from aldag_jax.search.setup.plan import settle_method
from aldag_jax.search.setup.problem import Problem, Workspace

_MOST_RESPONDENTS = 2**21  # among the incomplete rows, where whole weights are taken apart
_ROWS_PER_CALL = 1024
_GIBBS_SWEEPS = 3
_MOST_PARENTS = 3
_EXACT_SECONDS = 0.12  # a table that takes less has all its families and orders in every round
_SETS = 96  # of each variable, where families are screened
N_LADDERS = 4  # for each table
_SWEEPS_TO_FILL, _SWEEPS_TO_DRAW = 4, 48
_TABLES_IN_MEAN = 32  # a power of two, so that the weights add up exactly


class Effort(NamedTuple):
    n_tables: int
    burn_in: int
    n_rounds: int
    is_screened: bool
    screenings: tuple[int, ...]  # the rounds that weigh every candidate
    screening_seconds: float


def plan(
    problem: Problem, data: Dataset, seconds: float = math.inf, *, light: bool = False
) -> Effort:
    """The fewer the gaps, the less a table depends on the one before, and the fewer the rounds."""
    share = float(np.mean([(codes < 0).mean() for codes in data.codes]))
    whole, staging = problem.estimate("sum").seconds, staging_estimate(problem)
    burn_in, n_rounds = (10, 30) if share > 0.1 else (5, 15) if share > 0.03 else (2, 8)
    n_rounds = min(n_rounds, 8) if light else n_rounds
    if whole <= _EXACT_SECONDS:
        return Effort(2 if light else 4, burn_in, n_rounds, False, (), 0)
    n, screening = len(problem.names), min(budget.STAGING_SECONDS / 2, seconds / 5)
    each = 2 * staging.seconds * min(1, 1.5 * n * _SETS / staging.n_families) + 0.03 * n
    if (burn_in + n_rounds) * each > 0.4 * seconds:
        n_fitting = int(0.4 * seconds / each)
        burn_in = max(2, min(burn_in, n_fitting // 3))
        n_rounds = max(4, n_fitting - burn_in)
    # Gaps that were filled at random weaken every link, so the screening is repeated without them.
    again = (burn_in - 1,) if share > 0.03 else ()
    return Effort(2, burn_in, n_rounds, True, (0, *again), screening / (1 + len(again)))


class Round(NamedTuple):
    problem: Problem  # its samples are the filled tables
    weights: Weights
    orders: Int[np.ndarray, "tables draws variables"]
    costs: Float[np.ndarray, "tables draws"]
    groups: list[Group]
    families: Families


def one_by_one(data: Dataset) -> Dataset:
    """Incomplete rows with whole weights taken apart, since each respondent has their own gaps."""
    if data.weights is None or not data.whole_weights:
        return data
    incomplete = np.logical_or.reduce([codes < 0 for codes in data.codes])
    most = max(1, _MOST_RESPONDENTS // max(1, incomplete.sum()))
    pieces = np.where(incomplete, np.minimum(data.weights, most), 1).astype(int)
    rows = np.repeat(np.arange(len(pieces)), pieces)
    rank = np.arange(len(rows)) - (pieces.cumsum() - pieces)[rows]
    return select_rows(data, rows, (data.weights[rows] + rank) // pieces[rows])


def filled_from_margins(data: Dataset, rng: np.random.Generator) -> Dataset:
    codes = [own.copy() for own in data.codes]
    for own, margin, name in zip(codes, data.margins, data.columns):
        if not margin.any():
            raise AldagError(f"No row has a value for {name!r}. Leave that column out.")
        own[own < 0] = rng.choice(len(margin), (own < 0).sum(), p=margin / margin.sum())
    return dataclasses.replace(data, codes=tuple(codes))


def rounds(
    data: Dataset,
    options: Options,
    runtime: Runtime,
    effort: Effort,
    n_draws: int = 1,
    seconds: float = math.inf,
) -> Iterator[Round]:
    """Those after the burn-in, with `n_draws` from each table. They end early after `seconds`."""
    rng, deadline = np.random.default_rng([options.seed, 2]), time.monotonic() + seconds
    data = one_by_one(data)
    tables = [filled_from_margins(data, rng) for _ in range(effort.n_tables)]

    def problem_of(datasets: Sequence[Dataset]) -> Problem:
        return Problem(Workspace(datasets, runtime), options, summed=True)

    first = problem_of(tables[:1])
    settle_method(first)
    rules, present = first.constraints[0], present_levels(data.margins)
    ladders = (
        Ladders(rules, effort.n_tables, N_LADDERS, runtime, rng) if effort.is_screened else None
    )
    families, usage = None, np.zeros(())
    pool = None
    with progress("Filling gaps", effort.burn_in + effort.n_rounds) as advance:
        for number in range(effort.burn_in + effort.n_rounds):
            if ladders is None:
                families = every_family([rules], first.k)
            elif number in effort.screenings:
                one = problem_of([tables[number % len(tables)]])
                pool = pool or candidates(one, effort.screening_seconds)[0]
                every, now = Weights.of(one, pool), time.monotonic()
                deadline = deadline if number else max(deadline, now + seconds / 2)
                n_sweeps = 64 if number else chains.BURN_IN // (1 if n_draws > 1 else 4)
                used = chains.burn_in(
                    ladders, every, n_sweeps, anneal=not number, deadline=(now + deadline) / 2
                )
                usage = 0.5 * usage + used + 0.2 * ladders.usage(0, every.parents, every.plain[0])
                families = every.only(most_used(usage, every.whole[0], _SETS)).families()
            assert families is not None
            problem, is_kept = problem_of(tables), number >= effort.burn_in
            weights = Weights.of(problem, families)
            orders = _orders(problem, weights, ladders, n_draws if is_kept else 1, rng)
            chosen, costs = drawing.drawn_families(problem, weights, orders, rng)
            draw = np.arange(costs.size).repeat(orders.shape[2])
            groups = drawing.drawn_groups(problem, chosen, draw, rng)
            if is_kept:
                yield Round(problem, weights, orders, costs, groups, chosen)
                if time.monotonic() > deadline and number > effort.burn_in + 2:
                    return
            firsts = tuple(
                dataclasses.replace(g.only(own), draws=g.draws[own] // costs.shape[1])
                for g in groups
                if (own := g.draws % costs.shape[1] == 0).any()
            )
            seed = int(rng.integers(2**62))
            variables, prior = problem.counts.data.variables, options.scoring.prior
            models = Draws(variables, prior, seed, orders[:, 0], firsts)
            tables = _redrawn(data, tables, models.restored(data.variables, present), runtime)
            advance(1)


def _orders(
    problem: Problem,
    weights: Weights,
    ladders: Ladders | None,
    n_draws: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, "tables draws variables"]:
    if ladders is None:
        shape = (len(weights.whole), n_draws, len(weights.parents))
        return drawing.summed_orders(problem, weights).draw(rng.random(shape))
    ladders.aim_at(weights.parents, weights.whole)
    history = []
    for _ in range(_SWEEPS_TO_DRAW if n_draws > 1 else _SWEEPS_TO_FILL):
        ladders.sweep()
        history.append(ladders.orders[:, :, 0])
    # The ladders take turns, from the last sweep back over all but the first quarter.
    turn, ladder = np.divmod(np.arange(n_draws), N_LADDERS)
    sweep = len(history) - 1 - turn * (3 * len(history) // 4) // (turn[-1] + 1)
    return np.array(history)[sweep, :, ladder].swapaxes(0, 1)


def _redrawn(
    data: Dataset, tables: Sequence[Dataset], models: Draws, runtime: Runtime
) -> list[Dataset]:
    rows = np.flatnonzero(np.logical_or.reduce([codes < 0 for codes in data.codes]))
    gaps, n = np.array([codes[rows] < 0 for codes in data.codes]), len(data.codes)
    codes = np.array([[own[rows] for own in table.codes] for table in tables], np.int16)
    touched = np.tile(np.eye(n, dtype=bool), (len(tables), 1, 1))
    for group in models.groups:
        touched[group.draws[:, None], list(group.parents), group.child] = True
    most = min(n, bucket(touched.sum(axis=2).max(), 8))
    blankets = np.sort(np.where(touched, np.arange(n, dtype=np.int32), -1), axis=2)[:, :, -most:]
    widest = max(len(variable.levels) for variable in data.variables)
    possible = np.array([np.isin(np.arange(widest), own) for own in present_levels(data.margins)])
    shared = Resident((as_models(models, models.drawn_by_stage()), blankets, possible))
    size = 256 if len(rows) <= 512 else _ROWS_PER_CALL  # never by the budget: it decides the keys

    def redraw(start: int) -> None:
        part, key = np.s_[..., start : start + size], np.random.SeedSequence([models.seed, start])
        own = padded(codes[part], (len(tables), n, size)), padded(gaps[part], (n, size))
        drawn = redraw_gaps(*shared.here(), *own, key.generate_state(2), n_sweeps=_GIBBS_SWEEPS)
        codes[part] = np.asarray(drawn)[..., : len(rows) - start]

    list(runtime.map(redraw, range(0, len(rows), size)))
    result = []
    for filled in codes:
        columns = tuple(own.copy() for own in data.codes)
        for column, own in zip(columns, filled):
            column[rows] = own
        result.append(dataclasses.replace(data, codes=columns))
    return result


def options_for_filling(problem: Problem) -> Options:
    """A search's score plays no part in filling its gaps, but its constraints do."""
    k = min(problem.options.k, max(_MOST_PARENTS, problem.n_required))
    changes = {"score": "bayes", "staging": None, "time_limit": None, "parent_rule": "cmi"}
    return problem.options.for_method("auto", k=k, **changes)


def filled_tables(data: Dataset, sizing: Problem, *, light: bool = False) -> list[Dataset]:
    found = rounds(data, sizing.options, sizing.counts.runtime, plan(sizing, data, light=light))
    return [table for own in found for table in own.problem.workspace.counts.datasets]


def mean_table(data: Dataset, tables: Sequence[Dataset]) -> Dataset:
    """Rows whose counts are the mean of the filled tables'."""
    data = one_by_one(data)
    n = min(_TABLES_IN_MEAN, 1 << len(tables).bit_length() - 1)
    tables = [tables[at * len(tables) // n] for at in range(n)]
    incomplete = np.logical_or.reduce([codes < 0 for codes in data.codes])
    weights = np.ones(len(incomplete)) if data.weights is None else data.weights
    filled = np.concatenate([[own[incomplete] for own in table.codes] for table in tables], axis=1)
    filled, which = np.unique(filled, axis=1, return_inverse=True)
    shares = np.bincount(which.ravel(), np.tile(weights[incomplete] / n, n))
    note = (
        f"The gaps of {plural(incomplete.sum(), 'row')} were sampled. A model's counts, BIC and "
        "score are means over the filled tables; statements and queries count observed rows."
    )
    return Dataset(
        data.variables,
        tuple(
            np.concatenate([a[~incomplete], b.astype(a.dtype)]) for a, b in zip(data.codes, filled)
        ),
        np.concatenate([weights[~incomplete], shares]),
        (*data.noted, Note(note)),
        data.missing_cells,
        unfilled=data,
    )
