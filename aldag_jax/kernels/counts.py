"""Counting one block of rows. All sums are integers, so every device gives the same counts."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, UInt64

from aldag_jax.kernels.compilation import kernel


def take(array: Array, index: Int[Array, "..."]) -> Array:
    """`array[index]` without the bounds handling, which costs more than the gather."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@kernel(donate_argnames="totals")
def count_planes(
    totals: Int[Array, "steps tiles side side"],
    planes: UInt64[Array, "planes words"],
    operands: Int[Array, "steps 2 depth tiles side"],
    n_steps: Int[Array, ""],
) -> Int[Array, "steps tiles side side"]:
    """Add tiles of a Gram matrix of packed one-hot planes, for the first `n_steps` steps.

    A row or column of a tile is the AND of `depth` planes. A cell counts the bits they share.
    """

    def conjunction(indices: Int[Array, "depth tiles side"]) -> UInt64[Array, "tiles side words"]:
        result = take(planes, indices[0])
        for index in indices[1:]:
            result &= take(planes, index)
        return result

    def step(at: Int[Array, ""], totals: Array) -> Array:
        # Without the barrier XLA repeats the gathers for every cell, at a tenth of the speed.
        left, right = lax.optimization_barrier(
            (conjunction(operands[at, 0]), conjunction(operands[at, 1]))
        )
        shared = lax.population_count(left[:, :, None] & right[:, None]).sum(axis=-1)
        return lax.dynamic_update_index_in_dim(totals, totals[at] + shared.astype(jnp.int64), at, 0)

    return lax.fori_loop(0, n_steps, step, totals)


@kernel(donate_argnames="totals")
def count_rows(
    totals: Int[Array, "tables cells"],
    codes: Int[Array, "variables rows"],
    weights: Int[Array, " rows"],
    members: Int[Array, "tables depth"],
    strides: Int[Array, "tables depth"],
) -> Int[Array, "tables cells"]:
    """Add each row's weight to its cell of every table: a one-hot sum, done as a scatter."""

    def count(total: Array, member: Array, stride: Array) -> Array:
        cell = sum(take(codes, member[axis]) * stride[axis] for axis in range(len(member)))
        return total.at[lax.optimization_barrier(cell)].add(
            weights, mode="promise_in_bounds", wrap_negative_indices=False
        )

    return jax.vmap(count)(totals, members, strides)
