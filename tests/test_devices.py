"""Several devices, several processes, CUDA lowering, and JAX's state."""

import importlib
import json
import os
import pkgutil
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import aldag_jax as ax
from aldag_jax import kernels
from aldag_jax.evaluation.devices import compare_with_cpu, results_on
from aldag_jax.kernels.compilation import Kernel, numerics
from tests.helpers import ROOT, run_python


@pytest.mark.gpu
def test_a_gpu_agrees_with_the_cpu():
    if jax.default_backend() != "gpu":
        pytest.skip("there is no GPU")
    agreement = compare_with_cpu("gpu")
    assert all(agreement.values()), agreement


def test_three_cpu_devices_agree_with_one():
    code = """
import jax, numpy as np
from aldag_jax.evaluation.devices import compare_with_cpu
from aldag_jax.kernels.runtime import Runtime
assert Runtime("cpu").put(np.zeros((4, 6)), 1).addressable_shards[2].data.shape == (4, 2)
print([name for name, agrees in compare_with_cpu("cpu").items() if not agrees])
"""
    assert run_python(code, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}).strip() == "[]"


WORKER = """
import json, os, sys
import jax
import aldag_jax as ax
address, rank, folder = sys.argv[1], int(sys.argv[2]), sys.argv[3]
jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address, local_device_ids=[0])
data = ax.read(f"{folder}/{rank}.csv", distributed=True)
ax.learn(data, method="exact").save(f"{folder}/{rank}.json")
if rank == 1:
    os._exit(9)
try:
    ax.learn(data, method="cmi")
except ax.AldagError as error:
    print(json.dumps(str(error)), flush=True)
    os._exit(2)
"""


def test_two_processes_agree_with_one_and_notice_a_death(tmp_path):
    rows = ax.random_aldag(4, levels=3, seed=1).sample(900).astype(int).sort_values("X1")
    rows["age"] = np.random.default_rng(0).integers(20, 50, 900) + 15 * rows.X1
    parts = rows[rows.X1 == 0], rows[rows.X1 > 0]  # neither has all the levels
    for rank, part in enumerate(parts):
        part.to_csv(tmp_path / f"{rank}.csv", index=False)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    options = {"cwd": ROOT, "env": environment | {"JAX_PLATFORMS": "cpu"}, "text": True}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, address, str(rank), str(tmp_path)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            **options,
        )
        for rank in range(2)
    ]
    try:
        (out, err), _ = (worker.communicate(timeout=200) for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [2, 9], err
    assert "Another process of this run has stopped" in json.loads(out.splitlines()[-1])
    assert (
        ax.load(tmp_path / "0.json")
        == ax.load(tmp_path / "1.json")
        == ax.learn(rows, method="exact")
    )


def test_every_kernel_lowers_for_cuda_without_host_callbacks(monkeypatch, titanic, titanic_model):
    pytest.importorskip("optax")
    calls, call = {}, Kernel.__call__

    def record(kernel, *args, **kwargs):
        def shape(leaf):
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else leaf

        static = tuple(a for a in args if isinstance(a, str))
        key = (kernel, static, str(jax.tree.structure(args[0])) if static else "")
        calls.setdefault(key, jax.tree.map(shape, (args, kwargs)))
        return call(kernel, *args, **kwargs)

    monkeypatch.setattr(Kernel, "__call__", record)
    results_on("cpu:0")
    gaps = titanic.to_frame()[:4].mask(np.eye(4, dtype=bool))
    ax.fit(titanic_model, titanic_model.impute(gaps))
    titanic_model.log_prob(titanic)
    ax.learn(ax.read(gaps.assign(w=1.5), weights="w", missing="level"), required=[("Class", "Sex")])

    modules = [
        importlib.import_module(f"{kernels.__name__}.{m.name}")
        for m in pkgutil.iter_modules(kernels.__path__)
    ]
    defined = {
        item for module in modules for item in vars(module).values() if isinstance(item, Kernel)
    }
    assert defined and not [kernel.function for kernel in defined - {key[0] for key in calls}]
    for (kernel, *_), (args, kwargs) in calls.items():
        with numerics():
            traced = jax.jit(kernel.function, **kernel.jit_options).trace(*args, **kwargs)
            text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo" in text and not any(
            word in text for word in ("callback", "outfeed", "infeed")
        )


def test_the_library_leaves_jax_alone_and_compiles_little():
    code = """
import sys, jax, numpy as np, pandas as pd
before, compilations = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compilations.append(event.endswith("jaxpr_to_mlir_module_duration")))
import aldag_jax as ax
rng = np.random.default_rng(0)
for n_variables in range(3, 11):
    for n_rows in (50, 333, 1900):
        codes = rng.integers(rng.integers(2, 4, n_variables), size=(n_rows, n_variables))
        ax.learn(codes, k=1 + n_rows % 3, method=["all", "exact", "ord2"][n_variables % 3])
assert dict(jax.config.values) == before and jax.numpy.zeros(1).dtype == "float32"
assert not {"optax", "sklearn", "pygraphviz", "matplotlib"} & set(sys.modules)
print(sum(compilations))
"""
    assert 3 <= int(run_python(code)) <= 9
