"""Saving and loading."""

import datetime
import json
import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax

SAVED = Path(__file__).parents[2] / "saved"


def test_names_and_levels_keep_their_types(tmp_path):
    columns = {
        7: [1, -2],
        "7.5": ["1", 'é"<'],
        ("a", 1): [True, False],
        2.5: [0.25, float("inf")],
        "mixed": [3, "three"],
        "day": [datetime.date(2020, 1, 2), datetime.date(2021, 1, 2)],
        "time": pd.to_datetime(["2020-01-02 10:00", "2021-01-02 11:00"]).tolist(),
        "band": pd.cut([1, 9], [0, 5, 10]).tolist(),
    }
    rows = pd.DataFrame(
        list(zip(*columns.values())) * 20, columns=pd.Index(list(columns), tupleize_cols=False)
    )
    model = ax.learn(rows, k=1, tiers=[[("a", 1)]])
    model.save(tmp_path / "model.json")
    loaded = ax.load(tmp_path / "model.json")
    assert loaded == model and repr(dict(loaded.levels)) == repr(dict(model.levels))
    assert [type(name) for name in loaded.levels] == [type(name) for name in columns]
    for name, values in columns.items():
        assert {type(level) for level in loaded.levels[name]} == set(map(type, values))
    assert loaded.log_prob(rows).equals(model.log_prob(rows))
    assert loaded.predict(rows, "mixed").tolist() == [3, "three"] * 20


def test_a_version_1_file_opens_whole(tmp_path):
    """This file is never rewritten: every later release must open it."""
    model = ax.load(SAVED / "version_1.json")
    assert model.levels["age"] == ("young", "old") and model.search.options["score"] == "ebic"
    raw = pd.DataFrame({"age": [39.9, 40], "answer": [5, -9], "smoker": [True, None]})
    assert model.impute(raw).iloc[:, :2].values.tolist() == [["young", "yes"], ["old", "(missing)"]]
    model.save(tmp_path / "again.json")
    old, new = (
        json.loads(p.read_text()) for p in (SAVED / "version_1.json", tmp_path / "again.json")
    )
    assert new.pop("log_likelihood") == pytest.approx(old.pop("log_likelihood")) and new == old


def test_a_failed_save_leaves_the_old_file(titanic_model, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        titanic_model.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(ax.AldagError, match="no folder"):
        titanic_model.save(tmp_path / "absent" / "model.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "{}", "not a saved"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 5'), "newer.*Upgrade"),
        (lambda text: text.replace('"n_rows": 2201', '"n_rows": 2202'), "do not sum"),
        (lambda text: text.replace('"stages"', '"stagez"', 1), "'stages' is missing"),
    ],
)
def test_damage_is_named(titanic_model, tmp_path, change, message):
    titanic_model.save(path := tmp_path / "model.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(ax.AldagError, match=message):
        ax.load(path)


def places(node):
    keys = range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


def damage(document, junk, rng):
    node, key = rng.choice(list(places(document)))
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice(junk)


def test_random_damage_is_refused_or_harmless(tmp_path):
    text, path, rng = (
        (SAVED / "version_1.json").read_text(),
        tmp_path / "model.json",
        random.Random(0),
    )
    original, n_refused = ax.load(SAVED / "version_1.json"), 0
    junk = [None, -1, 0, 1, 10**30, 0.5, float("nan"), "x", True, [], {}, [[1]], {"tuple": 1}]
    for _ in range(1500):
        document = json.loads(text)
        damage(document, junk, rng)
        path.write_text(json.dumps(document))
        try:
            model = ax.load(path)
        except ax.AldagError:
            n_refused += 1
            continue
        assert model.bic == pytest.approx(original.bic) and repr(model)
        assert all(np.isfinite(model.subtree(name).probabilities).all() for name in model.order)
    assert n_refused > 1000


def test_a_version_2_file_opens_whole(tmp_path):
    """This file is never rewritten either. It is a posterior of synthetic rows with gaps."""
    post = ax.load(SAVED / "version_2.json")
    assert post.model.ordered == ("Amount",) and post.model.smoothing is None and not post.exact
    assert post.model.subtree("Y").kind == "tree" and post.query("Y").n_rows.tolist() == [300, 300]
    post.save(tmp_path / "again.json")
    again = ax.load(tmp_path / "again.json")
    assert again == post and again.model.log_prob(pd.DataFrame({"Dose": [1]})).item() < 0
