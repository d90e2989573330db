"""Pictures and the report. Chromium and LaTeX are used where they are installed."""

import html
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest

import aldag_jax as ax

pytest.importorskip("pygraphviz")

NAMES = ["a<b>&\"c'", r"\N\\x\G", "5%_#$^~{}", "&amp;[--]"]
LEVELS = ["<script>", "\\", "x&y;"]


@pytest.fixture(scope="module")
def rows():
    frame = ax.random_aldag(4, k=3, levels=3, seed=2).sample(300).set_axis(NAMES, axis=1)
    return frame.apply(lambda column: column.cat.rename_categories(LEVELS))


@pytest.fixture(scope="module")
def model(rows):
    return ax.learn(rows, k=3, method="cmi")


@pytest.fixture(params=["graph", "tree", "grid", "staged tree"])
def figure(request, model):
    if request.param in ("tree", "grid"):
        return ax.plot(model.subtree(NAMES[-1]), style=request.param), NAMES + LEVELS
    return ax.plot(model if request.param == "graph" else model.staged_tree()), NAMES


def texts(svg):
    return ["".join(node.itertext()) for node in ElementTree.fromstring(svg).findall(".//{*}text")]


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"{names[0]} is not installed")


def test_text_appears_as_typed(figure, tmp_path):
    picture, expected = figure
    shown = texts(picture.to_svg())
    assert all(any(text in line for line in shown) for text in expected)
    for suffix, start in {
        "png": b"\x89PNG",
        "pdf": b"%PDF",
        "svg": b"<svg",
        "dot": b"digraph",
    }.items():
        picture.save(path := tmp_path / f"figure.{suffix}")
        assert path.read_bytes().startswith(start)


def test_tikz_compiles_and_keeps_the_text(figure, tmp_path):
    picture, expected = figure
    picture.save(tmp_path / "figure.tex")
    run = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 120}
    done = subprocess.run([program("pdflatex"), "-halt-on-error", "figure.tex"], check=False, **run)
    assert done.returncode == 0 and "(1 page," in done.stdout, done.stdout[-800:]
    shown = subprocess.run([program("pdftotext"), "figure.pdf", "-"], check=True, **run).stdout
    assert all(text in shown for text in expected)


@pytest.mark.parametrize("style", ["tree", "grid"])
def test_tikz_draws_unobserved_situations(rows, style):
    subtree = ax.learn(rows[:60], k=3, method="cmi", score="aic").subtree(NAMES[-1])
    assert not subtree.counts.sum(axis=1).all()
    assert ("unobserved" if style == "tree" else "(0)") in ax.plot(subtree, style=style).to_tikz()


def test_labels_differ_in_colour_and_in_grey():
    levels = {"A": [0, 1, 2], "B": [0, 1, 2], "C": [0, 1], "D": [0, 1]}
    tree = ax.StagedTree(
        levels, {"B": list("aab"), "C": list("aaabbcdef"), "D": list("aabcdb" * 3)}
    )
    dot = ax.plot(tree.to_aldag()).to_dot()
    styles = re.findall(r'v\d -> v\d \[color="(#\w+)", (.*)\]', dot)
    assert len({colour for colour, _ in styles}) == len({line for _, line in styles}) == 5


def test_edge_widths_follow_the_bootstrap(titanic, titanic_model):
    resamples = ax.bootstrap(titanic, n_resamples=8, k=3)
    shares = resamples.edges.set_index(["parent", "child"]).frequency
    dot = ax.plot(titanic_model, bootstrap=resamples).to_dot()
    widths = [float(width) for width in re.findall(r"-> v.*penwidth=([\d.]+)", dot)]
    expected = [0.5 + 3.5 * shares.get((a, b), 0) for a, b, _ in titanic_model.edges.values]
    assert widths == pytest.approx(expected, abs=0.01)


def test_unobserved_situations_and_notebook_display():
    frame = pd.DataFrame([("a", "x", 0), ("a", "y", 1), ("b", "x", 1)] * 30, columns=list("PQY"))
    model = ax.learn(frame, method="dag", dag=[("P", "Y"), ("Q", "Y")])
    assert texts(model.subtree("Y")._repr_svg_()).count("unobserved") == 1
    assert {"P", "Q", "Y"} <= set(texts(model._repr_svg_()))
    assert "P" in texts(ax.plot(model.subtree("P"), style="grid").to_svg())


def test_a_tall_subtree_becomes_a_grid():
    subtree = ax.random_aldag(5, k=4, levels=5).subtree("X5")
    assert "grid [" in ax.plot(subtree).to_dot()
    with pytest.raises(ax.AldagError, match="style='grid'"):
        ax.plot(subtree, style="tree")


@pytest.fixture(scope="module")
def page(rows, model):
    checks = ax.validate(rows, k=3, method="cmi", folds=2, n_resamples=3, n_simulations=3)
    return ax.report(model, data=rows, validation=checks, title="<b>&")


def test_the_report_is_whole_and_self_contained(page, rows, model):
    assert not re.search(r"<script|<link|<img|src=|url\(|href=\"[^#]", page)
    text = html.unescape(re.sub(r"<[^>]*>", "", page))
    plain = ax.learn(rows, k=3, method="dag")
    statement = model.statements(NAMES[-1])[0]
    for expected in (
        *NAMES,
        *LEVELS,
        "<b>&",
        f"{plain.bic:,.2f}",
        str(statement),
        "method='cmi'",
        "jax ",
    ):
        assert expected in text
    with pytest.raises(ax.AldagError, match="not what the model"):
        ax.report(model, data=rows[:10])


def test_clicking_a_variable_leads_to_its_section_in_chromium(page, model, tmp_path):
    browser = program("chromium", "chromium-browser", "google-chrome")
    probe = """<script>
    const seen = [];
    for (const link of document.querySelectorAll("figure a")) {
      link.querySelector("text").dispatchEvent(new MouseEvent("click", {bubbles: true}));
      const section = document.querySelector(":target");
      seen.push(link.textContent.trim() === section.querySelector("h3").textContent);
    }
    document.title = `${seen} ${performance.getEntriesByType("resource").length}`;
    </script>"""
    # The page itself forbids scripts, so the probe goes into a copy without that rule.
    probed = re.sub(r"<meta http-equiv[^>]*>", "", page).replace("</body>", probe + "</body>")
    (tmp_path / "report.html").write_text(probed, "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "<title>true,true,true,true 0</title>" in done.stdout
