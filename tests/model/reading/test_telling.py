"""Sentences, directions, intervals and observed shares, against the rows themselves."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from tests.helpers import POOLED_KINDS, planted

RACES = ["Asian", "Black", "Hispanic", "Mixed", "White"]


def percentages(finding):
    return [int(x) for x in re.findall(r"(\d+)%", str(finding).splitlines()[0])]


def test_a_sentence_has_the_weighted_crosstab_of_those_who_answered():
    rng = np.random.default_rng(0)
    race, old = rng.choice(RACES, 6000), rng.random(6000) < 0.5
    degree = rng.random(6000) < np.where(race == "White", 0.6 - 0.4 * old, 0.4)
    rows = pd.DataFrame(
        {"race": race, "q1": np.where(old, "old", "young"), "w": rng.uniform(1, 3, 6000)}
    )
    rows["q2"] = pd.Series(np.where(degree, "yes", "no")).mask(rng.random(6000) < 0.05)
    questions = {"q1": "Age", "q2": "Do you have a degree?"}
    data = ax.read(rows, sampling_weights="w", missing="keep", questions=questions)
    post = ax.posterior(data, order=["race", "q1", "q2"], n_draws=200, staging=POOLED_KINDS)
    (found,) = (own for own in post.findings() if own.parent == "q1")
    sentence, evidence = str(found).splitlines()
    assert sentence.startswith("Age goes with “Do you have a degree?” where race is White (")
    assert "but hardly among the others" in sentence and "Probability" not in sentence
    assert "rows" in evidence and evidence.endswith("Columns: q1, q2, race.")
    seen = rows.dropna()
    table = pd.crosstab(
        [seen.race != "White", seen.q1], seen.q2, seen.w, aggfunc="sum", normalize="index"
    )
    assert percentages(found) == (100 * table.yes).round().tolist()


def test_a_long_list_is_named_by_what_it_lacks():
    rng = np.random.default_rng(1)
    race = rng.choice(RACES, 5000)
    rows = pd.DataFrame(
        {"race": race, "vote": rng.random(5000) < np.where(race == "Black", 0.1, 0.5)}
    )
    (found,) = ax.posterior(rows, tiers=["race"], n_draws=200, staging="tree").findings()
    assert "if race is Black" in str(found) and "% for all but Black)" in str(found)
    shares = rows.groupby(rows.race != "Black").vote.mean()
    assert percentages(found)[:2] == (100 * shares).round().tolist()


def test_a_crosstab_that_would_mislead_comes_with_the_adjusted_differences():
    rng = np.random.default_rng(2)
    z, c = rng.random((2, 20_000)) < 0.5
    x = rng.random(20_000) < 0.2 + 0.6 * c
    y = rng.random(20_000) < 1 / (1 + np.exp(2 - 2.5 * c - 0.6 * z - 1.2 * x * z))
    rows = pd.DataFrame({"z": z, "c": c, "x": x, "y": y}).astype(int)
    post = ax.posterior(rows, order=list(rows), n_draws=200, staging="smooth")
    (found,) = (own for own in post.findings() if own.parent == "x")
    strong, weak = re.search(r"the same c, .* are (\S+) and (\S+) points", str(found)).groups()
    by_c = rows.groupby(["z", "c", "x"]).y.mean().unstack().diff(axis=1)[1].unstack()
    assert [int(weak), int(strong)] == pytest.approx(100 * by_c.mean(axis=1), abs=1)
    assert np.diff(percentages(found)[2:]) > 25


def test_only_the_users_order_gives_a_direction():
    def arrows(**options):
        post = ax.posterior(planted(2000), n_draws=50, staging="table", **options)
        assert ax.plot(post).to_svg().count("<polygon") in (0, 1 + repr(post).count(" -> "))
        return set(re.findall(r"(\w+) -> (\w+)", repr(post)))

    assert not arrows()
    assert arrows(tiers=["Age"]) == {("Age", "Y")}
    assert arrows(order=["Dose", "Age", "Y"]) == {("Age", "Y"), ("Dose", "Y")}


@pytest.mark.parametrize(
    ("name", "is_offered"),
    [
        *(
            (name, True)
            for name in ("racef", "female", "age_group", "RespondentSex", "How old are you?")
        ),
        *((name, False) for name in ("natrace", "wage", "Race relations are improving", "sexism")),
    ],
)
def test_tiers_are_offered_for_what_is_settled_first(name, is_offered):
    post = ax.posterior(planted(200).rename(columns={"Age": name}), n_draws=20, staging="table")
    assert (f"tiers=[[{name!r}]]" in repr(post)) == is_offered


def test_the_interval_of_a_strength_covers_the_truth():
    """Between two binary variables, a strength is a difference of two shares."""
    covered, widths = 0, []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.random(600) < 0.3
        rows = pd.DataFrame({"x": x, "y": rng.random(600) < 0.2 + 0.35 * x})
        (edge,) = ax.posterior(rows, tiers=["x"], n_draws=10, staging="table").edges.itertuples()
        covered += edge.lower < 0.35 < edge.upper
        widths.append(edge.upper - edge.lower)
    wald = 2 * 1.96 * (0.55 * 0.45 / 180 + 0.2 * 0.8 / 420) ** 0.5
    assert covered >= 35 and np.mean(widths) == pytest.approx(wald, rel=0.03)


def test_centrality_sums_the_likely_links():
    post = ax.posterior(
        planted(3000).assign(Other=[0, 1] * 1500), tiers=[["Age", "Dose"]], n_draws=200
    )
    edges, table = post.edges.query("probability >= 0.5").set_index("parent"), post.centrality
    assert table.n_links.to_dict() == {"Age": 1, "Dose": 1, "Y": 2, "Other": 0}
    assert pytest.approx(edges.strength.sum()) == table.strength.Y and table.strength.Other == 0
    assert ((table.lower <= table.strength) & (table.strength <= table.upper)).all()
    assert table.loc["Age"].tolist()[:3] == pytest.approx(
        edges.loc["Age", ["strength", "lower", "upper"]].tolist(), abs=0.01
    )
    assert edges.finding.to_dict() == {"Age": None, "Dose": "context"}


def test_a_query_shows_the_rows_and_says_when_they_disagree(tmp_path):
    rows = planted(3000)
    post = ax.posterior(rows, order=list(rows), k=1, n_draws=50, staging="table")
    answer = post.query("Y", given={"Age": "old", "Dose": 1})
    assert answer.observed[1] == rows.query("Age == 'old' and Dose == 1").Y.mean()
    assert "disagree" in repr(answer) and "more than chance" in answer.attrs["notes"][0]
    assert not post.query("Y", given={"Age": "old"}).attrs["notes"]
    assert "nobody intervened" in repr(post.query("Y", do={"Age": "old"}))

    post.save(path := tmp_path / "post.json", rows=False)
    assert json.loads(path.read_text())["posterior"]["rows"] is None
    shared = ax.load(path).query("Y", given={"Age": "old", "Dose": 1})
    assert shared.observed.isna().all() and shared.upper.tolist() == answer.upper.tolist()
