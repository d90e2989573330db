"""Text tables as people save them."""

import bz2
import csv
import gzip
import io
import lzma
import random
import unicodedata
import zipfile

import pandas as pd
import pytest

import aldag_jax as ax

ROWS = [
    ["città", "età", "dose"],
    ["Forlì", "sì", "1.5"],
    ["Roma", "no", "2"],
    ["Roma", "sì", "1.5"],
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
EXPECTED = {"città": ["Forlì", "Roma", "Roma"], "età": ["sì", "no", "sì"], "dose": [1.5, 2, 1.5]}


def read(content, **options):
    return ax.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def by_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(CLEAN.splitlines()))


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    return stream.getvalue()


VARIANTS = {
    "clean": (CLEAN, None),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), None),
    "utf-16": (CLEAN.encode("utf-16"), None),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), "encoding"),
    "code page": (CLEAN.encode("cp1252"), "encoding"),
    "decomposed": (unicodedata.normalize("NFD", CLEAN), None),
    "windows lines": (CLEAN.replace("\n", "\r\n"), None),
    "mac lines": (CLEAN.replace("\n", "\r"), None),
    "no last line end": (CLEAN.strip(), None),
    "tabs": (CLEAN.replace(",", "\t"), "sep"),
    "semicolons": (CLEAN.replace(",", ";").replace(".", ","), "decimal"),
    "separator line": ("sep=;\n" + CLEAN.replace(",", ";"), None),
    "title": ("Survey of 2020\n\n" + CLEAN, "header_row"),
    "padded title": ("Survey,,\n,,\n" + CLEAN, "header_row"),
    "empty rows": (CLEAN.replace("\nRoma", "\n\n,,\nRoma") + "\n\n", "no value"),
    "empty columns": (by_line(lambda _, line: f",{line},"), "no name"),
    "trailing separators": (by_line(lambda n, line: line + "," * (n > 0)), "no name"),
    "spaces": (CLEAN.replace(",", " ,\xa0 "), None),
    "quotes": (by_line(lambda _, line: '"' + line.replace(",", '", "') + '"'), None),
    "pandas index": (by_line(lambda n, line: f"{n or ''},{line}"), "row index"),
    "r row names": (by_line(lambda n, line: f'"{n}",{line}' if n else line), "row index"),
    "letter case": (CLEAN.replace("Roma,no", "roma,no"), "levels"),
    "2.0": (CLEAN.replace(",2", ",2.0"), None),
    "gzip": (gzip.compress(CLEAN.encode(), mtime=0), None),
    "bzip2": (bz2.compress(CLEAN.encode()), None),
    "xz": (lzma.compress(CLEAN.encode()), None),
    "zip": (zipped(CLEAN), None),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_as_the_clean_file(variant):
    content, noted = VARIANTS[variant]
    data = read(content)
    assert data.to_frame().to_dict("list") == EXPECTED
    assert noted in " ".join(data.notes) if noted else not data.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n1,2,3\n2,1\n", "Line 3 has 3 fields"),
        ("a,b,c\n1,2,3\n\n1,2\n2,1,3\n", "Line 4 has 2 fields"),
        ("a,b\n" + "1,2\n" * 500 + "1\n", "Line 502 has 1 field"),
        ("a,b\n" + "1,2\n" * 500 + "1,2,3\n", "Line 502 has 3 fields"),
        ("a,b\n" + '"x,y",\n' * 500 + "1\n", "Line 502 has 1 field"),
        ('a,b\n1,2\n1,"2\n3,4\n', "line 3 is never closed"),
        ("yes,no\nno,no\nyes,yes\n", "header_row=0"),
        ("a,b\n1,2\na,b\n", "repeated"),
        ("город,b\nМосква,1\n".encode("cp1251"), "Set encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"\x89PNG\0\0\0\rIHDR" + bytes(range(256)), "not a text table|encoding"),
        ('a,b\n"1,234",x\n"2,500",y\n', "could be 1234 or 1.234"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(ax.AldagError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous():
    assert read("город\nМосква\n".encode("cp1251"), encoding="cp1251").columns == ("город",)
    assert read('a,b\n"1,234",x\n"2,500",y\n', decimal=",").levels["a"] == (1.234, 2.5)
    assert read("yes,no\nno,no\n", header_row=0).levels == {"V1": ("no", "yes"), "V2": ("no",)}
    assert read("x,y\na,b\n1,2\n", header_row=2).columns == ("a", "b")
    assert read("a b\n1 2\n", sep=" ").columns == ("a", "b")
    with pytest.raises(ax.AldagError, match="No such file"):
        ax.read("absent.csv")


def test_a_blank_cell_in_a_single_column_is_noted():
    data = read("a\nx\n\ny\nx\n")
    assert data.counts("a").to_dict() == {"x": 2, "y": 1}
    assert data.notes == ("Left out 1 row with no value at all.",)


def test_numerals_reach_the_reader_as_typed():
    assert read("code,b\n01,x\n1,y\n", levels={"code": ["01", "1"]}).counts("code").tolist() == [
        1,
        1,
    ]
    assert read("a;b\n1.000;x\n2.500;y\n", decimal=",").levels["a"] == (1000, 2500)


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_survive_any_dialect(seed):
    rng = random.Random(seed)
    words = ["a", "b c", "d,e", "f;g", 'h"i', "j\nk", "é", "None", "l\tm", "#n", "-3", "o'p"]
    header = [f"col {n}" for n in range(rng.randint(2, 5))]
    rows = [[rng.choice(words[:-2]) for _ in header] for _ in range(rng.randint(30, 60))]
    stream = io.StringIO()
    quoting = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    dialect = {"delimiter": rng.choice(",;\t|"), "lineterminator": rng.choice(["\n", "\r\n"])}
    csv.writer(stream, quoting=quoting, **dialect).writerows([header, *rows])
    data = read(stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    assert data.to_frame().astype(str).equals(pd.DataFrame(rows, columns=header).astype(str))


@pytest.mark.filterwarnings("ignore::aldag_jax.AldagWarning")
def test_random_damage_never_crashes():
    rng, outcomes = random.Random(1), set()
    for _ in range(600):
        content = bytearray((CLEAN + "Roma,no,2\n").encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 6)] = rng.choice(
                [b"", b'"', b",", b"\n", b"\xff", b";", b" ", b"\0"]
            )
        try:
            outcomes.add(read(bytes(content)).n_rows > 0)
        except ax.AldagError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("odd", ["02", "two\nlines", "a,b"])
def test_a_file_parsed_in_pieces_reads_as_a_whole(monkeypatch, odd):
    rng = random.Random(0)
    rows = [[rng.choice(["1", "w", odd]), rng.choice(["x", "y"]), "z"] for _ in range(60)]
    rows[-1][2] = "late"
    stream = io.StringIO()
    csv.writer(stream).writerows([["a", "b", "c"], *rows])
    monkeypatch.setattr("aldag_jax.data.formats.delimited_body._BYTES_PER_PIECE", 25)
    assert read(stream.getvalue()).to_frame().to_numpy().tolist() == rows
    with pytest.raises(ax.AldagError, match="has 4 fields"):
        read(stream.getvalue() + "1,x,z\n" * 300 + "1,x,z,more\n")
