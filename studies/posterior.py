"""How far the Bayes score and the posterior can be trusted. Each function measures one table."""

import functools
import itertools
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aldag_jax as ax

TRUTHS = {"plain network": None, "ALDAG, 3 stages": 3}
SIZES = (100, 250, 1000, 5000)
SURVEYS = ("wvs", "chile", "beps", "bfi12", "nonvoters", "gss")
_LABELS = ["total", "context", "partial", "context/partial", "local"]


def read_named(datasets: Path, name: str) -> ax.Dataset:
    """The complete rows of a survey with its scales, or one of the paper's datasets, unordered."""
    folder = datasets / ("surveys" if name in SURVEYS else "paper")
    columns = json.loads((folder / "levels.json").read_text())[name]
    levels = {c: own["levels"] for c, own in columns.items()} if name in SURVEYS else columns
    ordered = [c for c, own in columns.items() if name in SURVEYS and own["ordered"]]
    with warnings.catch_warnings(action="ignore"):
        return ax.read(
            folder / f"{name}.csv", columns=list(columns), levels=levels, ordered=ordered
        )


def simulated(kind: str, n: int, seed: int) -> tuple[ax.Aldag, ax.Dataset]:
    truth = ax.random_aldag(8, k=2, stages=TRUTHS[kind], levels=3, seed=seed)
    return truth, ax.read(truth.sample(n, seed=seed).sample(frac=1, axis=1, random_state=seed))


def _holds(finding: ax.Finding, truth: ax.Aldag) -> bool:
    """In the true joint distribution, to within a point."""
    others = finding.context | {name: truth.levels[name] for name in finding.given}
    grid = others | {finding.parent: finding.levels}
    rows = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid))
    full = _joint(truth).groupby([*grid, finding.variable]).sum().unstack()
    shares = (
        full.div(full.sum(axis=1), axis=0).reset_index().merge(rows).drop(columns=finding.parent)
    )
    spread = shares.groupby(list(others) or np.zeros(len(shares))).agg(np.ptp)
    return bool(spread.to_numpy().max() < 0.01)


@functools.lru_cache(maxsize=1)
def _joint(truth: ax.Aldag) -> pd.Series:
    every = pd.MultiIndex.from_product(truth.levels.values(), names=list(truth.levels))
    return pd.Series(np.exp(truth.log_prob(every.to_frame()).to_numpy()), every)


@functools.cache
def _posteriors() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each synthetic survey, and one for each claim that its posterior makes."""
    surveys, claims = [], []
    for kind, n, seed in itertools.product(TRUTHS, SIZES, range(30)):
        truth, data = simulated(kind, n, seed)
        post, labels = (
            ax.posterior(data, n_draws=400, seed=seed),
            {(a, b): c for a, b, c in truth.edges.values},
        )
        edges = post.edges.set_index(["parent", "child"])
        for a, b in itertools.combinations(truth.order, 2):
            chance = edges.link.get((a, b), edges.link.get((b, a), 0.0))
            claims.append(("Links", chance, (a, b) in labels))
        for (arc, row), label in itertools.product(edges.iterrows(), _LABELS):
            claims.append(("Labelled edges", row[label], labels.get(arc) == label))
        findings = post.findings()
        claims += [("Findings", own.probability, _holds(own, truth)) for own in findings]
        rng, covered = np.random.default_rng(seed), []
        for target, given in (rng.choice(truth.order, 2, replace=False) for _ in range(2)):
            level = int(rng.integers(3))
            exact = _joint(truth).xs(level, level=given).groupby(target).sum()
            answer, exact = post.query(target, given={given: level}), exact / exact.sum()
            covered += list((answer.lower <= exact) & (exact <= answer.upper))
        surveys.append((kind, n, post.log_bayes_factor > 3, np.mean(covered), len(findings)))
    columns = ["Truth", "Rows", "Log Bayes factor above 3", "Intervals that cover", "Findings"]
    return pd.DataFrame(surveys, columns=columns), pd.DataFrame(
        claims, columns=["kind", "chance", "is_true"]
    )


def verdicts(_: Path) -> pd.DataFrame:
    means = _posteriors()[0].groupby(["Truth", "Rows"], sort=False).mean()
    shares = {name: means[name].map("{:.0%}".format) for name in means.columns[:2]}
    return means.round(1).assign(**shares).reset_index()


def calibration(_: Path) -> pd.DataFrame:
    claims = _posteriors()[1]
    names = ["under 0.1", "0.1 to 0.5", "0.5 to 0.9", "over 0.9"]
    groups = claims.groupby(
        ["kind", pd.cut(claims.chance, [-1, 0.1, 0.5, 0.9, 1], labels=names)], observed=True
    )
    cells = groups.is_true.agg(lambda own: f"{own.mean():.1%} of {len(own):,}").unstack(
        fill_value=""
    )
    return cells.loc[::-1].rename_axis(index="True, where given", columns=None).reset_index()


def shuffled(datasets: Path) -> pd.DataFrame:
    def n_edges(name: str, n: int, seed: int, gaps: float = 0, **options: Any) -> int:
        rows, rng = read_named(datasets, name).to_frame(), np.random.default_rng(seed)
        columns = rng.permutation(rows.columns)[:9]
        rows = pd.DataFrame({c: rows[c].array[rng.permutation(len(rows))[:n]] for c in columns})
        rows = rows.mask(rng.random(rows.shape) < gaps)
        weights = options.pop("sampling_weights", None)
        rows = rows.assign(w=rng.lognormal(size=len(rows))) if weights else rows
        return len(
            ax.learn(ax.read(rows, missing="keep", sampling_weights=weights), k=3, **options).edges
        )

    cases = {
        "BIC, 600 rows": (600, 1, {}),
        **{
            f"Bayes, {n:,} rows": (n, 30 if n < 600 else 5, {"score": "bayes"})
            for n in (150, 600, 2000)
        },
        "Bayes, 600, lognormal weights": (600, 2, {"score": "bayes", "sampling_weights": "w"}),
        "Bayes, 600, a quarter missing": (600, 1, {"score": "bayes", "gaps": 0.25}),
    }
    rows = [
        (
            case,
            *(
                np.mean([n_edges(name, n, seed, **options) for seed in range(seeds)])
                for name in SURVEYS
            ),
        )
        for case, (n, seeds, options) in cases.items()
    ]
    return pd.DataFrame(rows, columns=["Edges", *SURVEYS]).round(1)


def held_out(datasets: Path) -> pd.DataFrame:
    table = []
    for name in SURVEYS:
        rows, totals = read_named(datasets, name).to_frame(), np.zeros(4)
        for fold in range(5):
            data = ax.read(rows[rows.index % 5 != fold])
            post = ax.posterior(data, n_draws=200)
            models = ax.learn(data, k=3, method="dag"), ax.learn(data), post.model, post
            totals += [model.log_prob(rows[fold::5]).sum() for model in models]
        table.append(
            (name, len(rows), f"{totals[0]:,.1f}", *(f"{x:+,.1f}" for x in totals[1:] - totals[0]))
        )
    return pd.DataFrame(
        table,
        columns=[
            "Survey",
            "Rows",
            "Plain network",
            "`learn`'s defaults",
            "Best Bayes model",
            "Posterior",
        ],
    )


def won_back(datasets: Path) -> pd.DataFrame:
    table = []
    for name, share in {"ksl": 0.2, "coronary": 0.3, "chile": 0.25, "beps": 0.2}.items():
        rows = read_named(datasets, name).to_frame()
        train, test, shares = rows[rows.index % 3 != 0], rows[::3], []

        def score(own: pd.DataFrame, missing: str = "drop", test: pd.DataFrame = test) -> float:
            with warnings.catch_warnings(action="ignore"):
                return ax.posterior(ax.read(own, missing=missing)).log_prob(test).sum()

        whole = score(train)
        for seed in range(3):
            gappy = train.mask(np.random.default_rng(seed).random(train.shape) < share)
            dropped = score(gappy)
            shares.append((score(gappy, "keep") - dropped) / (whole - dropped))
        table.append((name, f"{share:.0%}", round(np.mean(shares), 2)))
    return pd.DataFrame(table, columns=["Dataset", "Cells removed", "Won back"])
