"""Each variable's parents, given a batch of orders."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.orders.chains import weigh_parents
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.search.orders.permutations import Orders

_SETS = 128
_ORDERS_PER_CALL = (16, 256)


def as_words(parents: Int[np.ndarray, "*lists depth"], n: int) -> UInt32[np.ndarray, "..."]:
    """The sets as bits, with the words on a first axis."""
    words = np.zeros((-(-n // 32), *parents.shape[:-1]), np.uint32)
    for parent in np.moveaxis(parents, -1, 0):
        for at, word in enumerate(words):
            word |= (parent >> 5 == at).astype(np.uint32) << (parent & 31).astype(np.uint32)
    return words


def _packed(flags: Bool[np.ndarray, "orders variables"]) -> UInt32[np.ndarray, "words orders"]:
    whole = padded(flags, (len(flags), -(-flags.shape[1] // 32) * 32))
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
    n, places = len(costs), np.argsort(orders, axis=1)
    step = bucket(costs.shape[1] // 8, _SETS)
    length = -(-costs.shape[1] // step) * step
    masks = padded(as_words(parents, n), (-(-n // 32), n, length))
    filled = padded(costs, (n, length), np.inf)
    points = np.zeros(orders.shape) if uniforms is None else uniforms
    weights = np.ones(len(orders)) if importance is None else importance

    def of_variable(variable: int) -> list[np.ndarray]:
        size = runtime.batch_size(4 * len(orders), 32 * length, _ORDERS_PER_CALL)
        total = -(-len(orders) // size) * size
        barred = padded(_packed(places >= places[:, variable, None]), (len(masks), total))
        own, shares = padded(points[:, variable], (total,)), padded(weights, (total,))
        parts = [
            weigh_parents(
                masks[:, variable],
                filled[variable],
                *(a[..., at : at + size] for a in (barred, own, shares)),
            )
            for at in range(0, total, size)
        ]
        chosen, sums = (np.concatenate([part[i] for part in parts])[: len(orders)] for i in (0, 1))
        return [chosen, sums, np.sum([part[2] for part in parts], axis=0)[: costs.shape[1]]]

    found = runtime.retrying("drawing parents", lambda: list(runtime.map(of_variable, range(n))))
    chosen, sums, shares = map(np.array, zip(*found))
    return Weighed(chosen.T, sums.sum(axis=0), shares)
