"""The variance of a sum over rows, between clusters within strata."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from aldag_jax.data.dataset import Design
from aldag_jax.field.chunking import Chunks
from aldag_jax.field.field import Field

NORMAL_95 = 1.959964  # standard errors to each side, in a 95% interval
_UPPER_95 = 0.975
_LOST_DEGREES = 8  # a Bayes factor needs the far tail, where few clusters mislead most
_FAR_TAIL = 1e-4  # about where a score begins to make a link sure


class Clusters:
    """Rows are those of a field's chunks, end to end. Clusters without any count as 0."""

    def __init__(self, design: Design, field: Field, chunks: Chunks) -> None:
        rows = chunks.rows.ravel()
        self.of_row = design.clusters[field.rows[rows]]
        self.weights = np.concatenate([chunk.weights for chunk in chunks.parts]).astype(float)
        self.n_clusters = len(design.strata)
        self._in_cluster = _membership(self.of_row, self.weights, self.n_clusters)
        self._sizes = np.bincount(design.strata)
        self._in_stratum = _membership(design.strata, np.ones(self.n_clusters), len(self._sizes))

    def totals(self, terms: Float[np.ndarray, "sums rows"]) -> Float[np.ndarray, "clusters sums"]:
        return self._in_cluster @ terms.T

    def variance(self, totals: Float[np.ndarray, "clusters sums"]) -> Float[np.ndarray, " sums"]:
        sizes = self._sizes[:, None]
        squares = self._in_stratum @ totals**2 - (self._in_stratum @ totals) ** 2 / sizes
        return (squares * sizes / (sizes - 1)).sum(axis=0)

    def degrees(self, sizes: Float[np.ndarray, "clusters sums"]) -> Int[np.ndarray, " sums"]:
        """Of freedom: the clusters that have rows in a sum, less their strata."""
        has_rows = (sizes > 0).astype(float)
        n_strata = np.count_nonzero(self._in_stratum @ has_rows, axis=0)
        return (has_rows.sum(axis=0).astype(int) - n_strata).clip(1)


def _membership(groups: np.ndarray, weights: np.ndarray, n_groups: int) -> csr_array:
    return csr_array((weights, (groups, np.arange(len(groups)))), (n_groups, len(groups)))


def caution(degrees: np.ndarray) -> np.ndarray:
    """What multiplies a variance between clusters, in a Bayes factor.

    The simple ratio follows Student's tail only where there are more degrees than it loses.
    """
    of_the_tail = (stdtrit(degrees, _FAR_TAIL) / ndtri(_FAR_TAIL)) ** 2
    return np.maximum(degrees / np.maximum(degrees - _LOST_DEGREES, 1), of_the_tail)


def student_95(degrees: np.ndarray) -> np.ndarray:
    return stdtrit(degrees, _UPPER_95)
