"""How far a learned ALDAG can be trusted: the figures of the manual."""

import itertools
from pathlib import Path

import click
import numpy as np
import pandas as pd

import aldag_jax as ax
from studies import gaps, networks, posterior, referees, surveys
from studies.output import DOCS, frame_table, out_folder, replace_block
from studies.paper import read_datasets
from studies.records import Study

_RECOVERY_SIZES, _RECOVERY_SEEDS = (100, 250, 1000, 5000), 30
_TARGETS = {
    "asia": "D",
    "cachexia": "MC",
    "chds": "Admission",
    "coronary": "Family",
    "fall": "answer",
    "ksl": "Hyp",
    "mathmarks": "statistics",
    "phd": "Articles",
    "titanic": "Survived",
}


def _links(model: ax.Aldag) -> set[frozenset[str]]:
    return {frozenset(pair) for pair in zip(model.edges.parent, model.edges.child)}


def recovery(_: Study) -> pd.DataFrame:
    rows = []
    for kind, n, seed in itertools.product(
        posterior.RANDOM, _RECOVERY_SIZES, range(_RECOVERY_SEEDS)
    ):
        truth, data = posterior.simulated(kind, n, seed)
        for score in ("BIC", "EBIC"):
            model = ax.learn(data, k=3, method="exact", score=score.lower())
            errors = len(_links(model) - _links(truth)), len(_links(truth) - _links(model))
            rows.append((kind, n, score, *errors, ax.distance(truth, model).label_agreement))
    means = pd.DataFrame(rows).groupby([0, 1, 2], sort=False).mean()
    cells = means.apply(lambda row: "{:.1f}, {:.1f}, {:.2f}".format(*row), axis=1).unstack(
        sort=False
    )
    return cells.rename_axis(index=["Truth", "Rows"], columns=None).reset_index()


def _survey(kind: str, n: int, seed: int) -> pd.DataFrame:
    stages = 2 if kind.startswith("ALDAG") else None
    truth = ax.random_aldag(4, k=2, stages=stages, levels=3, seed=seed)
    if kind.endswith("fitted"):
        truth = ax.learn(truth.sample(n, seed=seed + 2000), method="dag")
    return truth.sample(n, seed=seed)


def level(_: Study) -> pd.DataFrame:
    kinds = "plain network, fitted", "plain network, random"
    plain = itertools.product(kinds, (250, 2000), [100])
    asymmetric = itertools.product(["ALDAG, 2 stages"], (250, 2000, 20_000), [40])
    rows = []
    for kind, n, n_surveys in (*plain, *asymmetric):
        rejected = np.zeros(2)
        for seed in range(n_surveys):
            data = ax.read(_survey(kind, n, seed))
            for at, strict in enumerate((True, False)):
                test = ax.asymmetry_test(data, n_simulations=19, strict=strict, seed=seed + 1000)
                rejected[at] += test.p_value <= 0.05
        rows.append((kind, n, n_surveys, *(f"{share:.0%}" for share in rejected / n_surveys)))
    return pd.DataFrame(
        rows, columns=["Truth", "Rows", "Surveys", "Rejected at 5%", "With `strict=False`"]
    )


def _folds(data: ax.Dataset) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    rows = data.to_frame()
    return [(rows[rows.index % 10 != fold], rows[fold::10]) for fold in range(10)]


def conditional(study: Study) -> pd.DataFrame:
    rows = []
    for name, data in read_datasets(study.datasets / "paper").items():
        target, losses = _TARGETS[name], np.zeros(2)
        for train, test in _folds(data):
            closed = ax.learn(train, k=2, method="exact")
            for at, model in enumerate((closed, ax.fit(closed, train, target=target))):
                chances = model.predict_proba(test, target).to_numpy()
                losses[at] -= np.log(chances[np.arange(len(test)), test[target].cat.codes]).sum()
        rows.append((name, target, *(f"{loss / data.n_rows:.4f}" for loss in losses)))
    return pd.DataFrame(rows, columns=["Dataset", "Target", "Closed form", "Conditional fit"])


_OF_NETWORKS = networks.network_links, networks.network_findings, referees.network_checks
_IN_THE_MANUAL = *_OF_NETWORKS, posterior.verdicts, posterior.calibration, surveys.held_out
_OF_GAPS = gaps.gap_coverage, gaps.two_seeds, gaps.won_back
_STUDIES = *_IN_THE_MANUAL, surveys.shuffled, *_OF_GAPS, recovery, level, conditional


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", multiple=True, type=click.Choice([study.__name__ for study in _STUDIES]))
@out_folder("reliability")
def main(folder: Path, only: tuple[str, ...], out: Path) -> None:
    """Print each table, and rewrite those of docs/trust.md. FOLDER holds paper/ and surveys/.

    Measurements already in the output folder are reused. Empty it after changing the library.
    """
    for study in _STUDIES:
        if not only or study.__name__ in only:
            table = study(Study(folder, out))
            table.to_csv(out / f"{study.__name__}.csv", index=False)
            click.echo(table.to_string(index=False))
            if study in _IN_THE_MANUAL:
                replace_block(DOCS / "trust.md", study.__name__, frame_table(table))


if __name__ == "__main__":
    main()
