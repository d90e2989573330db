"""Missing values, levels, bins, recodes and weights."""

import io

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax

pytestmark = pytest.mark.filterwarnings("ignore::aldag_jax.AldagWarning")


def column(values, **options):
    return ax.read(pd.DataFrame({"x": values, "other": "same"}), **options)


def text(*cells, **options):
    return ax.read(
        io.StringIO("x,other\n" + "".join(f"{cell},same\n" for cell in cells)), **options
    )


def test_missing_values():
    cells = ("a", "", "NA", "NaN", "None", "-99", "a")
    with pytest.warns(ax.AldagWarning, match=r"Dropped 3 of 7 rows .* 'x' \(3\)"):
        assert text(*cells).levels["x"] == ("-99", "a", "None")
    assert text(*cells, na_values=[-99]).levels["x"] == ("a", "NA", "NaN", "None")
    assert text(*cells, na_values={"other": ["a"]}).n_rows == 4
    assert text(*cells, missing="level").counts("x")["(missing)"] == 3
    assert text("1", "2", "-99.0", na_values=["-99"]).levels["x"] == (1, 2)
    with pytest.raises(ax.AldagError, match=r"missing in 'x' \(3\)"):
        text(*cells, missing="error")
    with pytest.raises(ax.AldagError, match="Every row has a missing cell"):
        ax.read(pd.DataFrame({"a": [1, None], "b": [None, 1]}))


def test_dropped_rows_leave_no_levels_behind():
    assert ax.read(pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, None]})).levels["a"] == (1, 2)


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([10, -1, 2, 2.0], (-1, 2, 10)),
        (pd.array([1, None, 0]), (0, 1)),
        (pd.array([True, None, False]), (False, True)),
        (pd.array(["b", None, "a "]), ("a", "b")),
        (np.array([0.1, 0.2], np.float32), (0.1, 0.2)),
        (["x", 2, 1.0, 1], (1, 2, "x")),
        (["item 10", "item 2"], ("item 2", "item 10")),
        (["Yes", "yes", "yes", "no"], ("no", "yes")),
        (["it's", "it’s", "it's", "a - b", "a – b", "a - b"], ("a - b", "it's")),
        (["AA", "Aa", "aa"], ("AA", "Aa", "aa")),
        (pd.Categorical(["z"], ["z", "m", "a"]), ("z", "m", "a")),
    ],
)
def test_levels_and_their_order(values, levels):
    for ordered in (values, values[::-1]):
        assert repr(column(ordered).levels["x"]) == repr(levels)


def test_declared_levels():
    assert text("1", "2", levels={"x": [3, 2, 1]}).counts("x").to_dict() == {3: 0, 2: 1, 1: 1}
    assert text("A", "a", "b", levels={"x": ["a", "A", "b"]}).counts("x").tolist() == [1, 1, 1]
    assert text("NA", "EU", levels={"x": ["NA", "EU"]}).n_rows == 2
    with pytest.raises(ax.AldagError, match="holds 'b'"):
        text("a", "b", levels={"x": ["a"]})


@pytest.mark.parametrize("seed", range(20))
def test_bins_are_numpys_quantiles(seed):
    rng = np.random.default_rng(seed)
    values, n_bins = rng.normal(50, 20, 100 + seed).round(seed % 3), 2 + seed % 4
    cuts = np.quantile(values, np.arange(1, n_bins) / n_bins)
    data = column(values, bins=None if n_bins == 3 else {"x": n_bins})
    np.testing.assert_array_equal(data.codes[0], np.searchsorted(cuts - 1e-9, values))
    assert "equal-frequency" in data.notes[0]


def test_cut_points_and_names():
    ages = [18, 29, 30, 64, 65, 90]
    data = column(ages, bins={"x": [30, 65]})
    assert data.counts("x").to_dict() == {"under 30": 2, "30 to under 65": 2, "65 or more": 2}
    named = column(ages, bins={"x": [30]}, levels={"x": ["young", "old"]})
    assert named.counts("x").to_dict() == {"young": 2, "old": 4}
    assert len(column(list(range(20)) * 3, bins={"x": 0}).levels["x"]) == 20
    assert column([0] * 90 + list(range(1, 20))).counts("x").tolist() == [90, 19]
    with pytest.raises(ax.AldagError, match="also 'lots'"):
        text(*np.arange(40) / 3, *["lots"] * 5)


def test_recode_keeps_the_scales_order():
    likert = {1: "disagree", 2: "disagree", 3: "neither", 4: "agree", 5: "agree", 9: None}
    data = text(5, 1, 3, 4, 2, 9, recode={"x": likert})
    assert list(data.counts("x").items()) == [("disagree", 2), ("neither", 1), ("agree", 2)]


def test_identifiers_timestamps_and_free_text_are_left_out():
    n = np.arange(60)
    frame = pd.DataFrame(
        {
            "number": n + 100,
            "RespondentID": n**2,
            "code": [f"r{i}" for i in n],
            "when": pd.date_range("2020-01-01", periods=60, freq="h"),
            "day": [f"{i % 28 + 1}/03/2020" for i in n],
            "remark": ["too long to say", "no idea at all"] + [None] * 58,
            "blank": None,
            "income": n**2 + 500,
            "constant": "c",
        }
    )
    data = ax.read(frame)
    assert data.columns == ("income", "constant") and data.n_rows == 60
    for name in frame.columns[:7]:
        assert any(
            note.startswith("Left out") and repr(name) in note and "columns" in note
            for note in data.notes
        )
    assert len(ax.read(frame, columns=["code"]).levels["code"]) == 60


def test_whole_weights_equal_repeated_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": rng.integers(3, size=40), "b": rng.normal(size=40), "w": rng.integers(9, size=40)}
    )
    frame["c"] = np.where(frame.w == 0, "only at weight 0", (frame.a + (frame.b > 0)) % 2)
    weighted = ax.learn(ax.read(frame, weights="w"))
    repeated = ax.learn(frame.loc[frame.index.repeat(frame.w)].drop(columns="w"))
    assert (weighted.bic, weighted.levels, weighted.n_rows) == (
        repeated.bic,
        repeated.levels,
        repeated.n_rows,
    )
    assert weighted.edges.equals(repeated.edges) and len(weighted.edges)
    assert ax.read(frame.assign(w=0.25), weights="w").n_rows == 10


@pytest.mark.parametrize("weight", [-1, None, np.inf, "many"])
def test_wrong_weights(weight):
    with pytest.raises(ax.AldagError, match="data row 2"):
        ax.read(pd.DataFrame({"a": [1, 2], "w": [3, weight]}), weights="w")


def test_new_data_is_prepared_as_the_old_was(tmp_path):
    raw = pd.DataFrame({"age": np.arange(200) % 50 + 20.0})
    raw["q"] = np.where(raw.age < 45, [1, 2] * 100, [4, 3] * 100)
    data = ax.read(raw, bins={"age": 2}, recode={"q": {1: 1, 2: 1, 3: 2, 4: 2}})
    ax.learn(data).save(tmp_path / "model.json")
    model = ax.load(tmp_path / "model.json")
    assert model.impute(raw).equals(data.to_frame()) and model.impute(data).equals(data.to_frame())
    assert model.predict(pd.DataFrame({"age": ["3", 44.4, 44.5, 120]}), "q").tolist() == [
        1,
        1,
        2,
        2,
    ]
    stranger = pd.DataFrame({"age": [30], "q": [7]})
    with pytest.raises(ax.AldagError, match="Column 'q' holds 7"):
        model.log_prob(stranger)
    assert model.log_prob(stranger, unseen="missing").equals(model.log_prob(stranger[["age"]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["xx"]}, "Unknown column"),
        ({"columns": ["x", "x"]}, "twice"),
        ({"missing": "impute"}, "'drop', 'level', 'error'"),
        ({"bins": {"x": 1}}, "count from 2"),
        ({"bins": {"x": [3, 2]}}, "increasing"),
        ({"bins": {"other": 2}}, "cannot be binned"),
        ({"bins": 3}, "dict by column"),
        ({"recode": {"x": {7: 1}}}, "values are"),
        ({"weights": "w"}, "weights column"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(ax.AldagError, match=message):
        column([1, 2], **options)


def test_limits():
    with pytest.raises(ax.AldagError, match="limit is 1,000"):
        column(np.arange(1001), bins={"x": 0})
    with pytest.raises(ax.AldagError, match="limit is 2,000"):
        ax.read(np.zeros((2, 2001)))
    with pytest.raises(ax.AldagError, match="empty"):
        ax.read(pd.DataFrame({"a": []}))


def test_the_callers_frame_is_left_alone_and_not_shared():
    frame = pd.DataFrame(
        {"a": pd.Categorical(["x", "y", "x"]), "b": [" u", "v", "v"], "w": [1.0, 2, 3]}
    )
    before, data = frame.copy(), ax.read(frame, weights="w")
    ax.learn(data).impute(frame)
    assert frame.equals(before)
    frame.loc[0, ["a", "w"]] = "y", 9.0
    assert data.counts("a").tolist() == [4, 2]


@pytest.mark.parametrize("twin", ["agree.", "ａｇｒｅｅ"])
def test_levels_that_look_alike_stay_apart_with_a_note(twin):
    data = ax.read(pd.DataFrame({"a": ["agree", twin, "no", "agree"]}))
    assert len(data.levels["a"]) == 3
    assert any(twin in note and "recode" in note for note in data.notes)
