"""Compile the kernels for a GPU without one, and print what XLA made of each, as JSON.

It runs real work on the CPU with a GPU's batch sizes, and compiles every shape that was called.
"""

import json
import re
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies

import aldag_jax as ax
from aldag_jax.evaluation.devices import results_on
from aldag_jax.kernels import memory, runtime
from aldag_jax.kernels.compilation import Kernel, numerics
from aldag_jax.kernels.staging import algebra
from tests.helpers import POOLED_KINDS

MEMORY = 2**26


def every_kind_of_work():
    results_on("cpu:0")
    titanic = ax.load_example("titanic")
    model, gaps = ax.learn(titanic, k=3), titanic.to_frame()[:4].mask(np.eye(4, dtype=bool))
    ax.fit(model, model.impute(gaps))
    model.log_prob(titanic)
    ax.learn(ax.read(gaps.assign(w=1.5), weights="w", missing="level"), required=[("Class", "Sex")])
    items = ax.read(ax.random_aldag(9, k=2, levels=5, seed=1).sample(300))
    ax.learn(items, k=3, method="exact")
    scales = ax.read(items.to_frame(), ordered=items.columns[:6])
    ax.posterior(scales, n_draws=300, staging=POOLED_KINDS).log_prob(items)
    ax.posterior(scales, n_draws=20, staging="smooth").query("X1")
    ax.posterior(items, k=1, method="mcmc", staging="table")
    ax.posterior(ax.read(pd.concat([gaps, titanic.to_frame()[::9]]), missing="keep"), n_draws=20)
    ax.learn(items, staging=["context", "cluster"])
    ax.bootstrap(items, n_resamples=40, method="exact")
    people = items.to_frame().sample(20_000, replace=True, random_state=0)
    ax.network(ax.read(people.assign(site=np.arange(20_000) % 50), clusters="site"))


def recorded_calls(work):
    """Each kernel with the shapes of its arguments, once."""
    calls, call = {}, Kernel.__call__

    def shape(leaf):
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else leaf

    def record(kernel, *args, **kwargs):
        shapes = jax.tree.map(shape, (args, kwargs))
        calls.setdefault((kernel, str(shapes)), shapes)
        return call(kernel, *args, **kwargs)

    Kernel.__call__ = record
    try:
        work()
    finally:
        Kernel.__call__ = call
    return [(kernel, *shapes) for (kernel, _), shapes in calls.items()]


def compiled(kernel, args, kwargs, device):
    def placed(leaf):
        if not isinstance(leaf, jax.ShapeDtypeStruct):
            return leaf
        return leaf.update(sharding=jax.sharding.SingleDeviceSharding(device))

    args, kwargs = jax.tree.map(placed, (args, kwargs))
    with numerics():
        program = jax.jit(kernel.function, **kernel.jit_options).lower(*args, **kwargs).compile()
    sizes, text = program.memory_analysis(), program.as_text()
    loops = [line for line in text.splitlines() if " while(" in line]
    return {
        "kernel": kernel.function.__name__,
        "shapes": str([getattr(leaf, "shape", leaf) for leaf in jax.tree.leaves(args)][:3]),
        "bytes": sizes.argument_size_in_bytes
        + sizes.output_size_in_bytes
        + sizes.temp_size_in_bytes
        - sizes.alias_size_in_bytes,
        "waits": sum("known_trip_count" not in line for line in loops)
        + text.count(" conditional("),
        "calls the host": bool(re.search('callback"|outfeed\\(|infeed\\(', text)),
    }


def main():
    memory.DEFAULT_MEMORY = MEMORY
    runtime.Runtime.on_cpu = False
    target = Path(__file__).with_name("a6000.txtpb").read_text()
    card = topologies.get_topology_desc("a6000", "cuda", target_config=target, topology="1x1x1")
    calls = recorded_calls(every_kind_of_work)
    # The work ran in the CPU's form of the batched algebra, and its traces are cached.
    algebra.on_cpu = lambda: False
    jax.clear_caches()
    json.dump([compiled(*call, card.devices[0]) for call in calls], sys.stdout)


if __name__ == "__main__":
    main()
