"""Sums over parent sets for batches of orders: drawing parents, and Gibbs sampling of orders.

Sets of variables are bits of 32-bit words, and a cost is −ln of a weight.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from aldag_jax.kernels.compilation import kernel
from aldag_jax.kernels.information import exp, log

WORD_BITS = 32  # masks are uint32
SETS_PER_BLOCK = 32  # trades the running sum over blocks against the one within a block
_LARGE = 1e30  # caps a least cost, so that no ∞ − ∞ makes a NaN; it fits a float32
_JUST_UNDER_ONE = 1 - 1e-12  # so that rounding never draws past a block's last set with weight
_LEAST_LOG_WEIGHT = -60  # far below it, a float32 exponential would be subnormal and slow


def _fitting(
    masks: UInt32[Array, "words *lists sets"], barred: UInt32[Array, "words orders *lists"]
) -> Bool[Array, "orders *lists sets"]:
    clash = masks[0][None] & barred[0][..., None]
    for mask, own in zip(masks[1:], barred[1:]):
        clash |= mask[None] & own[..., None]
    return clash == 0


@kernel(vectorised=True)
def weigh_parents(
    masks: UInt32[Array, "words sets"],
    costs: Float[Array, " sets"],
    barred: UInt32[Array, "words orders"],
    uniforms: Float[Array, " orders"],
    importance: Float[Array, " orders"],
) -> tuple[Int[Array, " orders"], Float[Array, " orders"], Float[Array, " sets"]]:
    """For one variable in each order: a drawn set of parents, and the cost of all that it can have.

    Last come the sets' probabilities, summed over the orders by their `importance`.
    """
    own = lax.optimization_barrier(jnp.where(_fitting(masks, barred), costs[None], jnp.inf))
    least = own.min(axis=1, keepdims=True)
    weights = lax.optimization_barrier(exp(jnp.minimum(least, _LARGE) - own))
    blocks = weights.reshape(len(own), -1, SETS_PER_BLOCK)
    # A running sum is slow, so it is taken over blocks and then within one.
    ends = blocks.sum(axis=2).cumsum(axis=1)
    point = uniforms[:, None] * ends[:, -1:]
    block = (ends[:, :-1] <= point).sum(axis=1)
    inside = jnp.take_along_axis(blocks, block[:, None, None], axis=1, mode="clip")[:, 0]
    inner = inside.cumsum(axis=1)
    before = jnp.where(ends <= point, ends, 0).max(axis=1, keepdims=True)
    rest = jnp.minimum(point - before, inner[:, -1:] * _JUST_UNDER_ONE)
    chosen = block * SETS_PER_BLOCK + (inner[:, :-1] <= rest).sum(axis=1)
    summed_costs = least[:, 0] - log(ends[:, -1])
    shares = (importance / ends[:, -1]) @ weights
    return chosen, summed_costs, shares


class Lists(NamedTuple):
    """Single precision serves, since a variable's costs count from its best."""

    masks: UInt32[Array, "words variables sets"]
    costs: Float[Array, "variables sets"]
    before: Bool[Array, "variables variables"]  # the column must precede the row


@kernel(vectorised=True)
def sweep_orders(
    lists: Lists,
    places: Int[Array, "chains variables"],
    coldness: Float[Array, " chains"],
    moved: Int[Array, " moves"],
    uniforms: Float[Array, "moves chains"],
) -> tuple[Int[Array, "chains variables"], Float[Array, " chains"]]:
    """Put each of the `moved` in turn at a place drawn from its conditional distribution.

    A chain's target is the posterior to the power `coldness`. The orders' costs come back too.
    """
    variable = jnp.arange(places.shape[1], dtype=jnp.int32)
    word = jnp.arange(len(lists.masks), dtype=jnp.int32)[:, None]
    in_word = variable[None] // WORD_BITS == word
    bits = jnp.where(in_word, 1 << (variable[None] % WORD_BITS).astype(jnp.uint32), 0)

    def summed(masks: Array, costs: Array, barred: Array) -> Float[Array, "chains variables"]:
        own = jnp.where(_fitting(masks, lax.optimization_barrier(barred)), costs[None], jnp.inf)
        own = lax.optimization_barrier(own)
        least = own.min(axis=2, keepdims=True)
        weights = jnp.exp(jnp.maximum(jnp.minimum(least, _LARGE) - own, _LEAST_LOG_WEIGHT))
        total = least[..., 0] - jnp.log(lax.optimization_barrier(weights).sum(axis=2))
        return total.astype(float)

    def move(at: Int[Array, ""], carry: tuple[Array, Array]) -> tuple[Array, Array]:
        places, _ = carry
        x = moved[at]
        is_x = (variable == x)[None]
        # With x taken out and put last, each variable stands for the place just before it.
        rank = jnp.where(is_x, len(variable) - 1, places - (places > places[:, x, None]))
        not_before = rank[:, None, :] >= rank[:, :, None]
        barred = jnp.where(not_before[None], bits[:, None, None], 0).sum(axis=3, dtype=jnp.uint32)
        without = summed(lists.masks, lists.costs, barred)
        having = summed(lists.masks, lists.costs, barred & ~bits[:, x, None, None])
        own = summed(lists.masks[:, x][:, None], lists.costs[x][None], barred)
        without = jnp.where(lists.before[:, x][None], jnp.inf, without)
        having = jnp.where(lists.before[x][None], jnp.inf, having)
        others = jnp.where(not_before, having[:, None], without[:, None])
        totals = own + jnp.where(is_x[None], 0, others).sum(axis=2)
        tempered = (totals.min(axis=1, keepdims=True) - totals) * coldness[:, None]
        ends = jnp.where(totals < jnp.inf, exp(tempered), 0).cumsum(axis=1)
        slot = (ends <= uniforms[at][:, None] * ends[:, -1:]).sum(axis=1, keepdims=True)
        place, total = (jnp.take_along_axis(a, slot, 1, mode="clip") for a in (rank, totals))
        return jnp.where(is_x, place, rank + (rank >= place)), total[:, 0]

    return lax.fori_loop(0, len(moved), move, (places, jnp.zeros(len(places))))
