"""The Bayes score and the posterior, on the questionnaires."""

import resource
import tempfile
from collections.abc import Iterator

import pandas as pd

import aldag_jax as ax
from benchmarks.measuring import DATASETS, Row, process_seconds, seconds, timed
from benchmarks.probe import measured
from benchmarks.searches import ALDAG
from studies.output import once
from studies.surveys import read_named

POOLED_KINDS = ("table", "tree", "merge")


def bayes() -> Iterator[Row]:
    for name in ("bfi12", "nonvoters"):
        data = read_named(DATASETS, name)
        ours, bic = (
            timed(
                lambda score=score, data=data: ax.learn(
                    data, k=3, method="exact", score=score, staging=POOLED_KINDS
                )
            )
            for score in ("bayes", "bic")
        )
        ratio = ours.warm / bic.warm
        yield Row(
            f"`exact`, Bayes score without smooth families, {name}",
            f"{ours}; {ratio:.2f} × BIC's time",
            "1 ×",
            ratio <= 1,
        )


def _links(post: ax.Posterior) -> pd.Series:
    edges = post.edges
    return edges.link.groupby(
        [str(sorted(pair)) for pair in zip(edges.parent, edges.child)]
    ).first()


def posteriors() -> Iterator[Row]:
    for name in ("bfi12", "gss"):
        data = read_named(DATASETS, name)
        best = timed(lambda data=data: ax.learn(data, k=3, method="exact", score="bayes"), 1)
        exact = timed(lambda data=data: ax.posterior(data), 1)
        ratio, share = exact.warm / best.warm, measured(lambda data=data: ax.posterior(data))[1]
        measure = f"{seconds(exact.warm)} warm; {ratio:.1f} × the best model; host {share:.0%}"
        yield Row(
            f"`posterior`, {name}", measure, "2.5 ×, host 25%", ratio <= 2.5 and share <= 0.25
        )
    spent, chains = once(lambda: ax.posterior(data, method="mcmc", n_draws=4000))
    error = _links(chains).sub(_links(ax.posterior(data, n_draws=4000)), fill_value=0).abs().max()
    measure = f"{seconds(spent)}; links within {error:.3f} of the exact ones"
    yield Row("`posterior` by MCMC, gss, 4,000 draws", measure, "0.05", error <= 0.05)
    gappy = ax.read(DATASETS / "surveys" / "gss.csv", missing="keep", ordered=data.ordered)
    spent, _ = once(lambda: ax.posterior(gappy))
    measure = f"{seconds(spent)}; {spent / exact.warm:.1f} × the complete rows'"
    yield Row("`posterior`, gss with its incomplete rows", measure, "4 ×", spent <= 4 * exact.warm)


def analyse() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        spent = process_seconds(
            [ALDAG, "analyse", DATASETS / "raw/bfi.sav", "-o", f"{folder}/r.html"]
        )
    gib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    work = "`aldag analyse` bfi.sav, 28 variables with gaps, whole process, nothing cached"
    yield Row(
        work, f"{seconds(spent)}, {gib:.1f} GiB", "about a minute, 4 GiB", spent <= 75 and gib < 4
    )


CASES = [bayes, posteriors, analyse]
