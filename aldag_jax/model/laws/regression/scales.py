"""A variable's contrasts: functions of its level, orthonormal and of mean 0 under its margin."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.variables import Variable
from aldag_jax.kernels.compilation import padded
from aldag_jax.model.level_sets import Levels
from aldag_jax.model.scores import centred_prior

HIGHEST_RANK = 3  # of a contrast that has coefficients: up to a quartic
_MOST_LEVELS_TO_FUSE = 32  # the runs grow as the square of the levels
_MARGIN_DIGITS = 9  # so that one variable's margins from different tables agree


class Scale(NamedTuple):
    """The levels that are off the scale come last."""

    n_levels: int
    n_points: int  # 0 if the variable is unordered

    @classmethod
    def of(cls, variable: Variable) -> "Scale":
        return cls(len(variable.levels), variable.n_points if variable.ordered else 0)

    @property
    def ranks(self) -> Int[np.ndarray, " contrasts"]:
        """In increasing order: the levels off the scale, then the polynomials."""
        n_polynomials = max(0, self.n_points - 1)
        return np.append(np.zeros(self.n_levels - 1 - n_polynomials, int), np.arange(n_polynomials))

    def n_contrasts(self, highest_rank: int = HIGHEST_RANK) -> int:
        return self.n_levels - 1 - max(0, self.n_points - 2 - highest_rank)

    @property
    def factor(self) -> float:
        return 1.0 if self.n_points else max(1, self.n_levels - 1) ** -0.5

    @property
    def sides(self) -> list[Levels]:
        """Where this variable can switch another off."""
        if not self.n_points:
            return self._subsets(1)
        scale = tuple(range(self.n_points))
        halves = [half for cut in scale[1:] for half in (scale[:cut], scale[cut:])]
        return [*halves, *((level,) for level in range(self.n_points, self.n_levels))]

    @property
    def runs(self) -> list[Levels]:
        """The sets of levels that can be fused."""
        if not 2 < self.n_levels <= _MOST_LEVELS_TO_FUSE:
            return []
        if not self.n_points:
            return self._subsets(2)
        bounds = itertools.combinations(range(self.n_points + 1), 2)
        return [tuple(range(low, high)) for low, high in bounds if 2 <= high - low < self.n_levels]

    def fused(self, run: Levels) -> "Scale":
        n_lost = len(run) - 1
        return Scale(self.n_levels - n_lost, max(0, self.n_points - n_lost))

    def _subsets(self, size: int) -> list[Levels]:
        """The distinct sets of this size, or of all levels but one."""
        sizes = sorted({size, self.n_levels - 1})
        return [own for n in sizes for own in itertools.combinations(range(self.n_levels), n)]


class Coding:
    """The contrasts of a variable with these counts."""

    def __init__(self, scale: Scale, counts: Sequence[float]) -> None:
        self.scale, self.counts = scale, np.array(counts)
        self.margin = centred_prior(self.counts, 1 / scale.n_levels)
        self.contrasts = _contrasts(scale, self.margin)

    @functools.cached_property
    def columns(self) -> Float[np.ndarray, "levels_and_prior columns"]:
        """As a parent: 1, then each contrast with its factor. The prior's level has only the 1."""
        return self._as_columns(self.contrasts * self.scale.factor)

    @functools.cached_property
    def fused_columns(self) -> Float[np.ndarray, "runs levels_and_prior columns"]:
        """The same after each run has been fused. A contrast that it loses is 0."""
        result = np.zeros((len(self.scale.runs), *self.columns.shape))
        for own, run in zip(result, self.scale.runs):
            new_level, scale = fused_levels(self.scale.n_levels, run), self.scale.fused(run)
            contrasts = _contrasts(scale, np.bincount(new_level, self.margin))
            own[:] = self._as_columns(contrasts[new_level] * scale.factor)
        return result

    def _as_columns(self, values: Float[np.ndarray, "levels contrasts"]) -> np.ndarray:
        n_kept = self.scale.n_contrasts()
        kept = padded(values[:, :n_kept], (len(values) + 1, n_kept))
        return np.column_stack([np.ones(len(kept)), kept])


_cached_coding = functools.lru_cache(maxsize=8192)(Coding)


def coding_of(scale: Scale, counts: Float[np.ndarray, " levels"]) -> Coding:
    return _cached_coding(scale, tuple(counts.round(_MARGIN_DIGITS).tolist()))


def fused_levels(n_levels: int, run: Levels) -> Int[np.ndarray, " levels"]:
    """Each level's position once the run is one level."""
    is_new = ~np.isin(np.arange(n_levels), run[1:])
    result = is_new.cumsum() - 1
    result[list(run)] = result[run[0]]
    return result


def _contrasts(
    scale: Scale, margin: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "levels contrasts"]:
    n_levels, n_points = scale
    positions = padded(np.linspace(-1, 1, n_points), (n_levels,))
    degrees = np.arange(1, min(n_points, HIGHEST_RANK + 2))
    indicators = np.eye(n_levels)[:, max(1, n_points) :]
    functions = np.column_stack([np.ones(n_levels), indicators, positions[:, None] ** degrees])
    # Past the highest rank only the span matters, so any completion serves.
    root = np.sqrt(margin)[:, None]
    basis, triangle = np.linalg.qr(root * functions, mode="complete")
    basis[:, : functions.shape[1]] *= np.sign(np.diagonal(triangle))
    return basis[:, 1:] / root
