"""The network against its references, and against a plain implementation."""

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax
from aldag_jax.field import fit, layout
from tests.field.surveys import CHAIN, chain, cut, gated, link, network, pairs
from tests.field_oracle import Oracle
from tests.helpers import shuffled


@pytest.mark.parametrize("name", ["coronary", "wvs", "chile", "beps", "bfi12", "nonvoters"])
def test_the_reference_links_and_findings(shared, survey, name):
    data = survey(name)
    net, folder = ax.network(data), shared / "reference"
    expected = pd.read_csv(folder / "network_links.csv").query("dataset == @name")
    both = expected.merge(net.links, on=["first", "second"], suffixes=("", "_found"))
    assert len(both) == len(expected) == len(net.links)
    np.testing.assert_allclose(both.probability_found, both.probability, atol=0.02)
    likely = both.dropna(subset="strength")
    np.testing.assert_allclose(likely.strength_found, likely.strength, atol=0.001)
    np.testing.assert_allclose(
        (likely.upper - likely.strength_found) / 1.96, likely.error, atol=0.001
    )
    assert (likely.signed_found == likely.signed).all() and (likely.bent_found == likely.bent).all()

    found = {(x.first, x.second, x.moderator): x for x in net.findings(100, least=0.5)}
    listed = pd.read_csv(folder / "network_findings.csv").query("dataset == @name")
    assert set(found) <= set(zip(listed["first"], listed.second, listed.moderator))
    for row in listed.query("probability > 0.55").itertuples():
        finding, levels = found[row.first, row.second, row.moderator], data.levels[row.moderator]
        assert finding.side == tuple(levels[int(at)] for at in row.side.split("|"))
        assert finding.kind == row.kind
        assert (finding.weak, finding.strong) == pytest.approx((row.weak, row.strong), abs=0.002)
        assert finding.probability == pytest.approx(row.probability, abs=0.02)


@pytest.mark.parametrize("name", ["wvs", "chile", "beps", "bfi12", "nonvoters", "gss"])
def test_shuffled_surveys_have_no_sure_link(survey, name):
    data = survey(name)
    net = ax.network(ax.read(shuffled(data.to_frame()), ordered=data.ordered))
    assert not pairs(net) and not net.findings()


def mixed(n_rows=900):
    """A gated link, a binary variable, an unordered one, and a scale with a level off it."""
    rng, rows = np.random.default_rng(102), gated(n_rows, 1)
    rows["d"] = np.where(rows.d + rng.normal(size=n_rows) > 3.5, "yes", "no")
    regions = np.array(["north", "east", "south", "west", "east"])
    rows["f"] = regions[cut(rows.e + 2 * rng.normal(size=n_rows)) - 1]
    rows["e"] = rows.e.astype(object).mask(rng.random(n_rows) < 0.1, "Don't know")
    rows["w"] = rng.lognormal(0, 0.5, n_rows)
    rows["site"] = np.argsort(np.argsort(rows.a + rows.c + 4 * rng.normal(size=n_rows))) // 15
    return rows.assign(area=rows.site % 3)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"sampling_weights": "w"},
        {"sampling_weights": "w", "clusters": "site", "strata": "area"},
    ],
    ids=["plain", "weights", "clusters"],
)
def test_mixed_variables_agree_with_the_plain_implementation(design):
    data = ax.read(mixed(), columns=list("abcdef"), **design)
    assert data.variables[4].off_scale and data.ordered == tuple("abce")
    n_points = [variable.n_points * variable.ordered for variable in data.variables]
    oracle = Oracle(
        [codes.astype(int) for codes in data.codes], n_points, data.weights, *data.design or ()
    )
    net, n_measured = ax.network(data), 0
    for (i, j), probability in zip(oracle.pairs, oracle.probabilities):
        found = link(net, data.columns[i], data.columns[j])
        assert found.probability == pytest.approx(probability, abs=0.01)
        assert found.signed == (j != 5)
        if probability > 0.5:
            expected = pytest.approx(oracle.strength(i, j), abs=0.002)
            assert (found.strength, found.upper - found.strength) == expected
            n_measured += 1
    assert n_measured >= 4
    assert link(net, "d", "e").n_rows == (data.codes[4] < 5).sum()
    assert net._parts.moderations
    for finding in net._parts.moderations:
        assert finding.log_bayes_factor == pytest.approx(oracle.moderation(*finding[:3]), rel=0.01)


def test_a_strength_is_near_the_partial_correlation():
    rng = np.random.default_rng(101)
    trait = rng.normal(size=1000)
    rows = pd.DataFrame(
        {
            name: cut(load * trait + rng.normal(size=1000))
            for name, load in zip("abcdef", (1, 1, -1, 0.7, 0.7, 0))
        }
    )
    net, precision = network(rows), np.linalg.inv(rows.corr())
    expected = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    expected = pd.DataFrame(expected, rows.columns, rows.columns)
    sure = net.links.query("probability > 0.9")
    assert len(sure) >= 5 and (sure.strength < 0).any()
    for row in sure.itertuples():
        assert row.strength == pytest.approx(expected.loc[row.first, row.second], abs=0.015)
        assert net.matrix.loc[row.second, row.first] == row.probability * row.strength


def test_a_finding_tells_the_numbers_of_each_side():
    rows = gated(1000)
    net = network(rows)
    (finding,) = net.findings()
    assert (finding.first, finding.second, finding.moderator) == ("b", "c", "a")
    assert (finding.side, finding.other_side, finding.kind) == ((1, 2, 3), (4, 5), "context")
    for levels, value, n_people in (
        (finding.side, finding.weak, finding.n_weak),
        (finding.other_side, finding.strong, finding.n_strong),
    ):
        side = rows[rows.a.isin(levels)]
        within = side - side.groupby("a").transform("mean")
        assert n_people == len(side)
        assert -value == pytest.approx(within.b.corr(within.c), abs=0.03)
    assert str(finding).startswith(
        f"b goes inversely with c where a is 4 or 5 (−{finding.strong:.2f}, from "
        f"−{finding.strong_upper:.2f} to −{finding.strong_lower:.2f}; {finding.n_strong:.0f} "
        "people), but hardly where it is 1 to 3 ("
    )
    assert link(net, "b", "c").finding == "context" and net.links.finding.count() == 1
    assert net.findings().to_frame().text[0] == str(finding) and not net.findings(0)
    with pytest.raises(ax.AldagError, match=r"least must lie between 0\.5 and 1"):
        net.findings(least=0.2)


def test_a_link_that_turns_round_is_said_to():
    rng, rows = np.random.default_rng(101), gated(1000)
    slopes = np.where(rows.a >= 3, 1.1, -0.4)
    rows["c"] = cut(0.3 * rows.a + slopes * (rows.b - 3) + rng.normal(size=1000))
    finding = next(x for x in network(rows).findings() if x.moderator == "a")
    assert finding.reverses and finding.side == (1, 2) and "the other way round" in str(finding)


def test_a_u_shaped_link_is_bent():
    rng, rows = np.random.default_rng(101), chain(1000)
    rows["f"] = cut(abs(rows.e - rows.e.mean()) + 0.5 * rng.normal(size=1000))
    net = network(rows)
    assert pairs(net) == CHAIN and link(net, "e", "f").bent and not link(net, "d", "e").bent


def test_a_level_off_the_scale_does_not_reverse_a_link():
    """Those who do not know are the highest on d, which would swamp the scale's own trend."""
    rows = chain(1000)
    on_scale = network(rows[rows.d < 5])
    net = network(rows.assign(e=rows.e.astype(object).mask(rows.d == 5, "Don't know")))
    found = link(net, "d", "e")
    assert found.signed and found.n_rows == (rows.d < 5).sum()
    assert found.strength == pytest.approx(link(on_scale, "d", "e").strength, abs=0.03)


def test_near_copies_with_rare_extremes_do_not_overflow():
    rng = np.random.default_rng(101)
    trait = rng.exponential(size=1000)
    rows = chain(1000).assign(
        **{
            name: np.digitize(trait + 0.3 * rng.normal(size=1000), [1.5, 2.5, 3.5, 4.5])
            for name in "ef"
        }
    )
    found = link(network(rows), "e", "f")
    assert found.strength == pytest.approx(rows.e.corr(rows.f), abs=0.03) and found.strength > 0.8


def test_a_wide_variable_pads_no_other_and_its_rarest_levels_are_pooled(monkeypatch):
    rng = np.random.default_rng(101)
    rows = pd.DataFrame(rng.random((2000, 40)) < 0.4).add_prefix("q")
    places = np.minimum(rng.geometric(0.12, 2000), 24)
    rows["place"] = [f"{'abcdefghijklmnopqrstuvwxyz'[at]}ville" for at in places]
    rows["q0"] = rng.random(2000) < np.where(places % 2, 0.3, 0.6)
    layouts, layout_for = [], layout.layout_for
    monkeypatch.setattr(
        "aldag_jax.field.estimation.layout_for",
        lambda *arguments: layouts.append(layout_for(*arguments)) or layouts[-1],
    )
    net = ax.network(rows)
    assert [(width.n_levels, n) for width, n in layouts[0].blocks] == [(2, 40), (16, 1)]
    assert pairs(net) == {"placeq0"} and not link(net, "q0", "place").signed
    assert any("Pooled the rarest levels of 'place' (9 levels)" in note for note in net.notes)


def test_empty_levels_change_nothing():
    rows = chain(1000)
    declared = network(rows, levels={"b": range(8)}, ordered="*")
    pd.testing.assert_frame_equal(declared.links, network(rows).links)


def test_a_small_budget_and_a_sample_reach_the_same_mode(monkeypatch):
    data = ax.read(gated(20_000))
    usual, rounds, by_a_sample = ax.network(data), [], fit._by_a_sample
    monkeypatch.setattr(fit, "_by_a_sample", lambda *x: rounds.append(x) or by_a_sample(*x))
    monkeypatch.setattr(fit, "_SAMPLE_ROWS_PER_COLUMN", 50)
    small = ax.network(data, memory="16MiB")
    assert rounds and pairs(small) == pairs(usual)
    np.testing.assert_allclose(small.matrix, usual.matrix, atol=1e-3)


@pytest.mark.parametrize("seed", [0, 6, 12])
def test_of_certain_findings_on_three_variables_the_clearest_is_kept(seed):
    finding = network(gated(3000, seed)).findings()[0]
    assert (finding.first, finding.second, finding.moderator) == ("b", "c", "a")


def test_a_very_strong_link_between_binary_answers_is_not_lost():
    rows = chain(3000, names=list("abcd"))
    for seed in range(102, 108):
        rng = np.random.default_rng(seed)
        first = rng.random(3000) < 0.5
        second = rng.random(3000) < np.where(first, 0.9, 0.1)
        found = link(ax.network(rows.assign(e=first, f=second)), "e", "f")
        assert found.probability > 0.99 and found.strength == pytest.approx(0.8, abs=0.04)
