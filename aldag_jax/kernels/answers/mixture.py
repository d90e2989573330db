"""Scoring complete rows under a batch of models."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from aldag_jax.kernels.compilation import kernel
from aldag_jax.kernels.counts import take


class Models(NamedTuple):
    """A variable's situation gives a place in `stages`, and that its stage's first cell."""

    parents: Int[Array, "models variables depth"]
    strides: Int[Array, "models variables depth"]  # 0 for padding
    starts: Int[Array, "models variables"]
    stages: Int[Array, " situations"]
    log_table: Float[Array, " cells"]


def _log_factor(models: Models, model: Array, variable: Array, codes: Array) -> Array:
    parents, strides = models.parents[model, variable], models.strides[model, variable]
    situation = sum(codes[parent] * stride for parent, stride in zip(parents, strides))
    first = take(models.stages, models.starts[model, variable] + situation)
    return take(models.log_table, first + codes[variable])


@kernel()
def mixed_log_probabilities(
    models: Models, n_models: Int[Array, ""], codes: Int[Array, "variables rows"]
) -> Float[Array, " rows"]:
    """ln of the sum over the models."""

    def add_model(model: Int[Array, ""], total: Array) -> Array:
        def add(variable: Int[Array, ""], own: Array) -> Array:
            return own + _log_factor(models, model, variable, codes)

        return jnp.logaddexp(total, lax.fori_loop(0, len(codes), add, jnp.zeros_like(total)))

    return lax.fori_loop(0, n_models, add_model, jnp.full(codes.shape[1], -jnp.inf))
