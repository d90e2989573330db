"""Learning from incomplete rows."""

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from aldag_jax.search.sampling import chains
from tests.helpers import planted, shuffled


def with_gaps(rows, share, seed=0):
    return rows.mask(np.random.default_rng(seed).random(rows.shape) < share)


def test_complete_rows_give_what_dropping_gives():
    kept, dropped = (ax.read(planted(300), missing=policy) for policy in ("keep", "drop"))
    assert ax.learn(kept) == ax.learn(dropped) and ax.posterior(kept) == ax.posterior(dropped)


@pytest.mark.parametrize("screened", [False, True])
def test_a_margin_that_dropping_gets_wrong_is_recovered(monkeypatch, screened):
    if screened:
        monkeypatch.setattr(filling, "_EXACT_SECONDS", 0)
        monkeypatch.setattr(chains, "BURN_IN", 20)
    rows = planted(3000)
    gone = (rows.Age == "old") & (np.random.default_rng(1).random(3000) < 0.7)
    gappy = rows.assign(Y=rows.Y.mask(gone))
    post = ax.posterior(ax.read(gappy, missing="keep"), n_draws=400)
    answer, truth = post.query("Y").loc[1], 0.5 * 0.55 + 0.5 * 0.12
    assert gappy.Y.mean() < answer.lower - 0.05 and answer.lower < truth < answer.upper
    assert post.log_evidence is None and not post.exact and post.n_draws == 400
    assert post.diagnostics["converged"] and post.diagnostics["screened"] == screened
    assert post.query("Age", given={"Y": 1}).n_rows.iloc[0] == (gappy.Y == 1).sum()


def test_filled_cells_never_count_as_observed(tmp_path):
    gappy = with_gaps(planted(1500), 0.15)
    data = ax.read(gappy, missing="keep")
    model = ax.learn(data, score="bayes", staging="tree", tiers=[["Age", "Dose"]])
    young = gappy.dropna().query("Age == 'young'")
    statement = next(s for s in model.statements("Y") if s.context == {"Age": "young"})
    assert statement.n_rows == len(young) and model.n_rows == len(gappy.dropna(how="all"))
    assert model.subtree("Y").counts.sum() == len(gappy.dropna())
    post = ax.posterior(data, staging="tree", tiers=[["Age", "Dose"]], n_draws=200)
    assert post.findings(1)[0].n_rows == len(young)
    model.save(tmp_path / "model.json")
    assert ax.load(tmp_path / "model.json") == model == ax.learn(data, **model.search.options)


def test_gaps_create_no_edges():
    rows = with_gaps(shuffled(ax.random_aldag(5, levels=3, seed=1).sample(600)), 0.25)
    post = ax.posterior(ax.read(rows, missing="keep"))
    assert post.model.edges.empty and post.edges.link.max() < 0.5


def test_each_respondent_of_a_frequency_has_gaps_of_their_own():
    table = with_gaps(planted(2000), 0.2).value_counts(dropna=False).reset_index()
    data = ax.read(table, weights="count", missing="keep")
    apart = filling.one_by_one(data)
    assert (
        apart.n_rows == data.n_rows
        and (apart.weights[(np.array(apart.codes) < 0).any(0)] == 1).all()
    )
    assert ax.learn(data, score="ebic").query("Y")[1] == pytest.approx(0.335, abs=0.03)


def test_the_checks_take_incomplete_rows():
    data = ax.read(with_gaps(planted(800), 0.03), missing="keep")
    checks = ax.validate(data, folds=2, n_resamples=6, n_simulations=3)
    assert checks.edges.adjacency.max() == 1 and len(checks.asymmetry_test.null_gains) == 3
    held_out = checks.cross_validation.table.log_likelihood
    assert held_out.max() == pytest.approx(checks.model.log_prob(data).sum(), rel=0.02)


def test_skip_patterns_and_pairs_never_seen_together_are_named():
    rows = planted(400).assign(A=[1, None, 0, None] * 100, B=[None, "x", None, "y"] * 100)
    rows["Pension"] = rows.Dose.where(rows.Age == "old")
    notes = " ".join(ax.read(rows, missing="keep").notes)
    assert "'Pension' is missing just where 'Age' is 'young'" in notes
    assert "No row has both of 'A' and 'B'." in notes
    data = ax.read(rows, missing={"*": "keep", "Pension": "level"})
    assert data.levels["Pension"][-1] == "(missing)" and "skip" not in " ".join(data.notes)
    assert data.to_frame().isna().sum().to_dict() == rows.isna().sum().to_dict() | {"Pension": 0}
    with pytest.raises(ax.AldagError, match="missing='keep'"):
        ax.read(rows)
    with pytest.raises(ax.AldagError, match="'C' is empty"):
        ax.read(rows.assign(C=pd.NA), columns=["Age", "C"], missing="keep")


def test_required_may_be_none_with_gaps_too():
    data = ax.read(with_gaps(planted(300), 0.02), missing="keep")
    assert ax.learn(data, required=None) == ax.learn(data)
