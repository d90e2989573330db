"""The searches on their own."""

import compileall
import itertools
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import aldag_jax as ax
from benchmarks.measuring import (
    DATASETS,
    Row,
    dataset,
    process_seconds,
    seconds,
    synthetic,
    timed,
)
from studies.output import once
from tests import oracle

ALDAG = Path(sys.executable).with_name("aldag")


def ksl() -> Iterator[Row]:
    data = dataset("paper/ksl.csv")
    search = timed(lambda: ax.learn(data, k=3, method="all"), 31)
    orders = np.array(list(itertools.permutations(range(9))))
    scoring = timed(lambda: ax.score_orders(data, orders, k=3), 5)
    yield Row(
        "`score_orders` on all the orders of ksl", str(scoring), "0.5 s warm", scoring.warm <= 0.5
    )
    codes, sample = np.array(data.codes).T, np.random.default_rng(0).choice(orders, 40)
    spent, _ = once(lambda: [oracle.learn_order(codes, [2] * 9, list(o), 3) for o in sample])
    scaled = spent / len(sample) * len(orders)
    yield Row(
        "`all` on ksl against plain NumPy, one order at a time",
        f"{scaled / search.warm:,.0f} × ({scaled / 3600:.1f} hours, scaled up from 40 orders)",
        "50,000 ×",
        scaled / search.warm >= 50_000,
    )


def processes() -> Iterator[Row]:
    compileall.compile_dir(Path(ax.__file__).parent, quiet=1)  # as installing a wheel does
    ksl = [ALDAG, "learn", DATASETS / "paper/ksl.csv", "-k", "3", "--method", "all"]
    titanic = [ALDAG, "learn", "--example", "titanic"]
    with tempfile.TemporaryDirectory() as cache:
        for command in (ksl, titanic):
            process_seconds(command, cache)
        # Interleaved, so that a slow spell of the machine falls on all of them.
        rounds = [
            (
                process_seconds(ksl),
                process_seconds(ksl, cache),
                process_seconds(titanic, cache),
                process_seconds([sys.executable, "-c", "import jax, pandas"]),
                process_seconds([ALDAG, "--help"]),
            )
            for _ in range(7)
        ]
    cold, again, example, imports, helping = map(statistics.median, zip(*rounds))
    measured = f"{seconds(cold)} first run, {seconds(again)} later"
    yield Row("`aldag learn` ksl, `all`, whole process", measured, "5 s", cold <= 5)
    measured = f"{seconds(example)}; importing jax and pandas takes {seconds(imports)}"
    work = "`aldag learn --example titanic`, second run"
    yield Row(work, measured, "imports + 1 s", example <= imports + 1)
    yield Row("`aldag --help`", seconds(helping), "0.3 s", helping <= 0.3)


def wide_networks() -> Iterator[Row]:
    targets = {"insurance": (525_800, 60), "alarm": (434_700, 60), "hailfinder": (1_975_978, 120)}
    for name, (bic, limit) in targets.items():
        data = dataset(f"wide/{name}.csv.gz")
        spent, model = once(lambda data=data: ax.learn(data, k=3))
        plain = ax.learn(data, k=3, method="lv")
        yield Row(
            f"`auto` on {name} (runs `{model.search.method}`)",
            f"BIC {model.bic:,.0f} in {seconds(spent)} cold; `lv` has {plain.bic:,.0f}",
            f"BIC {bic:,}, {limit} s",
            model.bic <= bic and spent <= limit,
        )


def hundred_variables() -> Iterator[Row]:
    data = ax.read(synthetic(100, 100_000))
    spent, _ = once(lambda: ax.learn(data, k=3, method="local"))
    work = "`local`, 100 ternary variables, 100,000 rows"
    yield Row(work, f"{seconds(spent)} cold", "120 s", spent <= 120)


def other_scores() -> Iterator[Row]:
    data = ax.read(synthetic(14, 2000))
    times = {
        score: timed(lambda score=score: ax.learn(data, k=3, method="exact", score=score)).warm
        for score in ("bic", "ebic", "aic", "bde")
    }
    ratios = {score: time / times["bic"] for score, time in times.items() if score != "bic"}
    measured = ", ".join(f"{score} {ratio:.2f} ×" for score, ratio in ratios.items())
    work = "Other scores' time over BIC's: `exact`, 14 ternary variables, 2,000 rows"
    yield Row(work, measured, "2 ×", max(ratios.values()) <= 2)


CASES = [
    ksl,
    processes,
    wide_networks,
    hundred_variables,
    other_scores,
]
