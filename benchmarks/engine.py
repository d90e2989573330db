"""The search against the last commit that ran it on the host, and against its own estimates."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import aldag_jax as ax
from aldag_jax.search.setup.prepared import Prepared
from benchmarks.measuring import (
    DATASETS,
    ROOT,
    Row,
    checked_out,
    dataset,
    seconds,
    synthetic,
    timed,
)

BASELINE = "c4fdd25"
_MOST_SHARE = 0.15
# The work; variables, rows and levels; method; repeats; the least gain; whether the share is bound.
_WORK = [
    ("`all` on ksl, 362,880 orders", None, "all", 51, 2, False),
    ("`exact`, 20 ternary variables, 10,000 rows", (20, 10_000, 3), "exact", 3, 2, True),
    ("`all`, 20 ternary variables, 10,000 rows", (20, 10_000, 3), "all", 3, 1, False),
    ("`exact`, 24 ternary variables, 10,000 rows", (24, 10_000, 3), "exact", 1, 4, True),
    ("`exact`, 20 five-level items, 2,000 rows", (20, 2000, 5), "exact", 1, 1.5, False),
    ("`bootstrap`, 200 × `exact`, 8 ternary, 250 rows", (8, 250, 3), "bootstrap", 1, 2, True),
]


def _probe(package: Path, *arguments: Any) -> dict[str, Any]:
    command = [sys.executable, ROOT / "benchmarks" / "probe.py", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    return json.loads(subprocess.check_output(command, env=environment))


def against_baseline() -> Iterator[Row]:
    with checked_out(BASELINE) as folder:
        for work, shape, method, repeats, least, is_bound in _WORK:
            path = DATASETS / "paper" / "ksl.csv"
            if shape is not None:
                synthetic(*shape).to_csv(path := folder / "rows.csv", index=False)
            new, old = (_probe(package, path, method, repeats) for package in (ROOT, folder))
            if new["models"] != old["models"]:
                raise RuntimeError(f"{work}: the result differs from {BASELINE}'s.")
            gain = old["warm"] / new["warm"]
            yield Row(
                work,
                f"{seconds(new['warm'])} warm, {gain:.1f} × {BASELINE}; "
                f"{seconds(new['cold'])} cold, {old['cold'] / new['cold']:.1f} ×; "
                f"host {new['share']:.0%}; {new['gib']:.1f} GiB",
                f"{least} ×, 4 GiB" + (f", host {_MOST_SHARE:.0%}" if is_bound else ""),
                gain >= least and new["gib"] < 4 and (new["share"] <= _MOST_SHARE or not is_bound),
            )


def estimates() -> Iterator[Row]:
    samples = [(22, 10_000, 2), (18, 10_000, 3), (14, 2000, 5), (16, 10**6, 3)]
    datasets = [*(ax.read(synthetic(*shape)) for shape in samples), dataset("surveys/gss.csv")]
    ratios = []
    for data in datasets:
        problem = Prepared.opened("learn", data, {"k": 3}).problem()
        estimate = problem.estimate()
        time = timed(lambda data=data: ax.learn(data, k=3, method="exact"), 1)
        ratios.append(time.warm / estimate.seconds)
    yield Row(
        "Warm time of `exact` over the budget's estimate, five datasets",
        ", ".join(f"{ratio:.2f}" for ratio in ratios),
        "0.5 to 2",
        min(ratios) >= 0.5 and max(ratios) <= 2,
    )


CASES = [against_baseline, estimates]
