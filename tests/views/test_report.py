"""The report, as text and in Chromium."""

import base64
import csv
import dataclasses
import html
import io
import re
import shutil
from xml.etree import ElementTree

import pytest
from scipy import stats

import aldag_jax as ax
from aldag_jax.views.report.charts import wilson
from tests.helpers import planted
from tests.views.browser import Browser

pytest.importorskip("pygraphviz")

NAMES = {"Age": "</script><b>&", "Dose": "=1+1", "Y": "a\"'><img src=x>"}
QUESTION = "How <i>much</i> did you take?"


@pytest.fixture(scope="module")
def data():
    rows = planted(3000).assign(Other=[0, 1] * 1500)
    data = ax.read(rows, rename=NAMES, recode={"Age": {"old": "<script>alert(1)</script>"}})
    variables = [*data.variables]
    variables[1] = dataclasses.replace(variables[1], description=QUESTION)
    return dataclasses.replace(data, variables=tuple(variables))


@pytest.fixture(scope="module")
def post(data):
    return ax.posterior(data, tiers=[data.columns[:2]], n_draws=200, seed=7)


@pytest.fixture(scope="module")
def path(post, tmp_path_factory):
    ax.report(post, path := tmp_path_factory.mktemp("report") / "report.html", title="<b>&")
    return path


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page))


def test_the_answer_comes_first_and_the_method_is_that_of_the_run(path, post):
    page = path.read_text("utf-8")
    text = text_of(page)
    parts = [
        "2 links are likely",
        str(post.findings()[0]),
        "Every link",
        "We analysed",
        "How the data",
    ]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    assert "200 models (seed 7)" in text and "at most 3 parents" in text and QUESTION in text
    assert page.count("<script") == 1 and not re.search(r'<link|<img|url\(|href="(?!#|data:)', page)


def test_the_call_in_the_report_repeats_the_run(path, post, data):
    call = html.unescape(re.search(r"<pre>(ax\..*?)</pre>", path.read_text("utf-8"))[1])
    assert eval(call, {"ax": ax, "data": data}) == post


def test_downloads_keep_text_as_text(path, post):
    found = re.findall(r'download="(.*?)" href="data:.*?base64,(.*?)"', path.read_text("utf-8"))
    files = {name: base64.b64decode(content).decode("utf-8-sig") for name, content in found}
    rows = list(csv.reader(io.StringIO(files["edges.csv"])))
    assert len(rows) == 1 + len(post.edges) and {"'=1+1", NAMES["Y"]} <= {
        x for row in rows for x in row
    }
    for name in ("graph.svg", "finding-1.svg"):
        picture = ElementTree.fromstring(files[name])
        assert NAMES["Y"] in "".join(picture.itertext()) and not picture.findall(".//{*}script")


def test_a_chart_has_the_rows_own_shares(path):
    young = planted(3000).query("Age == 'young'")
    shown = re.findall(r"(\d+)% of ([\d,]+) rows", text_of(path.read_text("utf-8")))[:2]
    sizes = [int(size.replace(",", "")) for _, size in shown]
    share = sum(int(percent) * size for (percent, _), size in zip(shown, sizes)) / sum(sizes)
    assert sum(sizes) == len(young) and share == pytest.approx(100 * young.Y.mean(), abs=0.6)
    assert wilson(7, 30) == pytest.approx(
        stats.binomtest(7, 30).proportion_ci(method="wilson"), abs=1e-4
    )


def test_a_single_model_gets_the_same_structure(data):
    checks = ax.validate(data, method="cmi", folds=2, n_resamples=3, n_simulations=3)
    page = ax.report(checks.model, data=data, validation=checks)
    plain = ax.learn(data, method="dag")
    for expected in (
        f"{plain.bic:,.2f}",
        "method='cmi'",
        "jax ",
        "scored by BIC",
        checks.summary[0],
    ):
        assert expected in text_of(page)
    assert 'class="chart"' in page and "does not depend on" in text_of(page)
    with pytest.raises(ax.AldagError, match="not what the model"):
        ax.report(checks.model, data=data.to_frame()[:10])
    assert "not learned" in ax.report(ax.StagedTree({"A": [0, 1], "B": [0, 1]}).to_aldag())


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    own = Browser(
        program or pytest.skip("Chromium is not installed"), tmp_path_factory.mktemp("profile")
    )
    yield own
    own.close()


SHOWN = (
    "document.querySelector('#panel').hidden ? null : document.querySelector('#panel').innerText"
)
VISIBLE = "[...document.querySelectorAll('{}')].filter(e => e.getClientRects().length).length"


def test_clicks_and_keys_choose_variables_and_links(browser, path, post):
    browser.open(path)
    browser.click(f'#graph a[*|href="#variable-{post.model.order.index("=1+1")}"] text')
    assert QUESTION in browser.value(SHOWN)
    browser.press("Escape")
    assert browser.value(SHOWN) is None
    for _ in range(8):
        browser.press("Tab")
        if browser.value("document.activeElement.getAttribute('role')") == "button":
            break
    browser.press("Enter")
    assert NAMES["Y"] in browser.value(SHOWN) and "does not depend on" in browser.value(SHOWN)
    browser.click("#close")
    browser.click("#graph .target")
    assert browser.value("document.querySelectorAll('#panel a').length") == 2
    assert not browser.faults and browser.value("document.title") == "<b>&"
    assert (
        browser.value("performance.getEntriesByType('resource').length + document.images.length")
        == 0
    )


def test_search_and_filters(browser, path):
    browser.open(path)
    assert (
        browser.value(VISIBLE.format(".variable")) == 4
        and browser.value(VISIBLE.format(".target")) == 2
    )
    browser.click("#search")
    browser.send("Input.insertText", text="DID YOU")
    assert (
        browser.value(VISIBLE.format(".variable")) == browser.value(VISIBLE.format(".target")) == 1
    )
    browser.press("Tab")
    browser.press("End")  # the last label, which no link has
    assert browser.value(VISIBLE.format(".target")) == 0
    browser.open(path)
    browser.value("least.value = 0.1; least.dispatchEvent(new Event('input', {bubbles: true}))")
    assert browser.value("document.querySelector('#least-shown').textContent") == "0.10"


def test_without_scripts_a_variable_still_opens(browser, path, post):
    browser.open(path, scripts=False)
    browser.click("#graph a text")
    assert browser.value("document.querySelector(':target h3').textContent") == post.model.order[0]
    assert browser.value(VISIBLE.format(":target")) == 1 and not browser.value(
        VISIBLE.format("#controls")
    )


def test_a_wide_questionnaire_fits_a_phone_and_eight_pages(browser, tmp_path):
    model = ax.learn(ax.random_aldag(28, k=2, stages=6, levels=6).sample(3000), k=2, method="lv")
    path = tmp_path / "wide.html"
    assert len(ax.report(model, path).encode()) < 2 * 10**6
    browser.open(path, width=375, height=700)
    pdf = base64.b64decode(browser.send("Page.printToPDF")["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 8
    browser.value("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert browser.value("document.documentElement.scrollWidth") <= 375
    assert browser.value(
        "[...document.querySelectorAll('.table')].some(t => (t.scrollLeft = 30, t.scrollLeft))"
    )
