"""The counting and merging kernels against plain NumPy."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import gammaln

import aldag_jax as ax
from aldag_jax.kernels import information
from aldag_jax.kernels.compilation import Kernel
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.model.scores import Score, log_stirling
from aldag_jax.search import bits, merge_terms
from aldag_jax.search.counts import Counts
from aldag_jax.search.plane_counts import PlaneCounter
from aldag_jax.search.row_counts import RowCounter
from aldag_jax.search.table import FamilyTable
from tests import oracle
from tests.helpers import as_frame, random_codes


def test_logarithms_match_the_c_library():
    x = np.concatenate([np.exp(np.linspace(-25, 36, 3000)), np.arange(1.0, 1000)])
    np.testing.assert_allclose(Kernel(information.log)(x), np.log(x), rtol=1e-15, atol=3e-16)
    np.testing.assert_allclose(Kernel(information.log_gamma)(x), gammaln(x), rtol=1e-14, atol=1e-12)
    assert Kernel(information.xlogx)(np.zeros(1)).tolist() == [0]


def test_stirling_numbers():
    for m, t in [(1, 1), (5, 2), (27, 4), (64, 9), (65, 64), (200, 31)]:
        assert log_stirling(m)[t] == pytest.approx(math.log(oracle.stirling(m, t)), abs=1e-9)


@pytest.mark.parametrize(
    ("n_rows", "memory"), [(1, None), (777, None), (70_001, None), (600_000, "16MiB")]
)
def test_both_counting_paths_match_bincount(n_rows, memory):
    sizes = [2, 3, 1, 5, 4, 30, 2, 3]
    codes = np.random.default_rng(n_rows).integers(sizes, size=(n_rows, len(sizes)), dtype=np.int8)
    sets = [s for size in (1, 2, 4, 5) for s in itertools.combinations(range(7), size)][::5]
    columns, runtime = list(codes.T.copy()), Runtime(memory=memory)
    for counter in (
        PlaneCounter(columns, sizes, runtime),
        RowCounter(columns, sizes, None, runtime),
    ):
        for variables, table in zip(sets, counter.count(sets)):
            np.testing.assert_array_equal(table, oracle.table(codes, sizes, variables))


def test_counts_stay_exact_past_float32():
    frame = as_frame(np.array([[0, 0], [0, 0], [1, 1]]), [2, 2]).assign(w=[2**40, 1, 3])
    table = Counts(ax.read(frame, weights="w"), Runtime()).tables([0b11])[0]
    assert table.tolist() == [[2**40 + 1, 0], [0, 3]]


def check_every_family(seed, score, required=(0, 0, 0, 0), weights=None):
    codes, sizes = random_codes(seed)
    weights = None if weights is None else weights(len(codes))
    frame = as_frame(codes, sizes).assign(w=1 if weights is None else weights)
    table = FamilyTable(Counts(ax.read(frame, weights="w"), Runtime()), score, required)
    families = [
        (child, parents)
        for child in range(4)
        for parents in bits.subsets(15 ^ 1 << child, 3)
        if parents & required[child] == required[child] and table.counts.size(parents) <= 18
    ]
    for (child, parents), found in zip(families, table.scores(families)):
        members = bits.members(parents)
        cells = oracle.table(codes, sizes, [*members, child], weights)
        keep = [members.index(parent) for parent in bits.members(required[child])]
        expected, stages = oracle.stage(cells, score.name, score.gamma, score.sample_size, keep)
        assert found == pytest.approx(expected, abs=1e-7)
        np.testing.assert_array_equal(table.stages((child, parents)), stages)


SCORES = [Score(), Score("aic"), Score("ebic", gamma=0.7), Score("bde", sample_size=3)]


@pytest.mark.parametrize("score", SCORES, ids=lambda score: score.name)
@pytest.mark.parametrize("seed", range(6))
def test_staging_matches_the_oracle(seed, score):
    check_every_family(seed, score)


@pytest.mark.parametrize("score", SCORES, ids=lambda score: score.name)
def test_staging_with_fractional_weights(score):
    check_every_family(1, score, weights=lambda n: np.random.default_rng(0).uniform(0.2, 3, n))


@pytest.mark.parametrize("largest", [0, 2**22], ids=["computed", "looked up"])
def test_both_forms_of_bde(monkeypatch, largest):
    monkeypatch.setattr(merge_terms, "_LARGEST_LOOKUP", largest)
    check_every_family(11, Score("bde"))


@pytest.mark.parametrize("score", [Score(), Score("ebic")], ids=lambda score: score.name)
@pytest.mark.parametrize("seed", range(6, 10))
def test_required_parents_block_only_the_fatal_merges(seed, score):
    check_every_family(seed, score, required=(0b0010, 0b1100, 0b0001, 0b0111))


def test_a_wide_family_with_many_levels():
    sizes = [6, 7, 9]
    codes = np.random.default_rng(5).integers(sizes, size=(150, 3))
    expected, _ = oracle.learn_order(codes, sizes, [0, 1, 2], 2)
    assert ax.learn(as_frame(codes, sizes), method="cmi").bic == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_bde_staging_is_cegpys_ahc():
    cegpy = pytest.importorskip("cegpy")
    rows = ax.random_aldag(3, k=2, levels=[3, 2, 3], seed=2).sample(600)
    assert len(rows.drop_duplicates()) == 18  # cegpy's tree lacks the paths that have no rows
    rows = rows.apply(lambda column: column.name + "_" + column.astype(str))
    tree = cegpy.StagedTree(rows)
    result = tree.calculate_AHC_transitions(alpha=3)
    model = ax.learn(rows, method="cmi", score="bde", sample_size=3)
    assert model.score == pytest.approx(-2 * result["Log Likelihood"])
    n_stages = sum(len(set(stages)) for stages in model.staged_tree().stages.values())
    assert n_stages == len(result["Merged Situations"]) < 10
