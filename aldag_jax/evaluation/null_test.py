"""A parametric bootstrap of the plain network, against the ALDAG that the search finds."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.sources import Source
from aldag_jax.errors import AldagError, whole_number
from aldag_jax.evaluation.resampling import local_dataset
from aldag_jax.model.aldag import Aldag, network_of
from aldag_jax.model.complete_rows import draw
from aldag_jax.progress import progress
from aldag_jax.search import bits
from aldag_jax.search.learning import learn_in
from aldag_jax.search.options import Options, split_options
from aldag_jax.search.problem import Problem, Workspace
from aldag_jax.search.tabu import tabu_search


@dataclass(frozen=True, eq=False, repr=False)
class AsymmetryTest:
    """`gain` is the plain network's BIC less the ALDAG's. `null_gains` are from simulated data."""

    gain: float
    null_gains: Float[np.ndarray, " simulations"]
    p_value: float

    def __repr__(self) -> str:
        return (
            f"The ALDAG gains {self.gain:.1f} BIC points over the plain network. On "
            f"{len(self.null_gains)} samples from a plain network the same search gains a median "
            f"{np.median(self.null_gains):.1f} (p = {self.p_value:.3g})."
        )


def asymmetry_test(
    data: Dataset | Source, *, n_simulations: int = 199, strict: bool = True, **options: Any
) -> AsymmetryTest:
    """Test whether the search gains more than it would if a plain network were true.

    Both searches are repeated on each simulated sample. Other options, `seed` too, are those of
    `learn`. Weighted data is simulated as a simple random sample of the weights' sum.

    The samples come from the plain network that AIC chooses, which keeps weak edges. With
    `strict=False` they come from BIC's, and the edges that it left out give small p-values too.
    """
    n_simulations = whole_number("n_simulations", n_simulations, 1)
    settings, runtime = split_options(**options)
    if settings.method == "dag":
        raise AldagError("The test sets an ALDAG against method 'dag'. Choose another method.")
    data = local_dataset(data)

    def search(workspace: Workspace) -> tuple[Aldag, float]:
        model, plain = (learn_in(workspace, s) for s in (settings, settings.for_method("dag")))
        return plain, plain.bic - model.bic

    gains = np.empty(n_simulations)
    with progress("Asymmetry test", n_simulations) as advance:
        observed = Workspace(data, runtime)
        plain, gain = search(observed)
        if strict:
            plain = _with_weak_edges(observed, settings)
        null = dataclasses.replace(network_of(plain), smoothing=0)
        seeds = np.random.SeedSequence(settings.seed).generate_state(n_simulations).tolist()
        for at, seed in enumerate(seeds):
            sample = Dataset(data.variables, tuple(draw(null, round(data.n_rows), seed, runtime)))
            gains[at] = search(Workspace(sample, runtime))[1]
            advance(1)
    n_as_large = int((gains >= gain - 1e-6).sum())
    return AsymmetryTest(gain, gains, (1 + n_as_large) / (1 + n_simulations))


def _with_weak_edges(workspace: Workspace, settings: Options) -> Aldag:
    problem = Problem(workspace, settings)
    graph, names = tabu_search(problem.counts, problem.constraints, problem.k, "aic"), problem.names
    arcs = [(names[a], names[b]) for b, parents in enumerate(graph) for a in bits.members(parents)]
    return learn_in(workspace, dataclasses.replace(settings.for_method("dag"), dag=arcs))
