"""Cross-validation, the bootstrap, the asymmetry test, distances and random models."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from aldag_jax.evaluation.validation import Checks, plan_checks
from aldag_jax.search.setup.prepared import Prepared
from aldag_jax.search.setup.settling import settle_method
from tests.helpers import arcs


@pytest.fixture(scope="module")
def rows():
    return ax.random_aldag(4, k=2, stages=2, levels=3, seed=2).sample(600, seed=1)


def test_random_models():
    model = ax.random_aldag(6, k=3, stages=3, levels=[2, 3, 2, 4, 2, 2], seed=1)
    assert [len(parents) for parents in model.parents.values()] == [0, 1, 2, 3, 3, 3]
    assert [model.subtree(name).stages.max() for name in model.order] == [1, 2, 3, 3, 3, 3]
    assert model == ax.random_aldag(6, k=3, stages=3, levels=[2, 3, 2, 4, 2, 2], seed=1)
    assert set(ax.random_aldag(5, stages=None).edges.label) == {"total"}


def test_cross_validation_equals_a_loop_by_hand(rows):
    folds, options = np.arange(len(rows)) % 3, {"tiers": ["X4"], "k": 2}
    result = ax.cross_validate(rows, folds=folds, score="bic", **options)

    def held_out(method):
        models = [ax.learn(rows[folds != fold], method=method, **options) for fold in range(3)]
        return pd.concat([model.log_prob(rows[folds == fold]) for fold, model in enumerate(models)])

    plain, staged, found = held_out("dag"), held_out("auto"), result.table.set_index("method")
    assert found.log_likelihood.tolist() == pytest.approx([plain.sum(), staged.sum()])
    assert found.se["auto"] == pytest.approx(staged.std(ddof=0) * len(rows) ** 0.5)
    assert found.gain_se["auto"] == pytest.approx((staged - plain).std(ddof=0) * len(rows) ** 0.5)


def test_the_recommendation_follows_the_truth():
    staged = ax.random_aldag(4, k=2, stages=2, levels=4, seed=2).sample(1500)
    assert ax.cross_validate(staged, k=(1, 2), folds=3).recommended["k"] == 2
    noise = ax.random_aldag(4, k=0, levels=3).sample(150)
    assert ax.cross_validate(noise, k=(1, 2), folds=3).recommended == {
        "method": "dag",
        "k": 1,
        "score": "bic",
    }


def test_frequencies_are_resampled_as_respondents(titanic):
    table = ax.read(titanic.to_frame().value_counts().reset_index(), weights="count")
    weighted, plain = (
        ax.cross_validate(d, k=2, score="bic", folds=5).table for d in (table, titanic)
    )
    np.testing.assert_allclose(weighted.log_likelihood, plain.log_likelihood, atol=25)
    np.testing.assert_allclose(weighted.se, plain.se, rtol=0.05)
    assert ax.bootstrap(table, n_resamples=10).edges.adjacency.max() == 1


def test_bootstrap_shares_and_mixture(rows):
    options = {
        "n_resamples": 12,
        "seed": 3,
        "required": [("X4", "X3")],
        "forbidden": [("X1", "X2")],
    }
    result = ax.bootstrap(rows, **options)
    assert result.edges.equals(ax.bootstrap(rows, **options).edges)
    edges = result.edges.set_index(["parent", "child"])
    assert edges.frequency["X4", "X3"] == 1 and ("X1", "X2") not in edges.index
    for (a, b), edge in edges.iterrows():
        assert edge.frequency == np.mean([(a, b) in arcs(model) for model in result.models])
        assert edge.adjacency == np.mean([bool({(a, b), (b, a)} & arcs(m)) for m in result.models])
        assert edge.iloc[2:].sum() == pytest.approx(1)
    for model in result.models[:4]:
        assert model.with_smoothing(0).log_prob(rows).sum() == pytest.approx(model.log_likelihood)
    mean = np.mean([np.exp(model.log_prob(rows)) for model in result.models], axis=0)
    np.testing.assert_allclose(np.exp(result.log_prob(rows)), mean)
    joint = np.exp([result.log_prob(rows.assign(X2=level)) for level in range(3)]).T
    np.testing.assert_allclose(
        result.predict_proba(rows, "X2"), joint / joint.sum(1, keepdims=True)
    )
    assert result.predict(rows, "X2").tolist() == joint.argmax(axis=1).tolist()


def test_a_tied_direction_does_not_look_stable():
    pair = pd.DataFrame({"a": [0, 0, 0, 1, 1, 1] * 40, "b": [0, 0, 1, 1, 1, 0] * 40})
    edges = ax.bootstrap(pair, n_resamples=40).edges
    assert len(edges) == 2 and edges.frequency.max() < 0.75 and edges.adjacency.min() > 0.9


def test_asymmetry_test_holds_its_level_and_has_power():
    def p_value(stages, seed):
        truth = ax.random_aldag(3, k=2, stages=stages, levels=4, seed=seed)
        return ax.asymmetry_test(truth.sample(5000, seed=seed), n_simulations=19, seed=seed).p_value

    assert sum(p_value(None, seed) <= 0.05 for seed in range(8)) <= 2
    assert sum(p_value(2, seed) <= 0.05 for seed in range(4)) >= 3


def test_the_strict_test_is_not_fooled_by_weak_edges():
    def rejections(strict):
        truths = [ax.random_aldag(4, k=2, stages=None, levels=3, seed=seed) for seed in range(4)]
        tests = [ax.asymmetry_test(t.sample(250), n_simulations=19, strict=strict) for t in truths]
        return sum(test.p_value <= 0.05 for test in tests)

    assert rejections(strict=True) == 0 and rejections(strict=False) >= 2


def test_validate_says_what_is_stable(rows):
    result = ax.validate(rows, folds=3, n_resamples=10, n_simulations=19)
    text, edges = " ".join(result.summary), result.edges
    assert f"{(edges.adjacency >= 0.8).sum()} of {len(result.model.edges)} links" in text
    assert (edges.with_label <= edges.frequency).all() and (
        edges.frequency <= edges.adjacency
    ).all()
    assert f"{result.asymmetry_test.gain:.1f} BIC points" in text


def test_few_rows_per_situation_bring_a_note(rows):
    assert "ebic" in ax.learn(rows[:60], method="cmi").notes[-1]
    assert not ax.learn(rows).notes


@pytest.mark.parametrize("seed", range(4))
def test_distances_against_brute_force(seed):
    first = ax.random_aldag(4, k=2, levels=3, seed=seed)
    backwards = {name: [2, 1, 0] for name in first.order}
    second = ax.learn(ax.read(first.sample(150), levels=backwards, columns=first.order[::-1]))
    found = ax.distance(first, second)
    pairs = list(itertools.combinations(first.order, 2))

    def link(model, a, b):
        return (a, b) in arcs(model), (b, a) in arcs(model)

    def stage(model, name, situation):
        stages = model.subtree(name).to_frame().stage
        return (
            stages[tuple(situation[p] for p in model.parents[name])] if model.parents[name] else 1
        )

    assert found.shd == sum(link(first, *pair) != link(second, *pair) for pair in pairs)
    assert found.kendall_tau == sum(second.order.index(a) > second.order.index(b) for a, b in pairs)
    for name in first.order:
        parents = list({*first.parents[name], *second.parents[name]})
        situations = [
            dict(zip(parents, s)) for s in itertools.product(range(3), repeat=len(parents))
        ]
        both = [(stage(first, name, s), stage(second, name, s)) for s in situations]
        agree = [(a == c) == (b == d) for (a, b), (c, d) in itertools.combinations(both, 2)]
        assert found.staging_agreement[name] == pytest.approx(np.mean(agree or [1]))
    same = ax.distance(first, first)
    assert (same.shd, same.label_agreement, same.kendall_tau) == (0, 1, 0)
    with pytest.raises(ax.AldagError, match="differ in 'X5'"):
        ax.distance(first, ax.random_aldag(5, levels=3))


def test_validate_is_sized_before_it_starts(monkeypatch):
    monkeypatch.delattr("aldag_jax.search.counts.tables.Counts._count")
    data = ax.read(ax.random_aldag(25, levels=5).sample(300))
    options = {"k": 3, "tiers": [data.columns[:5]]}
    problem = Prepared.opened("learn", data, options).problem()
    assert (settle_method(problem), settle_method(problem, 100)) == ("exact", "local")
    asked, seconds = plan_checks(data, options, Checks(), None)
    fewer, shorter = plan_checks(data, options, Checks(), seconds / 4)
    assert asked == Checks() and shorter <= seconds / 4 and all(a < b for a, b in zip(fewer, asked))
    with pytest.raises(ax.AldagError, match=r"Even the fewest checks.*Raise total_time"):
        ax.validate(data, total_time=1, **options)


def test_the_summary_reconciles_a_gain_with_a_large_p_value(titanic):
    checks = ax.validate(titanic, folds=2, n_resamples=2, n_simulations=19)
    table = checks.cross_validation.table.assign(gain=267.0, gain_se=10.0)
    clashing = dataclasses.replace(
        checks,
        cross_validation=dataclasses.replace(checks.cross_validation, table=table),
        asymmetry_test=dataclasses.replace(checks.asymmetry_test, p_value=1.0),
    )
    assert "better than" in clashing.summary[0] and "Both can hold" in clashing.summary[1]


def test_validate_tries_no_k_too_low_for_the_required_parents(titanic):
    required = [("Class", "Survived"), ("Sex", "Survived")]
    checks = ax.validate(titanic, k=2, required=required, folds=2, n_resamples=3, n_simulations=3)
    assert set(checks.cross_validation.table.k) == {2}


def test_the_asymmetry_test_of_the_bayes_score_ignores_empty_levels(rows):
    def tested(frame, levels):
        data = ax.read(frame, levels=dict.fromkeys(frame, levels), ordered=list(frame))
        return ax.asymmetry_test(data, score="bayes", n_simulations=3)

    rows = rows.astype(int)
    expected, found = tested(rows, (0, 1, 2)), tested(rows, (7, 0, 8, 1, 2))
    assert found.gain == pytest.approx(expected.gain)
    assert found.null_gains == pytest.approx(expected.null_gains)
    assert tested(rows.assign(Same=0), (0, 1, 2)).gain == pytest.approx(expected.gain)


def test_stagings_of_groups_that_share_no_level_of_a_parent_have_no_agreement():
    def model_of(levels):
        frame = pd.DataFrame({"x": levels * 50, "y": [0, 1] * 50})
        data = ax.read(frame, levels={"x": range(4)})
        return ax.learn(data, score="bayes", required=[("x", "y")])

    found = ax.distance(model_of([0, 1]), model_of([2, 3]))
    assert found.shd == 0
    assert np.isnan(found.staging_agreement["y"])
