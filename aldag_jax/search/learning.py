"""`learn`: from data and options to a model."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.sources import Source
from aldag_jax.model.aldag import Aldag
from aldag_jax.model.network import Network, Search
from aldag_jax.search.assembly import minimal_stagings, model_families
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.tables import Sample
from aldag_jax.search.families.stagers import Stagings
from aldag_jax.search.families.table import Values
from aldag_jax.search.graphs.tabu import unmerged_scores
from aldag_jax.search.methods import Outcome, run_method, settle_method
from aldag_jax.search.problem import Problem, open_problem
from aldag_jax.version import __version__

_FEW_ROWS_PER_SITUATION = 20


def learn(
    data: Dataset | Source,
    *,
    k: int = 2,
    method: str = "auto",
    score: str = "bic",
    gamma: float = 1.0,
    sample_size: float = 1.0,
    order: Sequence[Any] | None = None,
    tiers: Sequence[Any] | None = None,
    required: Sequence[Any] = (),
    forbidden: Sequence[Any] = (),
    dag: Any = None,
    parent_rule: str = "cmi",
    seed: int = 0,
    restarts: int = 8,
    time_limit: float | None = None,
    device: str | None = None,
    memory: float | str | None = None,
) -> Aldag:
    """Learn an ALDAG. Of orders that tie, the first in dictionary order of the columns is taken.

    Args:
        data: A Dataset, or anything that `read` takes with its defaults.
        k: The most parents that a variable may have.
        method: "auto", "exact", "local", or the paper's "dag", "lv", "cmi", "ord1", "ord2",
            "ord3" and "all".
        score: "bic", "ebic", "aic" or "bde".
        gamma: The weight of EBIC's charge for the choice of stages.
        sample_size: BDe's equivalent sample size.
        order: A fixed order of all the variables.
        tiers: Lists of variables; each list precedes the next, and unnamed variables come last.
        required: (parent, child) edges that the model must have.
        forbidden: (parent, child) edges that it must not have.
        dag: Pairs or a networkx graph, in place of tabu search's graph. It is not held to k.
        parent_rule: "cmi", or "infotheo" to reproduce the paper, where parents come from CMI.
        seed: Seeds `local`.
        restarts: The permutations that `local` improves side by side.
        time_limit: Seconds. `local` stops then; another method is refused if it would take longer.
        device: "cpu", "gpu" or one such as "gpu:0"; by default, all of JAX's default devices.
        memory: The budget, in bytes or as text such as "4GiB".
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    return learn_models(open_problem("learn", data, options))[0]


def learn_structures(problem: Problem, method: str) -> tuple[Outcome, Values, Stagings]:
    """For every sample: what the method chose, its families' scores, and their minimal stages."""
    outcome, counts = run_method(problem, method), problem.counts
    families = outcome.families
    if method == "dag":
        scores = unmerged_scores(counts, families)
        stagings = Stagings.unmerged(families, counts.sizes(families.samples, families.parents))
    else:
        scores, stagings = problem.table.recover(families)
    return outcome, scores, minimal_stagings(counts, stagings)


def learn_models(problem: Problem, method: str | None = None) -> list[Aldag]:
    """A model for each sample. `method` is one that was settled on the whole of the data."""
    method, counts = method or settle_method(problem), problem.counts
    outcome, scores, stagings = learn_structures(problem, method)
    versions = {"aldag_jax": __version__} | {m.__name__: m.__version__ for m in (jax, np, pd)}
    described = tuple(problem.recorded_options().items()), tuple(versions.items())
    n_orders = n_tied = [None] * counts.n_samples
    if outcome.search is not None:
        n_orders, n_tied = outcome.search.n_orders, outcome.search.n_tied()  # type: ignore[assignment]
    models = []
    for at, families in enumerate(model_families(counts, stagings)):
        own, data = outcome.families.samples == at, counts.datasets[at]
        score = float(scores[own].sum())
        search = Search(
            method, outcome.search is not None, n_orders[at], n_tied[at], score, *described
        )
        parents = sets.to_masks(outcome.families.parents[own])
        notes = (*data.notes, *_notes(problem, counts.sample(at), method, parents))
        order = tuple(outcome.orders[at].tolist())
        network = Network(data.variables, order, families, data.n_rows, search=search, notes=notes)
        models.append(Aldag(network))
    return models


def _notes(problem: Problem, sample: Sample, method: str, parents: Sequence[int]) -> list[str]:
    notes = []
    if (most := max(map(int.bit_count, parents))) > problem.options.k:
        notes.append(f"The given dag was used whole: it has up to {most} parents, more than k.")
    child = max(range(len(parents)), key=lambda v: sample.size(parents[v]))
    rows = sample.n_rows / sample.size(parents[child])
    if rows < _FEW_ROWS_PER_SITUATION and parents[child] and method != "dag":
        advice = "" if problem.options.score == "ebic" else "score='ebic' (EBIC) resists that, and "
        notes.append(
            f"There are few rows per situation ({rows:.1f} for {problem.names[child]!r}), so some "
            f"edges and labels may be chance: {advice}`aldag validate` shows what is stable."
        )
    return notes
