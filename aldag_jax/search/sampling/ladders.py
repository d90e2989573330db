"""MCMC over orders, by parallel tempering.

A ladder is several chains whose targets are ever flatter powers of the posterior. Neighbours swap
powers, so the flat ones carry orders between modes. Only the coldest chain of a ladder is kept.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.compilation import bucket, padded
from aldag_jax.kernels.orders.chains import Lists, sweep_orders
from aldag_jax.kernels.runtime import Resident, Runtime
from aldag_jax.search.families.rules import Constraints
from aldag_jax.search.orders.local import random_order
from aldag_jax.search.sampling.parents import as_words, weigh

N_RUNGS = 8
_FIRST_RATIO = 0.6
_SWAP_RATE = 0.25
_CPU_CHAINS = 16


class Ladders:
    """`n_ladders` for each of several samples, which may have costs of their own."""

    def __init__(
        self,
        constraints: Constraints,
        n_samples: int,
        n_ladders: int,
        runtime: Runtime,
        rng: np.random.Generator,
    ) -> None:
        self._before, self._runtime, self._rng = constraints.flags[0], runtime, rng
        shape = (n_samples, n_ladders, N_RUNGS)
        starts = [random_order(constraints, rng) for _ in range(np.prod(shape))]
        self._places = np.argsort(starts, axis=1).astype(np.int32).reshape(*shape, -1)
        self._gaps = np.full(N_RUNGS - 1, -np.log(_FIRST_RATIO))
        self._lists: list[Resident] = []
        self.costs: Float[np.ndarray, "samples ladders rungs"] = np.zeros(shape)

    @property
    def coldness(self) -> Float[np.ndarray, " rungs"]:
        return np.exp(-np.append(0, self._gaps.cumsum()))

    @property
    def orders(self) -> Int[np.ndarray, "samples ladders rungs variables"]:
        return np.argsort(self._places, axis=-1)

    def aim_at(
        self,
        parents: Int[np.ndarray, "variables sets depth"],
        costs: Float[np.ndarray, "samples variables sets"],
    ) -> None:
        n, length = len(parents), bucket(costs.shape[2], 32)
        masks = padded(as_words(parents, n), (-(-n // 32), n, length))
        costs = (costs - costs.min(axis=2, keepdims=True)).astype(np.float32)
        self._lists = [
            Resident(Lists._make((masks, padded(own, (n, length), np.inf), self._before)))
            for own in costs
        ]

    def sweep(self, *, tune: bool = False, heat: float = 1.0) -> None:
        """Move every variable once in every chain, then swap. `tune` is for the burn-in."""
        runtime, rng = self._runtime, self._rng
        n_samples, n_ladders, _, n = self._places.shape
        places, n_chains = self._places.reshape(n_samples, -1, n), n_ladders * N_RUNGS
        moved, uniforms = rng.permutation(n).astype(np.int32), rng.random((n_samples, n, n_chains))
        coldness, most = np.tile(self.coldness / heat, n_ladders), n_chains
        if runtime.on_cpu:
            most = min(_CPU_CHAINS, n_chains)

        def move(task: tuple[int, slice]) -> Sequence[np.ndarray]:
            sample, own = task
            lists, points = self._lists[sample].here(), uniforms[sample, :, own]
            return [
                *map(
                    np.asarray,
                    sweep_orders(lists, places[sample, own], coldness[own], moved, points),
                )
            ]

        def move_all() -> list[Sequence[np.ndarray]]:
            size = runtime.batch_size(
                0, 32 * n * (self._lists[0].here().costs.shape[1] + n), [most]
            )
            parts = [slice(at, at + size) for at in range(0, n_chains, size)]
            return list(runtime.map(move, [(s, own) for s in range(n_samples) for own in parts]))

        places, costs = map(np.concatenate, zip(*runtime.retrying("sampling orders", move_all)))
        self._places, self.costs = (
            places.reshape(self._places.shape),
            costs.reshape(self.costs.shape),
        )
        rates = np.zeros(N_RUNGS - 1)
        for rung in [*range(0, N_RUNGS - 1, 2), *range(1, N_RUNGS - 1, 2)] * 2:
            pair, step = [rung, rung + 1], (coldness[rung] - coldness[rung + 1])
            chance = np.exp(
                (step * (self.costs[..., rung] - self.costs[..., rung + 1])).clip(max=0)
            )
            swaps, rates[rung] = rng.random(chance.shape) < chance, chance.mean()
            for array in (self._places, self.costs):
                array[swaps] = array[swaps][
                    :, [*range(rung), *pair[::-1], *range(rung + 2, N_RUNGS)]
                ]
        if tune:
            self._gaps = (self._gaps * np.exp(0.3 * (rates - _SWAP_RATE))).clip(0.05, 2)

    def usage(
        self,
        sample: int,
        parents: Int[np.ndarray, "variables sets depth"],
        costs: Float[np.ndarray, "variables sets"],
    ) -> Float[np.ndarray, "variables sets"]:
        """How probable each family is in the chains' present orders; the warm ones count less."""
        orders = self.orders[sample]
        importance = np.tile(0.4 ** np.arange(N_RUNGS), len(orders))
        return weigh(
            parents, costs, orders.reshape(-1, len(costs)), self._runtime, None, importance
        ).shares


def most_used(
    usage: Float[np.ndarray, "variables sets"],
    costs: Float[np.ndarray, "variables sets"],
    most: int,
) -> Int[np.ndarray, "variables most"]:
    """The sets to keep. A list's first is the smallest allowed, which every order needs."""
    # Rounded, so that no device's rounding decides.
    priority = -np.round(np.log(usage + 1e-12), 2)
    priority[:, 0] = -np.inf
    return np.sort(np.lexsort([np.round(costs, 4), priority], axis=1)[:, :most], axis=1)


def split_r_hat(values: Float[np.ndarray, "ladders draws"]) -> float:
    """Gelman and Rubin's ratio, over the halves of each ladder."""
    half = values.shape[1] // 2
    parts = np.concatenate([values[:, :half], values[:, half : 2 * half]])
    within, between = parts.var(axis=1, ddof=1).mean(), parts.mean(axis=1).var(ddof=1)
    return float(np.sqrt(((half - 1) / half * within + between + 1e-6) / (within + 1e-6)))
