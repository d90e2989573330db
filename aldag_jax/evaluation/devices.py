"""Checking that a device computes what the CPU does."""

import jax
import numpy as np

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.reading import read
from aldag_jax.evaluation.simulation import random_aldag
from aldag_jax.kernels.runtime import Runtime, find_devices
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.learning import learn
from aldag_jax.search.posterior import posterior
from aldag_jax.search.ranking import score_orders


def first_table(data: Dataset, device: str | None = None) -> np.ndarray:
    """The counts of the first four columns."""
    return Counts([data], Runtime(device)).tables(np.zeros(1, int), np.arange(4)[None])[0]


def results_on(device: str) -> dict[str, np.ndarray]:
    """Numbers from a small synthetic problem that takes every kind of kernel."""
    truth = random_aldag(9, k=2, levels=3, seed=1)
    rows = truth.sample(20_000, seed=1, device=device)
    data, weighted = read(rows), read(rows[:500].assign(w=np.linspace(0.5, 2, 500)), weights="w")
    gaps = rows[:16].mask(np.eye(16, 9, dtype=bool))
    # Bit planes count only where many rows differ.
    varied = read(np.random.default_rng(0).integers(2, size=(40_000, 24)))
    results = {
        "sampling": np.array(data.codes),
        "counts": first_table(data, device),
        "counts from bit planes": first_table(varied, device),
        "weighted counts": first_table(weighted, device),
        "exact search": np.array(learn(data, method="exact", device=device).bic),
        "search of every subset": np.array(
            learn(varied, k=1, tiers=[list(range(9))], device=device).bic
        ),
        "weighted search": np.array(learn(weighted, score="bde", device=device).score),
        "contexts": np.array(learn(data, staging="context", device=device).bic),
        "clusters": np.array(learn(data, staging="cluster", device=device).bic),
        "posterior": np.array(posterior(data, k=2, n_draws=10, device=device).log_evidence),
        "local search": np.array(learn(data, method="local", device=device).bic),
        "order scores": score_orders(
            data, [np.roll(range(9), n) for n in range(40)], device=device
        ),
    }
    with jax.default_device(find_devices(device)[0]):
        results["inference"] = truth.log_prob(gaps).to_numpy()
    return results


def compare_with_cpu(device: str) -> dict[str, bool]:
    """For each kind of work, whether the device and the first CPU agree."""
    expected, found = results_on("cpu:0"), results_on(device)
    return {
        name: np.allclose(found[name], value, rtol=1e-10, atol=0)
        for name, value in expected.items()
    }
