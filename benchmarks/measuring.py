"""What every benchmark needs: timers, data, and the shape of a result."""

import functools
import os
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import aldag_jax as ax
from studies.output import once

ROOT = Path(__file__).parent.parent
DATASETS = Path(os.environ.get("ALDAG_DATASETS", ROOT.parent / "shared" / "datasets"))


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


class Timing(NamedTuple):
    cold: float  # the first call, with its compilation
    warm: float  # the median of the later calls
    result: Any

    def __str__(self) -> str:
        return f"{seconds(self.warm)} warm, {seconds(self.cold)} cold"


def timed(function: Callable[[], Any], repeats: int = 3) -> Timing:
    cold, result = once(function)
    return Timing(cold, statistics.median(once(function)[0] for _ in range(repeats)), result)


def process_seconds(command: Sequence[Any], cache: str | None = None) -> float:
    """One whole process, with an empty cache of compiled kernels unless one is given."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"ALDAG_JAX_CACHE": cache or empty}
        run = functools.partial(subprocess.run, check=True, capture_output=True, env=environment)
        return once(lambda: run(command))[0]


def seconds(value: float) -> str:
    return f"{value * 1000:.0f} ms" if value < 0.9995 else f"{value:,.3g} s"


def peak_gib() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def dataset(name: str) -> ax.Dataset:
    return ax.read(DATASETS / name)


def synthetic(n_variables: int, n_rows: int, levels: int = 3) -> pd.DataFrame:
    model = ax.random_aldag(n_variables, k=3, stages=4, levels=levels, seed=1)
    return model.sample(n_rows, seed=1)
