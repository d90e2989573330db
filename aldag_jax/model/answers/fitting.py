"""Fitting probabilities where there is no closed form: incomplete rows, or one target."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.encoding import encode
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.values import Name
from aldag_jax.errors import AldagError, AldagWarning, import_extra, real_number, whole_number
from aldag_jax.kernels.answers.fitting import likelihood_and_gradient
from aldag_jax.kernels.compilation import Kernel, bucket, numerics, padded
from aldag_jax.model.aldag import Aldag, network_of
from aldag_jax.model.answers.inference import Elimination
from aldag_jax.model.network import DEFAULT_SMOOTHING, Fit
from aldag_jax.progress import progress

_SUFFICIENT_DECREASE = 1e-4
_SMALLEST_STEP = 1e-10
_LONGEST_MOVE = 10.0

Vector = Float[np.ndarray, " parameters"]


def fit(
    model: Aldag,
    data: Source | Dataset,
    *,
    target: Name | None = None,
    weights: Name | None = None,
    smoothing: float | None = None,
    max_steps: int = 1000,
    tolerance: float = 1e-3,
    unseen: str = "error",
) -> Aldag:
    """The same structure with probabilities fitted to `data`. See the result's `fit_result`.

    Args:
        model: The structure, and the starting point.
        data: Rows that may have missing cells. A Dataset has already lost its incomplete rows.
        target: Maximise this variable's likelihood given the others, not that of whole rows.
        weights: The column that holds each row's frequency.
        smoothing: Pseudo-counts for each level of each stage; by default the model's, or 0.5.
        max_steps: The most steps of L-BFGS.
        tolerance: Stop when no parameter is further than about this many standard errors from
            its optimum.
        unseen: "error", or "missing" to sum out values that the model has not seen.
    """
    network = network_of(model)
    max_steps, tolerance = (
        whole_number("max_steps", max_steps, 1),
        real_number("tolerance", tolerance),
    )
    if smoothing is None:
        smoothing = DEFAULT_SMOOTHING if network.smoothing is None else network.smoothing
    smoothing = real_number("smoothing", smoothing, allow_zero=True)
    kept = () if target is None else (network.position(target),)
    codes, _, sizes = encode(network.variables, data, unseen, weights=weights)
    sizes = np.ones(codes.shape[1]) if sizes is None else sizes
    usable = (sizes > 0) & ((codes[kept[0]] >= 0) if kept else (codes >= 0).any(axis=0))
    if not usable.any():
        raise AldagError(
            f"No row has a value{f' for {target!r}' if kept else ''}. Give other data."
        )
    codes, inverse = np.unique(codes[:, usable], axis=1, return_inverse=True)
    sizes = np.bincount(inverse.ravel(), sizes[usable])

    work = Elimination(network, codes, kept=kept, wanted=() if network.n_rows else network.order)
    families = [network.families[variable] for variable in work.variables]
    starts = [family.probabilities(smoothing or DEFAULT_SMOOTHING) for family in families]
    # A conditional fit leaves many parameters undecided, so it is drawn to the closed form.
    priors = [smoothing * (p * p.shape[1] if kept else np.ones_like(p)) for p in starts]
    # In units of their standard errors, the parameters all have much the same curvature.
    shares = [
        (f.stage_counts.sum(axis=1) + 1) / (network.n_rows + len(f.stage_counts)) for f in families
    ]
    scale = _joined([(1 + sizes.sum() * s[:, None] * p) ** -0.5 for s, p in zip(shares, starts)])
    origin = np.log(_joined(starts).clip(1e-12))
    stages = tuple(family.stages for family in families)
    chunks = list(zip(work.chunks(codes), work.chunks(sizes)))

    def logits_at(point: Vector) -> tuple[np.ndarray, ...]:
        parts = np.split(origin + scale * point, np.cumsum([start.size for start in starts]))
        shaped = (part.reshape(start.shape) for part, start in zip(parts, starts))
        return tuple(x - np.logaddexp.reduce(x, axis=1, keepdims=True) for x in shaped)

    def likelihood(logits: tuple[np.ndarray, ...]) -> tuple[float, Vector]:
        parts = [likelihood_and_gradient(work.plan, logits, stages, *chunk) for chunk in chunks]
        return sum(float(value) for value, _ in parts), np.sum([_joined(g) for _, g in parts], 0)

    def loss(point: Vector) -> tuple[float, Vector]:
        logits = logits_at(point)
        value, gradient = likelihood(logits)
        pull = [a - a.sum(axis=1, keepdims=True) * np.exp(x) for a, x in zip(priors, logits)]
        return -value - _joined(priors) @ _joined(logits), -scale * (gradient + _joined(pull))

    point, n_steps, converged = _minimise(loss, len(origin), max_steps, tolerance)
    if not converged:
        message = f"The fit had not converged after {n_steps} steps. Raise max_steps or smoothing."
        warnings.warn(message, AldagWarning, stacklevel=2)
    fitted = list(network.families)
    for variable, logits in zip(work.variables, logits_at(point)):
        fitted[variable] = dataclasses.replace(fitted[variable], fitted=np.exp(logits))
    name = network.names[kept[0]] if kept else None
    result = Fit(name, converged, n_steps, likelihood(logits_at(point))[0], float(sizes.sum()))
    return Aldag(
        dataclasses.replace(network, families=tuple(fitted), smoothing=smoothing, fit=result)
    )


def _joined(arrays: Any) -> Vector:
    return np.concatenate([np.asarray(array).ravel() for array in arrays])


@functools.cache
def _lbfgs() -> tuple[Any, Kernel]:
    method = import_extra("optax", "fit", "Fitting").scale_by_lbfgs(memory_size=20)
    return method.init, Kernel(method.update)


def _minimise(
    loss: Callable[[Vector], tuple[float, Vector]], size: int, max_steps: int, tolerance: float
) -> tuple[Vector, int, bool]:
    """optax's L-BFGS directions, with the line search on the host so that rows come in chunks."""
    start, update = _lbfgs()
    shape = (bucket(size, 256, 4),)
    with numerics():
        state = fresh = start(np.zeros(shape))
    point = np.zeros(size)
    value, gradient = loss(point)
    with progress("Fitting", max_steps) as advance:
        for n_steps in range(max_steps):
            if np.abs(gradient).max() < tolerance:
                return point, n_steps, True
            scaled, state = update(padded(gradient, shape), state, padded(point, shape))
            direction = -np.asarray(scaled)[:size]
            if not direction @ gradient < 0:  # the curvature seen so far misleads
                direction, state = -gradient, fresh
            step = min(1.0, (_LONGEST_MOVE + np.abs(point).max()) / np.abs(direction).max())
            while True:
                new_value, new_gradient = loss(point + step * direction)
                promised = _SUFFICIENT_DECREASE * step * direction @ gradient
                if new_value <= value + promised + 1e-14 * abs(value):
                    break
                if (step := step / 2) < _SMALLEST_STEP:
                    return point, n_steps, False
            point, value, gradient = point + step * direction, new_value, new_gradient
            advance(1)
    return point, max_steps, bool(np.abs(gradient).max() < tolerance)
