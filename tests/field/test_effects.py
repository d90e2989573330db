"""Adjusted effects."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import aldag_jax as ax


def patients(n_rows=1000, seed=0, lean=0.6):
    """Age raises both the treatment and the outcome. The treatment adds 2 kg, and 10 points."""
    rng = np.random.default_rng(seed)
    age = rng.integers(1, 6, n_rows)
    treated = rng.random(n_rows) < expit(lean * (age - 3))
    ill = rng.random(n_rows) < 0.14 * age - 0.05 + 0.1 * treated
    gain = 1.5 * age + 2 * treated + 2 * rng.normal(size=n_rows)
    return pd.DataFrame({"age": age, "treated": treated, "ill": ill, "gain": gain})


def standardised(rows, outcome):
    """By strata of age, which needs no model."""
    means = rows.groupby(["age", "treated"])[outcome].mean().unstack()
    return means.mul(rows.age.value_counts(normalize=True), axis=0).sum().to_numpy(float)


def test_shares_are_standardised_and_stand_beside_the_crosstab():
    rows = patients()
    found = ax.effect(rows, "ill", "treated", adjust=["age"]).query("outcome")
    expected, plain = standardised(rows, "ill"), rows.groupby("treated").ill.mean().to_numpy()
    np.testing.assert_allclose(found.probability, expected, atol=0.005)
    np.testing.assert_allclose(found.unadjusted, plain)
    last = found.iloc[-1]
    assert last.difference_lower < 0.1 < last.difference_upper < last.unadjusted_difference
    assert last.risk_ratio == pytest.approx(expected[1] / expected[0], rel=0.02)
    assert "assume that nothing affects both" in repr(found)


@pytest.mark.parametrize("share", [0, 0.2])
def test_with_nothing_to_adjust_for_it_is_the_crosstab(share):
    rng, rows = np.random.default_rng(1), patients()
    rows["ill"] = rows.ill.astype(float).mask(rng.random(1000) < share * rows.treated)
    found, groups = ax.effect(rows, "ill", "treated", adjust=[]), rows.groupby("treated").ill
    shares, sizes = groups.mean().to_numpy(), groups.count().to_numpy()
    np.testing.assert_allclose(found.probability[1::2], shares, atol=1e-6)
    last, variances = found.iloc[-1], shares * (1 - shares) / sizes
    assert last.difference_upper - last.difference == pytest.approx(
        1.96 * variances.sum() ** 0.5, rel=1e-3
    )
    width = np.log(last.risk_ratio_upper / last.risk_ratio)
    assert width == pytest.approx(1.96 * (variances / shares**2).sum() ** 0.5, rel=1e-3)


def test_a_binned_outcome_has_its_mean_in_its_own_units():
    rows = patients()
    means = pd.DataFrame(ax.effect(rows, "gain", "treated", adjust="age").attrs["means"])
    np.testing.assert_allclose(means["mean"], standardised(rows, "gain"), atol=0.05)
    np.testing.assert_allclose(means.unadjusted, rows.groupby("treated").gain.mean())
    assert means.difference_lower[1] < 2 < means.difference_upper[1] < 2.6


def test_gaps_in_the_outcome_that_follow_age_leave_the_shares():
    rng, rows = np.random.default_rng(1), patients(3000)
    holes = rows.assign(ill=rows.ill.astype(float).mask(rng.random(3000) < 0.17 * rows.age))
    found, expected = ax.effect(holes, "ill", "treated", adjust=["age"]), standardised(rows, "ill")
    np.testing.assert_allclose(found.probability[1::2], expected, atol=0.035)
    assert holes.ill.mean() < rows.ill.mean() - 0.08


def test_frequencies_sampling_weights_and_clusters():
    rows = patients(250)[["age", "treated", "ill"]]
    repeated = rows.loc[rows.index.repeat(4)].rename_axis("person").reset_index()

    def last(table, **design):
        found = ax.effect(ax.read(table, **design), "ill", "treated", adjust=["age"]).iloc[-1]
        return found.difference, found.difference_upper - found.difference

    assert last(rows.assign(n=4), weights="n") == pytest.approx(last(repeated), abs=0.002)
    assert last(rows.assign(w=4), sampling_weights="w") == pytest.approx(last(rows), abs=0.002)
    assert last(repeated, clusters="person") == pytest.approx(last(rows), abs=0.01)


def test_not_being_asked_is_an_answer_of_a_variable_to_adjust_for():
    rng, rows = np.random.default_rng(1), patients()
    rows = rows.assign(
        works=rows.age < 4, hours=np.where(rows.age < 4, rng.integers(1, 4, 1000), np.nan)
    )
    assert ax.effect(rows, "ill", "treated", adjust=["hours"]).n_rows[::2].sum() == 1000
    asked = ax.effect(rows, "hours", "treated", adjust=["age"])
    assert f"describe the {rows.works.sum()} who were asked both" in repr(asked)


def test_groups_that_barely_overlap_are_warned_of():
    with pytest.warns(ax.AldagWarning, match="barely overlap"):
        ax.effect(patients(lean=3), "ill", "treated", adjust=["age"])


@pytest.mark.parametrize(
    ("outcome", "treatment", "adjust", "words"),
    [
        ("il", "treated", [], "Unknown outcome: 'il'. Did you mean 'ill'"),
        ("ill", "same", [], "The treatment 'same' is constant"),
        (
            "ill",
            "treated",
            ["age", "ill"],
            "The outcome 'ill' is among the variables to adjust for",
        ),
        ("ill", "ill", [], "both the outcome and the treatment"),
        ("ill", "treated", None, r"Give \[\] for none"),
    ],
)
def test_refusals(outcome, treatment, adjust, words):
    with pytest.raises(ax.AldagError, match=words):
        ax.effect(patients(100).assign(same="x"), outcome, treatment, adjust=adjust)


def test_quitting_smoking_in_nhefs(shared):
    rows = pd.read_csv(shared / "datasets" / "health" / "nhefs.csv")
    others = [name for name in rows if name not in ("qsmk", "death", "wt82_71")]
    death = ax.effect(rows, "death", "qsmk", adjust=others).iloc[-1]
    found = death[["difference", "difference_lower", "difference_upper"]].tolist()
    assert found == pytest.approx([-0.002, -0.042, 0.037], abs=0.005)
    weighed = rows.dropna()
    slopes = np.linalg.lstsq(weighed[["qsmk", *others]].assign(one=1), weighed.wt82_71)[0]
    means = ax.effect(rows, "wt82_71", "qsmk", adjust=others).attrs["means"]
    assert means[1]["difference"] == pytest.approx(slopes[0], abs=0.25)


def test_the_command(aldag):
    rows = patients()
    rows.to_csv("rows.csv", index=False)
    last = ax.effect(rows, "ill", "treated", adjust=["age"]).iloc[-1]
    status, out, _ = aldag("effect", "rows.csv", "ill", "treated", "--adjust", "age")
    assert status == 0 and f"{last.difference:.3f} ({last.difference_lower:.3f} to" in out
    assert f"{last.unadjusted_difference:.3f}" in out and "assume that" in out
    document = json.loads(
        aldag("effect", "rows.csv", "gain", "treated", "--adjust", "", "--json")[1]
    )
    assert document["means"][1]["mean"] == pytest.approx(rows.gain[rows.treated].mean())
    status, _, err = aldag("effect", "rows.csv", "ill", "treated")
    assert status == 2 and "--adjust" in err


def confounded(seed, n_rows=2000):
    """z raises both t and y, and t does nothing. Half would have y under either treatment."""
    rng = np.random.default_rng(seed)
    z = rng.random(n_rows) < 0.5
    t, y = rng.random((2, n_rows)) < 0.2 + 0.6 * z
    return pd.DataFrame({"z": z, "t": t, "y": y}, dtype=float), rng


def test_gaps_in_a_variable_to_adjust_for_leave_no_bias():
    differences = []
    for seed in range(12):
        rows, rng = confounded(seed)
        found = ax.effect(rows.assign(z=rows.z.mask(rng.random(2000) < 0.4)), "y", "t", adjust="z")
        differences.append(found.difference.iloc[-1])
    assert abs(np.mean(differences)) < 0.02 and "lack a variable to adjust for" in repr(found)


def test_gaps_in_the_treatment_that_follow_the_outcome_leave_no_bias():
    shares = []
    for seed in range(6):
        rows, rng = confounded(seed)
        rows["t"] = rows.t.mask(rng.random(2000) < 0.1 + 0.5 * rows.y)
        shares.append(ax.effect(rows, "y", "t", adjust="z").probability[1::2].mean())
    assert np.mean(shares) == pytest.approx(0.5, abs=0.02)


def test_a_skewed_number_is_adjusted_for_within_its_bins():
    differences = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z = rng.lognormal(size=2000)
        rows = pd.DataFrame(
            {"z": z, "t": rng.random(2000) < expit(0.5 * z - 1), "y": z + rng.normal(size=2000)}
        )
        differences.append(ax.effect(rows, "y", "t", adjust="z").attrs["means"][1]["difference"])
    assert abs(np.mean(differences)) < 0.06


def test_an_outcome_that_one_arm_never_had_is_no_certain_difference():
    rows = pd.DataFrame({"t": np.repeat([0, 1], [200, 40]), "y": np.arange(240) < 6})
    last = ax.effect(rows, "y", "t", adjust=[]).iloc[-1]
    assert last.difference_upper > 0 and last.upper > 0.04 and np.isnan(last.risk_ratio)
