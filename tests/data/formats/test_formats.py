"""Workbooks, SPSS, Stata, Parquet, R files and arrays."""

import sys

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax

LABELS = {1: "per niente", 2: "così così", 3: "molto", 4: "mai scelto"}


def test_a_workbook_with_a_title_and_several_sheets(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.title = "blank"
    sheet = book.create_sheet("wave 1")
    for row in [
        ["Survey"],
        [],
        [None, "sex", 2020],
        [None, "F ", 1],
        [],
        [None, "M", "2"],
        [None, "F", 2.0],
    ]:
        sheet.append(row)
    for row in [["x"], [True], [False]]:
        (book["wave 2"] if "wave 2" in book else book.create_sheet("wave 2")).append(row)
    book.save(path := tmp_path / "survey.xlsx")
    data = ax.read(path)
    assert data.to_frame().to_dict("list") == {"sex": ["F", "M", "F"], 2020: [1, 2, 2]}
    assert "left out 'wave 2'" in data.notes[0] and "row 3" in data.notes[1]
    assert (
        ax.read(path, sheet="wave 2").levels
        == ax.read(path, sheet=3).levels
        == {"x": (False, True)}
    )
    with pytest.raises(ax.AldagError, match="Choose from 'blank'"):
        ax.read(path, sheet="nope")


def test_spss_labels_and_declared_missing_values(tmp_path):
    readstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"paura": [3.0, 1, 2, 1] * 10 + [9], "eta": np.arange(41.0) % 20 + 20})
    labels = {"paura": LABELS | {9: "non risponde"}, "eta": {39: "39 o più"}}
    path = tmp_path / "survey.sav"
    readstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"paura": [9]})
    data = ax.read(path)
    assert data.counts("paura").to_dict() == dict(zip(LABELS.values(), [20, 10, 10, 0]))
    assert len(data.levels["eta"]) == 3 and "missing in 'paura' ('non risponde')" in data.notes[0]
    by_code = ax.read(path, recode={"paura": {1: "no", 2: "no", "molto": "sì", 4: "sì"}})
    assert by_code.counts("paura").to_dict() == {"no": 30, "sì": 10}
    assert ax.learn(by_code).impute(path).paura[:4].tolist() == ["sì", "no", "no", "no"]
    assert ax.read(path, na_values=[3], missing="level").counts("paura")["(missing)"] == 11


def test_stata_labels_and_extended_missing_values(tmp_path):
    readstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"q": [2, 1, 3] * 5 + ["a"], "town": ["a", "b"] * 8})
    labels = {"q": LABELS | {"a": "refused"}}
    readstat.write_dta(
        frame, tmp_path / "s.dta", variable_value_labels=labels, missing_user_values={"q": ["a"]}
    )
    data = ax.read(tmp_path / "s.dta")
    assert data.levels == {"q": tuple(LABELS.values()), "town": ("a", "b")} and data.n_rows == 15


def test_parquet_in_several_batches(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr("aldag_jax.data.formats.parquet._ROWS_AT_ONCE", 64)
    frame = pd.DataFrame(
        {
            "grade": pd.Categorical(["low", "high"] * 200, ["low", "mid", "high"]),
            "late": ["a"] * 399 + ["b"],
            "size": np.arange(400) / 7,
            "gaps": pd.array([1, None, 2, 2] * 100),
        },
        index=np.arange(400) ** 2,
    )
    frame.to_parquet(tmp_path / "rows.parquet", row_group_size=100)
    found, expected = (ax.read(s, missing="level") for s in (tmp_path / "rows.parquet", frame))
    assert found.levels == expected.levels and found.to_frame().equals(expected.to_frame())


@pytest.mark.parametrize("suffix", ["rds", "rda"])
def test_r_factors_keep_their_order(tmp_path, suffix):
    rdata = pytest.importorskip("rdata")
    frame = pd.DataFrame(
        {"f": pd.Categorical(["low", "high"], ["low", "mid", "high"]), "n": [1.0, 2.0]}
    )
    path = tmp_path / f"survey.{suffix}"
    rdata.write_rds(path, frame) if suffix == "rds" else rdata.write_rda(
        path, {"x": 1.0, "d": frame}
    )
    assert ax.read(path).levels == {"f": ("low", "mid", "high"), "n": (1, 2)}


def test_arrays():
    assert ax.read(np.array([[5, -1], [7, -1], [5, 0]])).levels == {0: (5, 7), 1: (-1, 0)}
    assert ax.read(np.array([("a", 1)], [("x", "U1"), ("y", int)])).columns == ("x", "y")
    for wrong in (np.zeros(3), {"a": [1]}, None):
        with pytest.raises(ax.AldagError):
            ax.read(wrong)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("xlsx", "python_calamine", "excel"),
        ("sav", "pyreadstat", "spss"),
        ("dta", "pyreadstat", "spss"),
        ("parquet", "pyarrow.parquet", "parquet"),
        ("rds", "rdata", "r"),
    ],
)
def test_a_damaged_file_and_a_missing_extra(tmp_path, monkeypatch, suffix, module, extra):
    (path := tmp_path / f"junk.{suffix}").write_bytes(b"not what the name says")
    with pytest.raises(ax.AldagError):
        ax.read(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        ax.AldagError,
        match=rf"'{extra}' extra .* install .*{module.split('.')[0].replace('_', '-')}>=",
    ):
        ax.read(path)
