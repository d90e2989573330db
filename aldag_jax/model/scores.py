"""The scores of a staged family. Lower is better, and a model's score is their sum."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from aldag_jax.errors import one_of, real_number

SCORES = ("bic", "ebic", "aic", "bde")


def tie_tolerance(n_rows: float) -> float:
    """Scores closer than this tie. Rounding errors grow as n ln n, and stay far below it."""
    return 1e-10 + 1e-13 * n_rows * math.log(n_rows + 1)


def xlogx(counts: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return counts * np.log(np.where(counts > 0, counts, 1))


def log_gamma(values: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """ln Γ, and 0 at 0 so that padding adds nothing."""
    from scipy.special import gammaln

    return gammaln(np.where(values > 0, values, 1))


def log_likelihood(stage_counts: Float[np.ndarray, "stages levels"]) -> float:
    return float(xlogx(stage_counts).sum() - xlogx(stage_counts.sum(axis=1)).sum())


@functools.lru_cache(maxsize=1024)
def log_stirling(m: int) -> Float[np.ndarray, " m+1"]:
    """ln S(m, t) for t = 0 … m: the number of ways to split m situations into t stages."""
    # Starting from a cached row keeps both the recursion shallow and the repeated work small.
    start = (m - 1) // 64 * 64 if m else 0
    row = log_stirling(start) if start else np.zeros(1)
    for size in range(start + 1, m + 1):
        joined = row[1:] + np.log(np.arange(1, size))
        row = np.concatenate([[-np.inf], np.logaddexp(joined, row[:-1]), [0.0]])
    return row


@dataclass(frozen=True)
class Score:
    name: str = "bic"
    gamma: float = 1.0
    sample_size: float = 1.0

    def __post_init__(self) -> None:
        one_of("score", self.name, SCORES)
        object.__setattr__(self, "gamma", real_number("gamma", self.gamma, allow_zero=True))
        object.__setattr__(self, "sample_size", real_number("sample_size", self.sample_size))

    def per_parameter(self, n_rows: float) -> float:
        return {"aic": 2.0, "bde": 0.0}.get(self.name, math.log(n_rows))
