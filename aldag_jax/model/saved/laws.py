"""A law from its entries in a document."""

from collections.abc import Sequence

import numpy as np

from aldag_jax.model.laws.law import Law
from aldag_jax.model.laws.pooled import POOLED, Pooled
from aldag_jax.model.laws.regression.features import can_be_smooth, feature_list
from aldag_jax.model.laws.regression.scales import Scale
from aldag_jax.model.laws.regression.shapes import changes_at
from aldag_jax.model.laws.smooth import Smooth
from aldag_jax.model.saved.documents import Document, entry_of, expect, numbers_of

_ROUNDING = 1e-9  # of a sum of probabilities
_LARGEST_COEFFICIENT = 1e6  # past which a logit would overflow


def law_from(entry: Document, n_stages: int, core_shape: Sequence[int], n_levels: int) -> Law:
    """`core_shape` has the levels that are present, of the parents and then of the child."""
    if "smooth" in entry:
        return _smooth(entry_of(entry, "smooth", dict), core_shape)
    if entry["probabilities"] is None:
        return POOLED
    fitted = numbers_of(entry, "probabilities", "if").astype(float)
    valid = fitted.shape == (n_stages, n_levels) and np.allclose(
        fitted.sum(axis=1), 1, 0, _ROUNDING
    )
    expect(valid, "the probabilities are not one distribution for each stage")
    return Pooled(fitted)


def _smooth(entry: Document, shape: Sequence[int]) -> Smooth:
    points = numbers_of(entry, "points", "i").tolist()
    scales = tuple(Scale(*own) for own in zip(shape, points, strict=True))
    valid = all(scale.n_points <= scale.n_levels > 1 for scale in scales)
    expect(
        valid and len(scales) > 1 and can_be_smooth(scales), "a smooth family's scales are wrong"
    )
    change = fitted = None
    if entry["change"] is not None:
        parent, pivot, levels = entry["change"]
        known = changes_at(scales[:-1][pivot], pivot, len(scales) - 1).each
        expect(pivot >= 0 and (parent, pivot, tuple(levels)) in known, "a shape is unknown")
        change = known[known.index((parent, pivot, tuple(levels)))]
    if entry["coefficients"] is not None:
        fitted = tuple(map(float, entry_of(entry, "coefficients", list)))
        valid = len(fitted) == feature_list(scales).deviations.size
        expect(valid and np.abs(fitted).max() < _LARGEST_COEFFICIENT, "a coefficient is wrong")
    return Smooth(scales[:-1], scales[-1], change, fitted)
