"""`learn`: from data and options to a model."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.reading import as_dataset
from aldag_jax.data.sources import Source
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.model.aldag import Aldag
from aldag_jax.model.network import Network, Search, minimal_family
from aldag_jax.search import bits
from aldag_jax.search.methods import run_method, settle_method
from aldag_jax.search.options import Options
from aldag_jax.search.problem import Problem, Workspace
from aldag_jax.search.tabu import unmerged_scores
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
    options = Options(
        k=k,
        method=method,
        score=score,
        gamma=gamma,
        sample_size=sample_size,
        order=order,
        tiers=tiers,
        required=required,
        forbidden=forbidden,
        dag=dag,
        parent_rule=parent_rule,
        seed=seed,
        restarts=restarts,
        time_limit=time_limit,
    )
    runtime = Runtime(device, memory)
    return learn_in(Workspace(as_dataset(data), runtime), options)


def learn_in(workspace: Workspace, options: Options) -> Aldag:
    problem = Problem(workspace, options)
    method = settle_method(problem)
    outcome = run_method(problem, method)
    counts, table, keys = problem.counts, problem.table, list(enumerate(outcome.parents))
    scores = unmerged_scores(counts, keys) if method == "dag" else table.scores(keys)
    families = []
    for key, cells in zip(keys, table.family_counts(keys)):
        parents = bits.members(key[1])
        shape = [counts.n_levels[parent] for parent in parents]
        stages = np.arange(len(cells)) if method == "dag" else table.stages(key)
        families.append(minimal_family(parents, stages.reshape(shape), cells.reshape(*shape, -1)))
    versions = {"aldag_jax": __version__} | {m.__name__: m.__version__ for m in (jax, np, pd)}
    search = Search(
        method,
        outcome.n_orders is not None,
        outcome.n_orders,
        outcome.n_tied,
        float(scores.sum()),
        tuple(problem.recorded_options().items()),
        tuple(versions.items()),
    )
    notes = (*counts.data.notes, *_notes(problem, method, outcome.parents))
    return Aldag(
        Network(
            counts.data.variables,
            tuple(outcome.order),
            tuple(families),
            counts.n_rows,
            search=search,
            notes=notes,
        )
    )


def _notes(problem: Problem, method: str, parents: Sequence[int]) -> list[str]:
    notes = []
    if (most := max(map(int.bit_count, parents))) > problem.options.k:
        notes.append(f"The given dag was used whole: it has up to {most} parents, more than k.")
    child = max(range(len(parents)), key=lambda v: problem.counts.size(parents[v]))
    rows = problem.counts.n_rows / problem.counts.size(parents[child])
    if rows < _FEW_ROWS_PER_SITUATION and parents[child] and method != "dag":
        advice = "" if problem.options.score == "ebic" else "score='ebic' (EBIC) resists that, and "
        notes.append(
            f"There are few rows per situation ({rows:.1f} for {problem.names[child]!r}), so some "
            f"edges and labels may be chance: {advice}`aldag validate` shows what is stable."
        )
    return notes
