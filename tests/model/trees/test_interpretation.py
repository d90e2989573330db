"""Subtrees, statements, independence and staged trees."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aldag_jax as ax
from tests.helpers import arcs, joint_table

THREE, TWO = ["low", "medium", "high"], ["low", "high"]
PAPER_LEVELS = {"X1": THREE, "X2": THREE, "X3": TWO, "X4": TWO}


def test_the_papers_four_variable_example():
    stages = {"X2": ["cyan", "cyan", "yellow"], "X3": list("rrrggptkl"), "X4": list("bbomwo" * 3)}
    tree = ax.StagedTree(PAPER_LEVELS, stages)
    model = tree.to_aldag()
    assert set(model.edges.itertuples(index=False, name=None)) == {
        ("X1", "X2", "partial"),
        ("X1", "X3", "total"),
        ("X2", "X3", "context/partial"),
        ("X2", "X4", "local"),
        ("X3", "X4", "context"),
    }
    assert model.staged_tree().stages == tree.stages
    assert model.independent("X4", "X1", given=["X2", "X3"])
    assert not model.independent("X4", "X1", given="X2")
    assert [str(statement) for statement in model.statements("X3")] == [
        "When X1 = low, X3 does not depend on X2.",
        "When X1 = medium, X3 is the same whether X2 is low or medium.",
    ]
    with pytest.raises(ax.AldagError, match="no probabilities"):
        model.sample(1)


def test_a_dag_and_its_tree_convert_both_ways():
    dag = [("X1", "X2"), ("X1", "X3"), ("X2", "X4"), ("X3", "X4")]
    tree = ax.StagedTree.from_dag(dag, levels=dict(reversed(PAPER_LEVELS.items())))
    assert tree.order == ("X1", "X3", "X2", "X4")
    assert tree.stages["X2"] == (1, 1, 2, 2, 3, 3) and tree.stages["X4"] == (1, 2, 3, 4, 5, 6) * 3
    assert arcs(tree.to_aldag()) == set(dag) and set(tree.to_aldag().edges.label) == {"total"}


def test_a_learned_tree_gives_back_its_model(titanic, titanic_model):
    again = titanic_model.staged_tree().to_aldag(data=titanic)
    assert again.bic == pytest.approx(titanic_model.bic)
    assert set(map(tuple, again.edges.values)) == set(map(tuple, titanic_model.edges.values))


def test_tree_limits_and_mistakes():
    with pytest.raises(ax.AldagError, match="limit is 1,000,000"):
        ax.random_aldag(40).staged_tree()
    with pytest.raises(ax.AldagError, match="needs 3"):
        ax.StagedTree(PAPER_LEVELS, {"X2": [1, 2]})


def test_the_case_studys_subtree_of_news():
    levels = {"Age": ["young", "adult"], "Think": ["disagree", "neither", "agree"]}
    levels |= {"Gender": ["female", "male"], "News": TWO}
    model = ax.StagedTree(levels, {"News": list("ccgcooccccoo")}).to_aldag()
    sentences = {str(statement) for statement in model.statements("News")}
    assert "When Think = agree, News does not depend on Age or Gender." in sentences
    assert "When Think = disagree, News does not depend on Age or Gender." in sentences
    assert "When Gender = male, News does not depend on Age, given Think." in sentences


def tied_pairs(statement):
    def key(situation):
        return [situation[parent] for parent in statement.given]

    pairs = itertools.combinations(statement.situations, 2)
    return {(tuple(a.values()), tuple(b.values())) for a, b in pairs if key(a) == key(b)}


@pytest.mark.parametrize("seed", range(12))
def test_statements_hold_are_maximal_and_miss_nothing(seed):
    model = ax.random_aldag(4, k=3, stages=2 + seed % 4, levels=[3, 2, 2 + seed % 3, 2], seed=seed)
    frame, probability = joint_table(model)
    joint = probability.reshape([len(levels) for levels in model.levels.values()])
    conditional = joint[..., 0] / joint.sum(axis=-1)
    statements = model.statements("X4")
    claims = [tied_pairs(statement) for statement in statements]
    for statement, pairs in zip(statements, claims):
        assert pairs and all(conditional[a] == pytest.approx(conditional[b]) for a, b in pairs)
        if statement.kind != "local":
            rows = frame[frame.X4 == 0]
            for parent, allowed in (
                {p: [v] for p, v in statement.context.items()} | statement.among
            ).items():
                rows = rows[rows[parent].isin(allowed)]
            assert list(statement.situations) == rows.drop(columns="X4").to_dict("records")
    patterned = [pairs for s, pairs in zip(statements, claims) if s.kind != "local"]
    assert not any(a <= b for a, b in itertools.permutations(patterned, 2))
    for a, b in itertools.combinations(np.ndindex(conditional.shape), 2):
        if np.isclose(conditional[a], conditional[b]) and sum(np.not_equal(a, b)) == 1:
            assert any((a, b) in pairs for pairs in patterned)


@pytest.mark.parametrize("seed", range(4))
def test_d_separation_holds_in_the_joint_distribution(seed):
    model = ax.random_aldag(5, k=1 + seed % 2, stages=None, seed=seed)
    joint = joint_table(model)[1].reshape([2] * 5)
    for a, b, c in itertools.permutations(range(5), 3):
        table = np.einsum(joint, range(5), [a, b, c])
        factorises = np.allclose(
            table * table.sum((0, 1)), table.sum(1)[:, None] * table.sum(0), 0, 1e-12
        )
        assert model.independent(f"X{a + 1}", f"X{b + 1}", given=[f"X{c + 1}"]) == factorises


def test_a_tie_with_an_unobserved_situation_has_no_support():
    cells = {("a", "x"): (95, 5), ("a", "y"): (50, 50), ("b", "x"): (5, 95)}
    rows = [
        (*s, level) for s, counts in cells.items() for level in [0] * counts[0] + [1] * counts[1]
    ]
    model = ax.learn(pd.DataFrame(rows, columns=["P", "Q", "Y"]), method="cmi")
    (statement,) = model.statements("Y")
    assert (statement.supported, statement.n_rows, statement.n_unobserved) == (False, 100, 1)
    assert str(statement).startswith("When P = b, Y does not depend on Q (100 rows; no support")
    assert model.unsupported_edges.values.tolist() == [["Q", "Y", "context"]]
    assert not model.to_networkx().edges["Q", "Y"]["supported"] and "no support" in repr(model)


def test_subtree_counts_probabilities_and_intervals(titanic, titanic_model):
    name = titanic_model.order[-1]
    subtree, rows = titanic_model.subtree(name), titanic.to_frame()
    frame = subtree.to_frame()
    counts = rows.groupby([*subtree.parents, name], observed=False).size().unstack()
    assert frame.index.tolist() == counts.index.tolist()
    assert frame["count"].tolist() == counts.sum(axis=1).tolist()
    pooled = counts.groupby(frame.stage.to_numpy()).transform("sum").to_numpy()
    np.testing.assert_allclose(
        frame.iloc[:, 2:], (pooled + 0.5) / (pooled + 0.5).sum(1, keepdims=True)
    )
    first = subtree.stage_table(confidence=0.9).iloc[0]
    beta = stats.beta(pooled[0, 0] + 0.5, pooled[0, 1:].sum() + 0.5)
    assert (first.lower, first.upper) == pytest.approx(beta.interval(0.9))


def test_a_model_is_immutable_and_pickles(titanic_model):
    model = titanic_model
    with pytest.raises(AttributeError):
        model.bic = 0
    with pytest.raises(TypeError):
        model.parents["Age"] = ()
    with pytest.raises(ValueError, match="read-only"):
        model.subtree("Age").counts[0] = 0
    edges = model.edges
    edges["label"] = "changed"
    assert "changed" not in set(model.edges.label)
    assert pickle.loads(pickle.dumps(model)) == model != model.with_smoothing(0)
    assert model.with_smoothing(0).bic == model.bic and f"{model.bic:.2f}" in repr(model)
