"""From the arguments of a public function to a search."""

import dataclasses
from typing import Any

import numpy as np

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.reading import as_dataset
from aldag_jax.kernels.processes import Cluster
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.search.methods import settle_method
from aldag_jax.search.sampling.filling import filled_from_margins, filled_tables, mean_table
from aldag_jax.search.setup.options import Options, split_options
from aldag_jax.search.setup.problem import Problem, Workspace


def stand_in(data: Dataset, runtime: Runtime) -> Workspace:
    """The data, with any gaps filled at random: enough to check options, and to size a search."""
    rng = np.random.default_rng(0)
    return Workspace([filled_from_margins(data, rng) if data.has_gaps else data], runtime)


def agreed(
    call: str, source: Dataset | Source, options: dict[str, Any], **more: Any
) -> tuple[Dataset, Options, Workspace]:
    """In a cluster, every process must have made the same `call`, with the same options and `more`.

    The least `memory` among them holds for all. The workspace is the data's `stand_in`.
    """
    cluster = source.cluster if isinstance(source, Dataset) else Cluster()
    with cluster.agreeing() as entries:
        settings, runtime = split_options(**options)
        workspace = stand_in(data := as_dataset(source), runtime)
        if cluster.size > 1:
            # Setting levels aside takes every process, so it waits until they are known to agree.
            plain = Problem(workspace, dataclasses.replace(settings, score="bic"))
            entries |= {"the function": call, **plain.recorded_options(), **more}
            entries |= {"score": settings.score, "staging": settings.staging}
            entries |= {"the data's variables": data.variables, "its number of rows": data.n_rows}
    runtime.memory = int(cluster.gather(np.array([runtime.memory])).min())
    return data, settings, workspace


def open_problem(
    call: str, source: Dataset | Source, options: dict[str, Any], **more: Any
) -> Problem:
    """With incomplete rows, the search is of the mean of their filled tables."""
    data, settings, workspace = agreed(call, source, options, **more)
    problem, runtime = Problem(workspace, settings), workspace.counts.runtime
    if not data.has_gaps:
        return problem
    if call == "learn":
        settle_method(problem)  # refuses before the long work
    mean = mean_table(data, filled_tables(data, settings, runtime))
    return Problem(Workspace([mean], runtime), settings)
