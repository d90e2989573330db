"""Batch sizes and memory change no result."""

import jax
import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from aldag_jax.kernels import runtime
from aldag_jax.kernels.compilation import Kernel
from aldag_jax.search import batches
from tests.helpers import as_frame, random_codes


@pytest.fixture(scope="module")
def data():
    return ax.read(as_frame(*random_codes(3, 5, 90)))


@pytest.mark.parametrize("method", ["dag", "cmi", "ord2", "ord3", "exact", "local"])
def test_samples_give_the_same_alone_and_in_a_batch(monkeypatch, data, method):
    def results(**options):
        options |= {"method": method, "seed": 4, "tiers": ["b"], "required": [("a", "c")]}
        return (
            ax.bootstrap(data, n_resamples=5, **options).models,
            ax.cross_validate(data, k=2, score="bic", folds=3, **options).table,
            method == "dag" or ax.asymmetry_test(data, n_simulations=4, **options).null_gains,
        )

    together = results()
    monkeypatch.setattr(batches, "_MOST_SAMPLES", 1)
    alone = results(memory="16MiB")
    assert together[0] == alone[0]
    pd.testing.assert_frame_equal(together[1], alone[1])
    np.testing.assert_allclose(together[2], alone[2])


def test_a_small_budget_gives_the_same_model():
    data = ax.read(ax.random_aldag(16, k=2, levels=3, seed=2).sample(3000))
    assert ax.learn(data, method="exact", memory="16MiB") == ax.learn(data, method="exact")


def failing_device(monkeypatch, fails):
    """A mock device that is out of memory whenever `fails(kernel's name)`."""
    call = Kernel.__call__

    def failing(kernel, *args, **kwargs):
        if fails(kernel.function.__name__):
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(kernel, *args, **kwargs)

    monkeypatch.setattr(Kernel, "__call__", failing)


@pytest.mark.parametrize("name", ["count_rows", "sum_xlogx", "merge_rounds", "solve_listed"])
def test_running_out_of_memory_retries_smaller(monkeypatch, data, name):
    expected, sizes = ax.learn(data, method="all"), []
    batch_bytes = runtime.Runtime.batch_bytes.fget

    def recorded(self):
        sizes.append(batch_bytes(self))
        return sizes[-1]

    monkeypatch.setattr(runtime.Runtime, "batch_bytes", property(recorded))
    failing_device(monkeypatch, lambda kernel: kernel == name and sizes[-1] > 2**22)
    assert ax.learn(data, method="all") == expected
    assert sizes[0] > 2**22 >= sizes[-1]


def test_a_device_that_stays_full_gets_a_clear_error(monkeypatch, data):
    failing_device(monkeypatch, lambda kernel: kernel == "start_merging")
    with pytest.raises(ax.AldagError, match=r"ran out of memory while staging.*lower k"):
        ax.learn(data)
