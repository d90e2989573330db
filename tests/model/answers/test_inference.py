"""Queries against enumeration of the joint distribution, and fitting against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aldag_jax as ax
from tests.helpers import joint_table


def small_model(seed):
    return ax.random_aldag(5, k=2 + seed % 2, levels=[3, 2, 4, 2, 3], seed=seed)


def matching(frame, evidence):
    known = {name: level for name, level in evidence.items() if pd.notna(level)}
    return (frame[list(known)] == pd.Series(known)).all(axis=1).to_numpy()


def enumerated(joint, target, evidence):
    frame, probability = joint
    mass = np.bincount(frame[target], probability * matching(frame, evidence))
    return mass / mass.sum()


@pytest.mark.parametrize("seed", range(4))
def test_queries_equal_enumeration(seed):
    model, rng = small_model(seed), np.random.default_rng(seed)
    target, a, b, c = rng.permutation(model.order)[:4].tolist()
    cases = [
        ({}, {}),
        ({a: 1, b: 0}, {}),
        ({}, {a: 1}),
        ({a: 0}, {b: 1, c: 0}),
        ({target: 1}, {}),
        ({}, {target: 0}),
    ]
    for given, do in cases:
        answer = model.query(target, given=given, do=do)
        assert tuple(answer.index) == model.levels[target]
        np.testing.assert_allclose(
            answer, enumerated(joint_table(model, do), target, given), atol=1e-12
        )


@pytest.mark.parametrize("seed", range(3))
def test_rows_with_missing_cells_equal_enumeration(seed):
    model, rng = small_model(seed), np.random.default_rng(seed)
    joint = frame, probability = joint_table(model)
    rows = model.sample(30, seed=seed).mask(rng.random((30, 5)) < 0.3).set_axis(range(130, 100, -1))
    rows = rows.drop(columns="X2") if seed else rows
    records = rows.to_dict("records")
    found = model.log_prob(rows)
    np.testing.assert_allclose(np.exp(found), [probability @ matching(frame, r) for r in records])
    expected = np.array([enumerated(joint, "X3", row | {"X3": None}) for row in records])
    np.testing.assert_allclose(model.predict_proba(rows, "X3"), expected)
    assert model.predict(rows, "X3").tolist() == expected.argmax(axis=1).tolist()
    filled = model.impute(rows)
    for name in model.order:
        assert filled[name].tolist() == [enumerated(joint, name, row).argmax() for row in records]
    assert found.index.equals(rows.index) and filled.index.equals(rows.index)


def test_no_rows_give_empty_results():
    model = small_model(0)
    rows = model.sample(0)
    assert (
        model.log_prob(rows).empty and model.predict(rows, "X1").empty and model.impute(rows).empty
    )


def test_maximum_likelihood_and_impossible_evidence(titanic, titanic_model):
    model, crew_child = titanic_model.with_smoothing(0), {"Class": "Crew", "Age": "Child"}
    assert model.log_prob(titanic).sum() == pytest.approx(model.log_likelihood)
    rows = pd.DataFrame({"x": [0] * 50 + [1] * 50, "y": [0] * 50 + [1] * 50, "z": [0, 1] * 50})
    strict, clash = (
        ax.learn(rows).with_smoothing(0),
        pd.DataFrame({"x": [0], "y": [1]}, index=["r7"]),
    )
    assert strict.log_prob(clash).tolist() == [-np.inf]
    with pytest.raises(ax.AldagError, match="impossible"):
        strict.query("z", given={"x": 0, "y": 1})
    for action in (lambda: strict.predict(clash, "z"), lambda: strict.impute(clash)):
        with pytest.raises(ax.AldagError, match="Row r7 is impossible"):
            action()
    assert strict.sample(5000).eval("x == y").all()
    assert titanic_model.query("Sex", given=crew_child).sum() == pytest.approx(1)
    with pytest.raises(ax.AldagError, match="level of 'Age'"):
        model.query("Sex", given={"Age": "Old"})


def test_no_underflow_with_100_variables():
    tiny = pd.DataFrame([[0] * 100 + [1e9], [1] * 100 + [1e9]])
    chain = ax.learn(ax.read(tiny, weights=100), k=1, method="cmi")
    row = pd.DataFrame([[None] + [at % 2 for at in range(99)]])
    wrong = 0.5 / (1e9 + 1)
    expected = np.log(0.5) + 49 * np.log(wrong)
    assert chain.log_prob(row)[0] == pytest.approx(expected) and expected < -1000
    np.testing.assert_allclose(chain.predict_proba(row, 0), [[1, wrong]], rtol=1e-5)


def test_an_elimination_past_the_budget_is_refused():
    model = ax.random_aldag(300, k=4, levels=4)
    with pytest.raises(ax.AldagError, match="iB for each row"):
        model.impute(pd.DataFrame({"X300": [0]}))


def test_sample_frequencies_follow_the_model():
    model = small_model(1)
    frame, probability = joint_table(model)
    rows = model.sample(100_000, seed=3)
    observed = rows.groupby(list(frame.columns), observed=False).size().to_numpy()
    common = probability * len(rows) > 5
    expected = probability[common] / probability[common].sum() * observed[common].sum()
    assert stats.chisquare(observed[common], expected).pvalue > 0.001
    assert rows.equals(model.sample(100_000, seed=3)) and not rows.equals(model.sample(100_000))


def test_fit_lands_on_the_closed_form(titanic, titanic_model):
    pytest.importorskip("optax")
    start = ax.learn(titanic, k=2)
    rows = titanic.to_frame()[::3]
    fitted, expected = ax.fit(start, rows, tolerance=1e-6), start.staged_tree().to_aldag(data=rows)
    assert fitted.fit_result.converged and fitted.bic == start.bic
    np.testing.assert_allclose(fitted.log_prob(titanic), expected.log_prob(titanic), atol=1e-4)
    with pytest.warns(ax.AldagWarning, match="not converged"):
        assert not ax.fit(start, rows, max_steps=1).fit_result.converged


def test_fit_recovers_what_dropping_rows_biases(tmp_path):
    pytest.importorskip("optax")
    rng = np.random.default_rng(0)
    x = rng.random(20_000) < 0.5
    y = rng.random(20_000) < np.where(x, 0.8, 0.2)
    rows = pd.DataFrame({"x": x, "y": pd.array(y).copy()})
    rows.loc[x & (rng.random(20_000) < 0.8), "y"] = pd.NA  # missing at random, given x
    with pytest.warns(ax.AldagWarning):
        dropped = ax.learn(rows)
    fitted = ax.fit(dropped, rows)
    assert dropped.query("y")[True] < 0.35
    assert fitted.query("y")[True] == pytest.approx(0.5, abs=0.015)
    assert fitted.fit_result.log_likelihood == pytest.approx(fitted.log_prob(rows).sum())
    fitted.save(tmp_path / "fitted.json")
    assert ax.load(tmp_path / "fitted.json").query("y").equals(fitted.query("y"))


def test_conditional_fit_of_naive_bayes_is_logistic_regression(titanic):
    pytest.importorskip("optax")
    linear = pytest.importorskip("sklearn.linear_model")
    rows = titanic.to_frame()
    naive = ax.learn(
        rows, method="dag", dag=[("Survived", name) for name in ("Class", "Sex", "Age")]
    )
    fitted = ax.fit(naive, rows, target="Survived", smoothing=0, tolerance=1e-5)
    features = pd.get_dummies(rows.drop(columns="Survived"))
    logistic = linear.LogisticRegression(C=1e9, tol=1e-10, max_iter=1000).fit(
        features, rows.Survived
    )
    np.testing.assert_allclose(
        fitted.predict_proba(rows, "Survived"), logistic.predict_proba(features), atol=1e-4
    )
