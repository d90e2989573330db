"""Gaps, weights, clusters, tiers, skips and forms."""

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from tests.field.surveys import CHAIN, chain, cut, gated, has_note, link, network, pairs


def with_gaps(rows, share, seed=100):
    return rows.mask(np.random.default_rng(seed).random(rows.shape) < share)


def half_width(found):
    return found.upper - found.strength


def test_gaps_leave_the_links_and_count_each_person_once():
    rows = chain(1000)
    holes = with_gaps(rows, 0.08)
    whole, net = network(rows), network(holes)
    assert pairs(net) == CHAIN
    found, expected = link(net, "a", "b"), link(whole, "a", "b")
    assert found.n_rows == len(holes[["a", "b"]].dropna())
    assert found.strength == pytest.approx(expected.strength, abs=0.03)
    widening = half_width(found) / half_width(expected)
    assert widening == pytest.approx((1000 / found.n_rows) ** 0.5, abs=0.06)
    assert network(holes) == net != network(holes, seed=1)


def test_gaps_that_follow_an_answer_make_no_link():
    rng, rows = np.random.default_rng(101), chain(1000)
    for name in "cf":
        rows[name] = rows[name].mask(rng.random(1000) < np.where(rows.a > 3, 0.6, 0.05))
    assert pairs(network(rows)) == CHAIN


@pytest.mark.parametrize("share", [0.15, 0.8])
def test_a_hub_with_gaps_is_adjusted_for_by_those_who_answered_it(share):
    rows = chain(1000, pull=1.0)
    rows["c"] = with_gaps(rows.c, share)
    net = network(rows)
    across = link(net, "b", "d")
    assert pairs(net) == CHAIN
    assert np.isnan(across.strength) or across.n_rows == rows.c.count()


def test_a_pair_that_few_answered_is_unknown():
    rows = chain(1000)
    net = network(rows.assign(a=rows.a[:505], b=rows.b[500:]))
    found = link(net, "a", "b")
    assert np.isnan(found.probability) and found.n_rows == 5 and net.matrix.loc["a", "b"] == 0
    assert has_note(net, "1 pair is unknown, not absent") and has_note(net, "'a' with 'b'")


@pytest.mark.parametrize("share", [0, 0.1])
def test_frequencies_are_repeated_rows(share):
    rows = with_gaps(gated(250), share)
    counts = np.random.default_rng(101).integers(1, 7, len(rows))
    counted = network(rows.assign(n=counts), weights="n")
    repeated = network(rows.loc[rows.index.repeat(counts)])
    tolerance = 0.02 if share else 0.001
    for ends in pairs(repeated, 0.999):
        found, expected = link(counted, *ends), link(repeated, *ends)
        assert found.strength == pytest.approx(expected.strength, abs=tolerance)
        assert half_width(found) == pytest.approx(half_width(expected), rel=10 * tolerance)
    assert link(counted, "d", "e").n_rows == link(repeated, "d", "e").n_rows


def test_people_with_the_same_gaps_are_filled_apart():
    """If a row's thousands of people shared four draws, their luck would make links."""
    rows = (chain(30_000, names=list("abc")) > 3).astype(float)
    rows["b"] = with_gaps(rows.b, 0.05)
    counted = rows.value_counts(dropna=False).reset_index()
    net, expected = network(counted, weights="count"), network(rows)
    for ends in ("ab", "bc", "ac"):
        assert net.matrix.loc[*ends] == pytest.approx(expected.matrix.loc[*ends], abs=0.003)


def test_huge_frequencies_converge():
    counts = ax.load_example("titanic").to_frame().value_counts().reset_index()
    small, large = (
        ax.network(ax.read(counts.assign(count=counts["count"] * n), weights="count"))
        for n in (10**3, 10**6)
    )
    assert not has_note(large, "converge") and link(large, "Sex", "Survived").n_rows == 2201 * 10**6
    assert large.matrix.loc["Sex", "Survived"] == pytest.approx(
        small.matrix.loc["Sex", "Survived"], abs=0.005
    )


def test_sampling_weights_undo_a_selection():
    rng, rows = np.random.default_rng(101), chain(2200)
    chances = np.where((rows.a > 3) == (rows.f > 3), 0.7, 0.15)
    rows = rows.assign(w=1 / chances)[rng.random(len(rows)) < chances][:1000]
    assert "af" in pairs(network(rows.drop(columns="w")))
    net = network(rows, sampling_weights="w")
    assert pairs(net) == CHAIN and link(net, "a", "b").n_rows == len(rows)
    assert f"{len(rows):,} people (effective size" in repr(net)


def test_repeated_people_count_once_in_their_clusters():
    rows = chain(250)
    repeated = rows.loc[rows.index.repeat(4)].rename_axis("person").reset_index()
    once, net = network(rows), network(repeated, clusters="person")
    assert pairs(net) == pairs(once)
    assert half_width(link(net, "a", "b")) == pytest.approx(
        half_width(link(once, "a", "b")), rel=0.05
    )


@pytest.mark.parametrize("n_sites", [2, 4, 12])
def test_a_few_clusters_with_habits_of_their_own_make_no_link(n_sites):
    for seed in range(3):
        rng, sites = np.random.default_rng(seed), np.arange(1000) % n_sites
        rows = pd.DataFrame(
            {x: cut(rng.normal(size=1000) + rng.normal(size=n_sites)[sites]) for x in "abcdef"}
        )
        net = network(rows.assign(site=sites), clusters="site")
        assert not pairs(net) and has_note(net, "of freedom")


def test_a_link_is_not_adjusted_for_a_later_tier():
    rng, rows = (
        np.random.default_rng(101),
        chain(1000).set_axis(["y", "x1", "x2", "d", "e", "f"], axis=1),
    )
    rows["x1"] = rng.permutation(rows.x1)
    rows["y"] = cut(rows.x1 + rows.x2 + rng.normal(size=1000))
    assert link(network(rows), "x1", "x2").strength < -0.3
    net = network(rows, tiers=[["x*"]])
    assert link(net, "x1", "x2").probability < 0.5 and not link(net, "x1", "x2").directed
    across = link(net, "y", "x1")
    assert (across.first, across.directed) == ("x1", True) and "x1 -> y" in repr(net)
    assert across.strength == pytest.approx(link(network(rows), "y", "x1").strength, abs=1e-3)
    with pytest.raises(ax.AldagError, match="'x1' more than once"):
        network(rows, tiers=["x*", "x1"])


def test_a_follow_ups_links_describe_those_who_were_asked():
    rng, rows = np.random.default_rng(101), chain(1000, names=list("abcde"))
    is_asked = rng.random(1000) < 0.1 + 0.15 * rows.a
    rows = rows.assign(e=rows.e.where(is_asked), g=np.where(is_asked, "yes", "no"))
    net = ax.network(rows)
    assert pairs(net) == {"ab", "bc", "cd", "de", "ag"} and not net.findings()
    skip = link(net, "e", "g")
    assert skip.skip and np.isnan(skip.strength) and net.links.skip.sum() == 1
    among_the_asked = link(ax.network(rows[is_asked]), "d", "e")
    assert link(net, "d", "e").strength == pytest.approx(among_the_asked.strength, abs=1e-3)
    assert (link(net, "d", "e").n_rows, link(net, "c", "d").n_rows) == (is_asked.sum(), 1000)


def test_follow_ups_of_two_gates_are_linked_among_those_asked_both():
    rng, rows = np.random.default_rng(101), chain(1000, names=list("abcd"))
    first, second = (rng.random(1000) < 0.3 + 0.1 * rows.a for _ in range(2))
    rows = rows.assign(c=rows.c.where(first), d=rows.d.where(second), g=first, h=second)
    found = link(ax.network(rows), "c", "d")
    assert found.probability > 0.99 and found.n_rows == (first & second).sum()


def dealt(rows, forms):
    """Each form leaves out every third of the middle items."""
    blanks = {name: rows[name].mask(forms == at % 3) for at, name in enumerate("bcde")}
    return rows.assign(**blanks, form=np.array(["red", "green", "blue"])[forms])


@pytest.mark.parametrize("pull", [0.45, 1.0])
def test_rotating_forms_are_gaps_and_leave_no_indirect_link_sure(pull):
    net = ax.network(dealt(chain(3000, pull=pull), np.arange(3000) % 3))
    assert has_note(net, "'form' as a form") and not net.links.skip.any()
    assert pairs(net) == CHAIN


def test_a_gate_that_goes_with_other_answers_is_no_form():
    rng, rows = np.random.default_rng(101), chain(1000, names=list("abcde"))
    is_high = rng.random(1000) < 0.2 + 0.1 * rows.a
    net = ax.network(rows.assign(d=rows.d.where(is_high), e=rows.e.mask(is_high), g=is_high))
    assert has_note(net, "taken as a gate since it goes with 'a'") and net.links.skip.sum() == 2
    assert np.isnan(link(net, "d", "e").probability) and link(net, "d", "e").n_rows == 0


@pytest.mark.parametrize("name", ["skipped", "split_ballot"])
def test_the_shared_truths_with_skips(shared, monkeypatch, name):
    monkeypatch.syspath_prepend(shared)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    import truths

    net = ax.network(pd.DataFrame(getattr(truths, name)(np.random.default_rng(101), 2000)))
    assert pairs(net, 0.5) == {"AB", "BC", *["AG"] * (name == "skipped")}
    assert not net.findings(least=0.5)


def test_everything_at_once():
    rng, rows = np.random.default_rng(101), gated(3000)
    is_asked = rng.random(3000) < 0.2 + 0.15 * rows.d
    rows = with_gaps(rows, 0.03).assign(
        g=is_asked, w=rng.lognormal(0, 0.3, 3000), site=np.arange(3000) % 80
    )
    rows = rows.assign(e=rows.e.where(is_asked), area=rows.site % 4)
    net = network(rows, sampling_weights="w", clusters="site", strata="area", tiers=[["a", "b"]])
    assert pairs(net) - {"ab"} == {"ac", "bc", "de", "dg"} and link(net, "a", "b").probability < 0.5
    (finding,) = net.findings()
    assert {finding.first, finding.second, finding.moderator} == set("abc")
    assert finding.n_weak + finding.n_strong == len(rows[["a", "b", "c"]].dropna())


def test_a_few_large_clusters_among_many_small_ones_make_no_link():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        sites = np.where(
            rng.random(1000) < 0.6, rng.integers(0, 3, 1000), rng.integers(3, 80, 1000)
        )
        rows = {x: cut(rng.normal(size=80)[sites] + 0.7 * rng.normal(size=1000)) for x in "abcdef"}
        net = network(pd.DataFrame(rows).assign(site=sites), clusters="site")
        assert not pairs(net) and has_note(net, "of freedom")


def test_a_form_may_have_two_codes_and_needs_some_evidence():
    forms = np.arange(3000) % 3
    rows = dealt(chain(3000), forms)
    net = ax.network(rows.assign(version=forms))
    assert has_note(net, "as a form that was dealt") and pairs(net) == CHAIN
    assert not has_note(net, "skip pattern") and not has_note(net, "'b' with 'form'")
    rows, works = chain(1000, names=list("abcd")), np.arange(1000) % 2 == 0
    rows = pd.concat([rows[["a", "b"]][works], rows[["c", "d"]][~works]]).sort_index()
    assert not has_note(ax.network(rows.assign(works=works)), "as a form")
