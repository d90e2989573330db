"""Rows under a batch of models: scoring complete ones, and redrawing the gaps of the others."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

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


@kernel(static_argnames="n_sweeps")
def redraw_gaps(
    models: Models,
    blankets: Int[Array, "models variables families"],
    possible: Bool[Array, "variables levels"],
    codes: Int[Array, "models variables rows"],
    gaps: Bool[Array, "variables rows"],
    key: UInt32[Array, "2"],
    n_sweeps: int,
) -> Int[Array, "models variables rows"]:
    """Gibbs sampling, with a table for each model.

    `blankets` lists each variable itself and its children, with −1 for padding.
    """
    stream = jax.random.wrap_key_data(key, impl="threefry2x32")
    n_variables = len(gaps)
    level = jnp.arange(possible.shape[1], dtype=jnp.int32)[:, None]

    def redraw(model: Array, codes: Array, variable: Array, uniforms: Array) -> Array:
        tried = level * possible[variable][:, None]

        def factor(child: Array) -> Float[Array, "levels rows"]:
            def value(at: Array) -> Array:
                return jnp.where(at == variable, tried, codes[at][None])

            own = jnp.maximum(child, 0)
            pairs = zip(models.parents[model, own], models.strides[model, own])
            situation = sum(value(parent) * stride for parent, stride in pairs)
            first = take(models.stages, models.starts[model, own] + situation)
            return jnp.where(child < 0, 0, take(models.log_table, first + value(own)))

        logits = jax.vmap(factor)(blankets[model, variable]).sum(axis=0)
        logits = jnp.where(possible[variable][:, None], logits, -jnp.inf)
        ends = jnp.exp(logits - logits.max(axis=0, keepdims=True)).cumsum(axis=0)
        drawn = (ends <= (uniforms * ends[-1])[None]).sum(axis=0).astype(codes.dtype)
        return codes.at[variable].set(jnp.where(gaps[variable], drawn, codes[variable]))

    def step(at: Int[Array, ""], codes: Array) -> Array:
        uniforms = jax.random.uniform(jax.random.fold_in(stream, at), codes[:, 0].shape)
        redraw_in_every_model = jax.vmap(redraw, (0, 0, None, 0))
        return redraw_in_every_model(jnp.arange(len(codes)), codes, at % n_variables, uniforms)

    return lax.fori_loop(0, n_sweeps * n_variables, step, codes)
