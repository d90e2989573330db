"""Splitting and resampling rows.

A whole weight stands for that many respondents, who are drawn one by one. A fractional weight
belongs to one respondent, and goes wherever that row goes. Under a survey design, whole
clusters are drawn, within their strata.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset, Design, select_rows
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.reading import as_dataset
from aldag_jax.errors import AldagError, whole_number

Rows = tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]]  # positions and weights


def local_dataset(source: Dataset | Source, options: Mapping[str, Any] = {}) -> Dataset:
    data = as_dataset(source, options)
    if data.cluster.size > 1:
        raise AldagError("Resampling needs all the rows in one process. Read without distributed.")
    return data


def row_weights(data: Dataset) -> Float[np.ndarray, " rows"]:
    return np.ones(len(data.codes[0])) if data.weights is None else data.weights


def has_frequencies(data: Dataset) -> bool:
    return data.weights is not None and data.whole_weights


def resample(data: Dataset, rng: np.random.Generator) -> Dataset:
    if data.design is not None:
        return _rescaled_resample(data, data.design, rng)
    if has_frequencies(data):
        drawn = rng.multinomial(int(data.n_rows), row_weights(data) / data.n_rows)
        return select_rows(data, np.flatnonzero(drawn), drawn[drawn > 0].astype(float))
    rows = rng.integers(len(data.codes[0]), size=len(data.codes[0]))
    return select_rows(data, rows, None if data.weights is None else data.weights[rows])


def _rescaled_resample(data: Dataset, design: Design, rng: np.random.Generator) -> Dataset:
    """Rao and Wu's bootstrap: n − 1 of a stratum's n clusters, each weighted up by n / (n − 1).

    Drawing all n would give only (n − 1) / n of the variance, which is half of it in pairs.
    """
    clusters, strata = design
    sizes, by_stratum = np.bincount(strata), np.argsort(strata, kind="stable")
    drawing = np.repeat(np.arange(len(sizes)), sizes - 1)  # the stratum of each draw
    firsts = sizes.cumsum() - sizes
    picks = by_stratum[firsts[drawing] + rng.integers(sizes[drawing])]
    factors = np.bincount(picks, minlength=len(strata)) * (sizes / (sizes - 1))[strata]
    weights = row_weights(data) * factors[clusters]
    rows = np.flatnonzero(weights)
    return select_rows(data, rows, weights[rows])


def held_out_rows(
    data: Dataset, folds: int | Sequence[Any], rng: np.random.Generator
) -> list[Rows]:
    weights = row_weights(data)
    if np.ndim(folds) == 0 and data.design is not None:
        n_folds, (clusters, strata) = whole_number("folds", folds, 2), data.design
        if n_folds > len(strata):
            raise AldagError(
                f"{n_folds} folds need as many clusters, and there are {len(strata)}. Lower folds."
            )
        fold = (np.argsort(np.lexsort([rng.random(len(strata)), strata])) % n_folds)[clusters]
    elif np.ndim(folds) == 0:
        n_folds = whole_number("folds", folds, 2)
        if n_folds > (n := data.n_rows if has_frequencies(data) else len(weights)):
            raise AldagError(f"{n_folds} folds need as many rows, and there are {n}. Lower folds.")
        if has_frequencies(data):
            shares = rng.multinomial(weights.astype(np.int64), [1 / n_folds] * n_folds).T
            return [(np.flatnonzero(s), s[s > 0].astype(float)) for s in shares if s.any()]
        fold = rng.permutation(len(weights)) % n_folds
    else:
        fold = pd.factorize(np.asarray(folds).ravel(), use_na_sentinel=False)[0]
        if len(fold) != len(weights) or fold.max() == 0:
            raise AldagError(
                f"folds must give one of at least two folds for each of the {len(weights):,} rows "
                f"that were kept; it has {len(fold):,} entries."
            )
    groups = (np.flatnonzero(fold == number) for number in range(fold.max() + 1))
    return [(rows, weights[rows]) for rows in groups]


def without(data: Dataset, held_out: Rows) -> Dataset:
    weights = row_weights(data).copy()
    weights[held_out[0]] -= held_out[1]
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise AldagError(
            "One fold holds every row, which leaves none to learn from. Use more data."
        )
    return select_rows(data, rows, None if data.weights is None else weights[rows])
