"""Each variable's parents, given a batch of orders."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from aldag_jax.kernels.compilation import bucket, ceil_div, padded, rounded_up
from aldag_jax.kernels.orders.parents import WORD_BITS, weigh_parents
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.search.orders.permutations import Orders

# Few sizes, since each is compiled.
_SHORTEST_LIST = 512  # sets; a multiple of the kernel's block
_ORDERS_PER_CALL = 128
BYTES_PER_SET = 32  # an allowance for one order: whether the set fits, its cost and its weight
_WORD_SHIFT = WORD_BITS.bit_length() - 1  # NumPy shifts and masks faster than it divides


def as_words(parents: Int[np.ndarray, "*lists depth"], n: int) -> UInt32[np.ndarray, "..."]:
    """The sets as bits, with the words on a first axis."""
    words = np.zeros((ceil_div(n, WORD_BITS), *parents.shape[:-1]), np.uint32)
    for parent in np.moveaxis(parents, -1, 0):
        own_word = parent >> _WORD_SHIFT  # negative for padding, which so sets no bit
        own_bit = (parent & (WORD_BITS - 1)).astype(np.uint32)
        for at, word in enumerate(words):
            word |= (own_word == at).astype(np.uint32) << own_bit
    return words


def _packed(flags: Bool[np.ndarray, "orders variables"]) -> UInt32[np.ndarray, "words orders"]:
    whole = padded(flags, (len(flags), rounded_up(flags.shape[1], WORD_BITS)))
    return np.packbits(whole, axis=1, bitorder="little").view("<u4").T


class Weighed(NamedTuple):
    chosen: Int[np.ndarray, "orders variables"]  # positions in the lists
    costs: Float[np.ndarray, " orders"]  # −ln of each order's whole weight
    shares: Float[np.ndarray, "variables sets"]


def weigh(
    parents: Int[np.ndarray, "variables sets depth"],
    costs: Float[np.ndarray, "variables sets"],
    orders: Orders,
    runtime: Runtime,
    uniforms: Float[np.ndarray, "orders variables"] | None = None,
    importance: Float[np.ndarray, " orders"] | None = None,
) -> Weighed:
    n, n_sets = costs.shape
    places = np.argsort(orders, axis=1)
    length = bucket(n_sets, _SHORTEST_LIST)
    masks = padded(as_words(parents, n), (ceil_div(n, WORD_BITS), n, length))
    filled = padded(costs, (n, length), np.inf)
    points = np.zeros(orders.shape) if uniforms is None else uniforms
    weights = np.ones(len(orders)) if importance is None else importance

    def of_variable(variable: int) -> list[np.ndarray]:
        size = runtime.batch_size(0, BYTES_PER_SET * length, [_ORDERS_PER_CALL])
        total = rounded_up(len(orders), size)
        barred = padded(_packed(places >= places[:, variable, None]), (len(masks), total))
        by_order = barred, padded(points[:, variable], (total,)), padded(weights, (total,))
        parts = []
        for start in range(0, total, size):
            some = (array[..., start : start + size] for array in by_order)
            parts.append(weigh_parents(masks[:, variable], filled[variable], *some))
        chosen, sums, shares = zip(*parts)
        return [
            np.concatenate(chosen)[: len(orders)],
            np.concatenate(sums)[: len(orders)],
            np.sum(shares, axis=0)[:n_sets],
        ]

    found = runtime.retrying("drawing parents", lambda: list(runtime.map(of_variable, range(n))))
    chosen, sums, shares = map(np.array, zip(*found))
    return Weighed(chosen.T, sums.sum(axis=0), shares)
