"""The methods against the oracle and against enumeration."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from tests import oracle
from tests.helpers import arcs, as_frame, random_codes

METHODS = ["dag", "lv", "cmi", "ord1", "ord2", "ord3", "all", "exact", "local"]


@pytest.mark.parametrize("seed", range(12))
def test_a_fixed_order_matches_the_oracle(seed):
    codes, sizes = random_codes(seed, 6)
    frame, order = as_frame(codes, sizes), np.random.default_rng(seed).permutation(6).tolist()
    k, rule = seed % 4, "infotheo" if seed in (3, 6) else "cmi"
    expected, families = oracle.learn_order(codes, sizes, order, k, rule)
    model = ax.learn(frame, k=k, method="cmi", order=frame.columns[order], parent_rule=rule)
    assert model.bic == pytest.approx(expected)
    for child, (parents, stages) in families.items():
        kept = [p for axis, p in enumerate(parents) if np.diff(stages, axis=axis).any()]
        assert model.parents[frame.columns[child]] == tuple(frame.columns[kept])


@pytest.mark.parametrize("seed", range(6))
def test_dynamic_programming_equals_enumeration(seed):
    codes, sizes = random_codes(seed, 5)
    data, k = ax.read(as_frame(codes, sizes)), 1 + seed % 3
    orders = list(itertools.permutations(data.columns))
    scores = ax.score_orders(data, orders, k=k)
    for at in (0, 77):
        order = [data.columns.index(name) for name in orders[at]]
        assert scores[at] == pytest.approx(oracle.learn_order(codes, sizes, order, k)[0])
    np.testing.assert_allclose(ax.score_orders(data, orders[::40], k=k), scores[::40])

    model, tied = ax.learn(data, k=k, method="all"), np.flatnonzero(scores < scores.min() + 1e-8)
    assert model.bic == pytest.approx(scores.min())
    assert (model.order, model.search.n_tied, model.search.n_orders) == (
        orders[tied[0]],
        len(tied),
        120,
    )
    ranking = ax.best_orders(data, k=k, n=500)
    np.testing.assert_allclose(ranking.score, np.sort(scores))
    np.testing.assert_allclose(
        [scores[orders.index(order)] for order in ranking.order], ranking.score
    )


def test_orders_by_name_position_or_integer_name(titanic):
    expected = ax.score_orders(titanic, [["Age", "Class", "Survived", "Sex"]])
    assert ax.score_orders(titanic, np.array([[2, 0, 3, 1]])) == expected
    numbered = titanic.to_frame().set_axis([3, 2, 1, 0], axis=1)
    assert ax.score_orders(numbered, np.array([[1, 3, 0, 2]])) == expected
    assert ax.score_orders(titanic, []).shape == (0,)
    for wrong in ([[0, 1, 2, 2]], np.array([[0, 1, 2, 7]]), [["Age"]], titanic.columns):
        with pytest.raises(ax.AldagError):
            ax.score_orders(titanic, wrong)


@pytest.mark.parametrize("seed", range(4))
def test_exact_under_constraints_equals_brute_force(seed):
    codes, sizes = random_codes(seed, 4)
    constraints = {"tiers": [["b", "d"]], "required": [("a", "c")], "forbidden": [("d", "a")]}
    constraints = {} if seed == 0 else constraints

    def best_family(child, earlier):
        must = [0] if constraints and child == 2 else []
        free = [x for x in earlier if not (constraints and (x, child) == (3, 0))]
        sets = [
            s
            for n in range(3)
            for s in itertools.combinations(sorted(free), n)
            if set(must) <= set(s)
        ]
        tables = [
            (oracle.table(codes, sizes, [*s, child]), [s.index(x) for x in must]) for s in sets
        ]
        return min(oracle.stage(cells, keep=keep)[0] for cells, keep in tables)

    orders = [(1, 3, 0, 2), (3, 1, 0, 2)] if constraints else list(itertools.permutations(range(4)))
    costs = {(v, frozenset(o[:at])) for o in orders for at, v in enumerate(o)}
    costs = {key: best_family(*key) for key in costs}
    expected = min(sum(costs[v, frozenset(o[:at])] for at, v in enumerate(o)) for o in orders)
    model = ax.learn(as_frame(codes, sizes), method="exact", **constraints)
    assert model.bic == pytest.approx(expected)
    assert model.search.n_orders == len(orders) and model.search.exhaustive


@pytest.mark.parametrize("seed", range(5))
def test_every_method_honours_constraints_and_exact_is_best(seed):
    data = ax.read(as_frame(*random_codes(seed, 6, 200)))
    a, b, c, d, e, f = np.random.default_rng(seed).permutation(data.columns).tolist()
    forbidden = [(a, e), (e, f), (f, e), (b, a)]
    constraints = {"tiers": [[a, b], c], "required": [(a, d), (f, d)], "forbidden": forbidden}
    models = {method: ax.learn(data, method=method, **constraints) for method in METHODS}
    for method, model in models.items():
        assert set(model.order[:2]) == {a, b} and model.order[2] == c, method
        assert {(a, d), (f, d)} <= arcs(model) and not arcs(model) & set(forbidden), method
        assert all(model.order.index(x) < model.order.index(y) for x, y in arcs(model))
        assert max(map(len, model.parents.values())) <= 2
        assert models["exact"].bic <= model.bic + 1e-8
        assert model.search.score == pytest.approx(model.bic)
    for better, worse in [
        ("local", "lv"),
        ("lv", "dag"),
        ("all", "ord2"),
        ("ord2", "ord1"),
        ("all", "ord3"),
    ]:
        assert models[better].bic <= models[worse].bic + 1e-8


def test_ord1_is_the_best_order_that_extends_a_given_dag():
    data = ax.read(as_frame(*random_codes(4, 5, 300)))
    graph = nx.DiGraph([("c", "a"), ("d", "a"), ("a", "b")])
    model = ax.learn(data, method="ord1", dag=graph)
    graph.add_node("e")
    scores = ax.score_orders(data, list(nx.all_topological_sorts(graph)))
    assert model.bic == pytest.approx(scores.min()) and model.search.n_orders == len(scores)
    assert arcs(ax.learn(data, method="dag", dag=list(graph.edges))) == set(graph.edges)
    assert arcs(ax.learn(data, method="lv", dag=graph)) <= set(graph.edges)


def test_local_search_finds_the_optimum_and_is_seeded():
    data = ax.read(ax.random_aldag(14, k=2, levels=2, seed=3).sample(1500))
    local = ax.learn(data, method="local", seed=5)
    assert local.bic == pytest.approx(ax.learn(data, method="exact").bic)
    assert local == ax.learn(data, method="local", seed=5) and not local.search.exhaustive
    hurried = ax.learn(data, method="local", time_limit=1e-6)
    assert local.bic < hurried.bic <= ax.learn(data, method="lv").bic + 1e-8


def test_auto_follows_the_budget():
    rows = ax.random_aldag(30, k=1, seed=0).sample(200)
    assert ax.learn(rows.iloc[:, :8], k=1).search.method == "exact"
    assert ax.learn(rows, k=1).search.method == "local"
    assert (
        ax.learn(rows, k=1, tiers=[rows.columns[:10], rows.columns[10:20]]).search.method == "exact"
    )
    with pytest.raises(ax.AldagError, match=r"need about .*iB.*method='local'"):
        ax.learn(rows, k=1, method="exact")


def test_more_than_64_variables():
    rows = ax.random_aldag(70, k=1, seed=0).sample(300)
    model = ax.learn(rows, k=1, method="cmi")
    codes = rows.astype(int).to_numpy()
    assert model.bic == pytest.approx(oracle.learn_order(codes, [2] * 70, list(range(70)), 1)[0])
    assert ax.score_orders(rows, [rows.columns], k=1)[0] == pytest.approx(model.bic)


@pytest.mark.parametrize("method", ["all", "exact", "ord3", "lv"])
def test_row_order_changes_nothing(method):
    frame = as_frame(*random_codes(3, 5, 40)).astype(str)
    frame["w"] = np.random.default_rng(0).uniform(0.5, 2, 40)
    first, second = (ax.read(f, weights="w") for f in (frame, frame.sample(frac=1, random_state=1)))
    assert ax.learn(first, k=3, method=method) == ax.learn(second, k=3, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_tables(method):
    frame = pd.DataFrame({"x": list("aabb") * 9, "same": "c", "y": list("aabb") * 9})
    assert {frozenset(edge) for edge in arcs(ax.learn(frame, k=9, method=method))} == {
        frozenset("xy")
    }
    assert ax.learn(frame, k=0, method=method).edges.empty
    assert ax.learn(frame[["x"]], method=method).bic == pytest.approx(
        72 * math.log(2) + math.log(36)
    )
    assert ax.learn(frame[:1], method=method).bic == 0


def test_recorded_options_repeat_the_search(titanic):
    model = ax.learn(titanic, k=1, tiers=["Sex", "age"], required=[("Age", "Class")], score="bde")
    assert ax.learn(titanic, **model.search.options) == model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"k": -1}, "k must be"),
        ({"k": 1.5}, "k must be"),
        ({"score": "mdl"}, "'bic', 'ebic'"),
        ({"gamma": -1}, "gamma"),
        ({"k": 4, "parent_rule": "infotheo"}, "up to 3"),
        ({"method": "all", "order": ["Age"]}, "takes none"),
        ({"order": ["Age"]}, "lacks 'Class'"),
        ({"tiers": [["Agee"]]}, "Did you mean 'Age'"),
        ({"tiers": ["Age", "Age"]}, "more than once"),
        ({"required": ("Age", "Sex")}, "pairs"),
        ({"required": [("Age", "Sex")], "forbidden": [("Age", "Sex")]}, "Age -> Sex is both"),
        ({"required": [("Age", "Sex")], "tiers": ["Sex"]}, "tiers put Sex before Age"),
        ({"required": [("Age", "Sex"), ("Sex", "Age")]}, "Sex -> Age is required"),
        ({"required": [("Age", "Sex")], "k": 0}, "Raise k"),
        ({"dag": [("Age", "Sex"), ("Sex", "Age")], "method": "lv"}, "cycle"),
        ({"dag": [("Age", "Sex")], "method": "lv", "tiers": ["Sex"]}, "against the tiers"),
        ({"dag": [], "method": "lv", "required": [("Age", "Sex")]}, "lacks the required"),
        ({"dag": []}, "goes with"),
        ({"device": "gpu:99"}, "no device"),
        ({"memory": "lots"}, "4GiB"),
    ],
)
def test_wrong_options_are_refused_before_counting(titanic, monkeypatch, options, message):
    monkeypatch.delattr("aldag_jax.search.counts.tables.Counts._count")
    with pytest.raises(ax.AldagError, match=message):
        ax.learn(titanic, **options)


@pytest.mark.parametrize("method", ["auto", "cmi", "ord1", "all", "exact", "local"])
def test_a_huge_family_is_refused_before_counting(monkeypatch, method):
    monkeypatch.delattr("aldag_jax.search.counts.tables.Counts._count")
    frame = as_frame(np.random.default_rng(0).integers(20, size=(500, 6)), [20] * 6)
    with pytest.raises(ax.AldagError, match=r"3,200,000 (situations|cells).*Lower k"):
        ax.learn(frame, k=5, method=method)


def test_compare_reports_a_refusal_and_goes_on():
    table = ax.compare(ax.random_aldag(40, k=1).sample(100), k=1, method=["all", "cmi"])
    assert "budget" in table.refused[0] and np.isnan(table.bic[0]) and table.bic[1] > 0
