"""A score, written as the additive terms and weights that the merge kernel works on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Num

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.model.scores import Score, log_gamma, xlogx
from aldag_jax.search.counts import Counts

_SMALL_LOOKUP = 2**16
_LARGEST_LOOKUP = 2**22

Shape = tuple[int, int]


class Terms(NamedTuple):
    values: Num[np.ndarray, "families terms situations"]
    weights: Float[np.ndarray, " terms"]
    offsets: Int[np.ndarray, " terms"]
    loss: Float[np.ndarray, "families situations"]


class MergeTerms:
    """For whole counts f is looked up, which is three times as fast as computing it.

    `n_families` says how many families there are of each (situations, child levels).
    """

    def __init__(self, counts: Counts, score: Score, n_families: dict[Shape, int]) -> None:
        self._score = score
        self._n_counts = int(counts.n_rows) + 1
        self._starts: dict[tuple[int, int], int] = {}
        lookup = np.zeros(1)
        self.function = "log_gamma" if score.name == "bde" else "xlogx"
        if counts.data.whole_weights:
            found = self._bde_lookup(n_families) if score.name == "bde" else self._xlogx_lookup()
            if found is not None:
                self.function = "lookup"
                lookup = padded(found, (bucket(len(found), _SMALL_LOOKUP, 8),))
        self.lookup = counts.runtime.put(lookup)

    def of(self, counts: Float[np.ndarray, "families situations levels"]) -> Terms:
        _, n_situations, n_levels = counts.shape
        values = np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2).swapaxes(1, 2)
        weights = np.array([*[-2.0] * n_levels, 2.0])
        offsets = np.zeros(n_levels + 1, np.int32)
        if self._score.name != "bde":
            loss = np.einsum("t,fts->fs", weights, xlogx(values))
            exact = values.astype(np.int32) if self.function == "lookup" else values
            return Terms(exact, weights, offsets, loss)

        shares = [*[n_levels] * n_levels, 1]
        priors = self._score.sample_size / n_situations / np.array(shares)[None, :, None]
        loss = np.einsum("t,fts->fs", weights, log_gamma(values + priors) - log_gamma(priors))
        if self.function == "lookup":
            # A term is the pair (count, situations in the stage) as one number, so it still adds.
            offsets = np.array([self._starts[n_situations, share] for share in shares], np.int32)
            return Terms((values * (n_situations + 1) + 1).astype(np.int32), weights, offsets, loss)
        normalisers = np.broadcast_to(priors[:, -2:], (len(values), 2, n_situations))
        return Terms(
            np.concatenate([values + priors, normalisers], axis=1),
            np.array([*weights, 2.0 * n_levels, -2.0]),
            np.zeros(n_levels + 3, np.int32),
            loss,
        )

    def _xlogx_lookup(self) -> Float[np.ndarray, " values"] | None:
        # The kernel also adds a stage to itself, and discards the result.
        size = 2 * self._n_counts
        return xlogx(np.arange(float(size))) if size <= 2 * _SMALL_LOOKUP else None

    def _bde_lookup(self, n_families: dict[Shape, int]) -> Float[np.ndarray, " values"] | None:
        tables = sorted({(m, share) for m, n_levels in n_families for share in (1, n_levels)})
        size = sum(self._n_counts * (m + 1) for m, _ in tables)
        uses = sum(count * m * m * (n_levels + 3) for (m, n_levels), count in n_families.items())
        if size > min(_LARGEST_LOOKUP, uses):
            return None
        parts, start = [], 0
        for m, share in tables:
            prior = self._score.sample_size / (m * share) * np.arange(m + 1)
            parts.append(log_gamma(np.arange(self._n_counts)[:, None] + prior) - log_gamma(prior))
            self._starts[m, share] = start
            start += parts[-1].size
        # The kernel also adds a stage to itself, and must stay in bounds when it does.
        return padded(np.concatenate([part.ravel() for part in parts]), (start + parts[-1].size,))
