"""Exports, read back by the programs that they are for."""

import csv
import io

import networkx as nx
import numpy as np
import pytest

import aldag_jax as ax
from tests.helpers import arcs

NAMES = ["M. Work", "table", "=1+1", "年齢 <&>", "a_x41_|[b]"]
LEVELS = ["@sum", "1st, or (2nd)", "vegetable;"]


@pytest.fixture(scope="module")
def model():
    rows = ax.random_aldag(5, levels=3, seed=3).sample(2000).set_axis(NAMES, axis=1)
    for name in NAMES[:3]:
        rows[name] = rows[name].cat.rename_categories(LEVELS)
    rows[NAMES[3]] = rows[NAMES[3]].cat.rename_categories([-1, 0.5, 7])
    return ax.learn(rows)


@pytest.mark.filterwarnings("ignore")
def test_pgmpy_answers_alike_from_bif(model):
    readwrite = pytest.importorskip("pgmpy.readwrite")
    from pgmpy.inference import VariableElimination

    network = readwrite.BIFReader(string=ax.export(model, format="bif")).get_model()
    node = {ax.unescape_name(name): name for name in network.nodes}
    state = network.states[node["table"]][1]
    for name in set(NAMES) - {"table"}:
        answer = VariableElimination(network).query([node[name]], {node["table"]: state})
        expected = model.query(name, given={"table": ax.unescape_name(state)})
        assert list(map(ax.unescape_name, answer.state_names[node[name]])) == list(
            map(str, expected.index)
        )
        np.testing.assert_allclose(answer.values, expected)


@pytest.mark.filterwarnings("ignore")
def test_pyagrum_answers_alike_from_bif(model, tmp_path):
    gum = pytest.importorskip("pyagrum")
    ax.export(model, tmp_path / "model.bif")
    network = gum.loadBN(str(tmp_path / "model.bif"))
    node = {ax.unescape_name(name): name for name in network.names()}
    for name in set(NAMES) - {"table"}:
        answer = gum.getPosterior(network, evs={node["table"]: 1}, target=node[name])
        np.testing.assert_allclose(
            answer.toarray(), model.query(name, given={"table": LEVELS[1]}), atol=1e-6
        )
        labels = network.variable(node[name]).labels()
        assert list(map(ax.unescape_name, labels)) == list(map(str, model.levels[name]))


def test_graphml(model):
    graph = nx.parse_graphml(ax.export(model, format="graphml"))
    assert set(graph.edges(data="label")) == set(map(tuple, model.edges.values))


def test_model_strings(model):
    levels = {"A": [0, 1, 2], "B": [0, 1, 2], "C": [0, 1], "D": [0, 1]}
    tree = ax.StagedTree(
        levels, {"B": list("aab"), "C": list("aaabbcdef"), "D": list("aabcdb" * 3)}
    )
    assert ax.export(tree.to_aldag(), format="stagedtrees") == "[A][B|(A)][C|A:({B})][D|<B>:{C}]\n"
    assert ax.export(tree.to_aldag(), format="bnlearn") == "[A][B|A][C|A:B][D|B:C]\n"
    families = [
        part.partition("|") for part in ax.export(model, format="bnlearn")[1:-2].split("][")
    ]
    found = {(p, child) for child, _, parents in families for p in parents.split(":") if p}
    assert {tuple(map(ax.unescape_name, edge)) for edge in found} == arcs(model)


@pytest.mark.parametrize("format", ["edges", "stages"])
def test_csv_is_safe_in_a_spreadsheet(model, format):
    rows = list(csv.reader(io.StringIO(ax.export(model, format=format))))
    cells = {cell for row in rows for cell in row}
    assert "'=1+1" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)
    sizes = [model.subtree(name).counts.size for name in NAMES]
    assert len(rows) - 1 == (len(model.edges) if format == "edges" else sum(sizes))


@pytest.mark.filterwarnings("ignore")
def test_awkward_names_load_in_both_readers_and_ordinary_ones_stay(tmp_path):
    gum, readwrite = pytest.importorskip("pyagrum"), pytest.importorskip("pgmpy.readwrite")
    ordinary = ["phenotype", "default_rate", "social.network", "Q3-b", "tax_xmas"]
    names = [0, 12, "age", "Age", "table1", "type", *ordinary]
    rows = ax.random_aldag(len(names), seed=1).sample(900).set_axis(names, axis=1).assign(same="x")
    model = ax.learn(rows, k=1)
    ax.export(model, path := tmp_path / "model.bif")
    theirs, others = gum.loadBN(str(path)), readwrite.BIFReader(str(path)).get_model()
    assert set(ordinary) < set(theirs.names()) == set(others.nodes) and others.check_model()
    assert {tuple(map(ax.unescape_name, edge)) for edge in others.edges} == {
        (str(a), str(b)) for a, b in arcs(model)
    }
    node = {ax.unescape_name(name): name for name in theirs.names()}
    for name in names:
        found = gum.getPosterior(theirs, evs={}, target=node[str(name)]).toarray()
        np.testing.assert_allclose(found, model.query(name), atol=1e-6)
