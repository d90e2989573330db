"""The paper's simulation study."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import aldag_jax as ax
from aldag_jax.evaluation.comparison import PAPER_METHODS
from aldag_jax.evaluation.distances import kendall_tau
from aldag_jax.kernels.runtime import cores
from studies.output import once, out_folder, pyplot

_SIZES = (250, 500, 1000, 3000, 5000, 10_000)


def _repetition(p: int, k: int, t: int, n: int, repetition: int, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, p, k, t, n, repetition])
    model_seed, row_seed = rng.integers(2**31, size=2)
    truth = ax.random_aldag(p, k=k, stages=t, levels=2, seed=model_seed)
    data = ax.read(truth.sample(n, seed=row_seed).iloc[:, rng.permutation(p)])
    rows = []
    for method in PAPER_METHODS:
        # Each method starts from the data, so that its time is its own.
        seconds, model = once(lambda method=method: ax.learn(data, k=k, method=method))
        tau = kendall_tau(truth, model)
        setting = {"p": p, "k": k, "t": t, "n": n, "repetition": repetition, "method": method}
        rows.append(setting | {"kendall_tau": tau, "seconds": seconds, "bic": model.bic})
    return rows


def _draw(results: pd.DataFrame, value: str, label: str, path: Path) -> None:
    shape = results.k.nunique(), results.p.nunique()
    figure, panels = pyplot().subplots(
        *shape, figsize=(11, 8), layout="constrained", squeeze=False, sharex=True
    )
    for panel, ((k, p), rows) in zip(panels.flat, results.groupby(["k", "p"])):
        means = rows.pivot_table(value, "n", "method", "median" if value == "seconds" else "mean")
        for method, marker in zip(PAPER_METHODS, "ox+s^vD"):
            panel.semilogx(means[method], marker=marker, markersize=4, label=method)
        panel.set_title(f"p = {p}, k = {k}")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right")
    figure.supxlabel("rows (synthetic)")
    figure.supylabel(label)
    figure.savefig(path, dpi=100)


@click.command()
@click.option("--quick", is_flag=True, help="A corner of the grid, with two repetitions.")
@click.option("--seed", default=0)
@out_folder("simulation")
def main(quick: bool, seed: int, out: Path) -> None:
    """Learn from random ALDAGs over binary variables, with the columns shuffled."""
    grid = [(4, 5, 6), (1, 2, 3), (2, 3, 4), _SIZES, range(20), [seed]]
    if quick:
        grid = [(4, 6), (1, 3), (3,), (250, 1000), range(2), [seed]]
    settings = zip(*itertools.product(*grid))
    if quick:
        repetitions = list(map(_repetition, *settings))
    else:
        with ProcessPoolExecutor(min(cores(), 8), multiprocessing.get_context("spawn")) as pool:
            repetitions = list(pool.map(_repetition, *settings, chunksize=20))
    results = pd.DataFrame(itertools.chain.from_iterable(repetitions))
    plain = results.bic.where(results.method == "dag").ffill()  # dag comes first in each repetition
    results["bic_gain"] = plain - results.bic
    results.to_csv(out / "results.csv", index=False)
    labels = {
        "kendall_tau": "mean Kendall tau distance from the true order",
        "bic_gain": "mean BIC gain over dag",
        "seconds": "median seconds",
    }
    for value, label in labels.items():
        _draw(results, value, label, out / f"{value}.png")
        table = results.pivot_table(
            value, "k", "method", "median" if value == "seconds" else "mean"
        )
        click.echo(f"{label}\n{table[list(PAPER_METHODS)].round(3)}\n")


if __name__ == "__main__":
    main()
