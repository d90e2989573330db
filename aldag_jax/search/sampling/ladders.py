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
from aldag_jax.search.sampling.parents import BYTES_PER_SET, as_words, weigh

N_RUNGS = 8  # trades the flatness of the last chain against the work for each one kept
_FIRST_RATIO = 0.6  # of neighbours' powers, until tuning finds better
_SWAP_RATE = 0.25  # what tuning aims at: near 0.234, the usual optimum for tempering
_TUNING_GAIN = 0.3  # trades quick tuning against following the noise of one sweep
_GAP_LIMITS = (0.05, 2)  # on ln of that ratio, so that rungs neither coincide nor lose touch
_SWAP_PASSES = 2  # swaps cost little beside a sweep
_USAGE_DECAY = 0.4  # for each rung, since warmer chains say less about the posterior
_CPU_CHAINS = 16  # in a call, so that threads have calls to share
_FEWEST_SETS = 32  # lists are padded to a few lengths, which share compiled kernels
_LEAST_USAGE = 1e-12  # keeps the logarithm finite, and leaves unused sets to their costs
# So that no device's rounding decides which sets are kept.
_USAGE_DECIMALS = 2
_COST_DECIMALS = 4
_LEAST_VARIANCE = 1e-6  # so that chains that agree on one value have a ratio of 1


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
        self._before, _, _ = constraints.flags
        self._runtime = runtime
        self._rng = rng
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
        n = len(parents)
        length = bucket(costs.shape[2], _FEWEST_SETS)
        words = as_words(parents, n)
        masks = padded(words, (len(words), n, length))
        costs = (costs - costs.min(axis=2, keepdims=True)).astype(np.float32)
        self._lists = [
            Resident(Lists._make((masks, padded(own, (n, length), np.inf), self._before)))
            for own in costs
        ]

    def sweep(self, *, tune: bool = False, heat: float = 1.0) -> None:
        """Move every variable once in every chain, then swap. `tune` is for the burn-in."""
        runtime, rng = self._runtime, self._rng
        n_samples, n_ladders, _, n = self._places.shape
        n_chains = n_ladders * N_RUNGS
        places = self._places.reshape(n_samples, n_chains, n)
        moved = rng.permutation(n).astype(np.int32)
        uniforms = rng.random((n_samples, n, n_chains))
        coldness = np.tile(self.coldness / heat, n_ladders)
        most = min(_CPU_CHAINS, n_chains) if runtime.on_cpu else n_chains

        def move(task: tuple[int, slice]) -> Sequence[np.ndarray]:
            sample, own = task
            lists = self._lists[sample].here()
            points = uniforms[sample, :, own]
            results = sweep_orders(lists, places[sample, own], coldness[own], moved, points)
            return [np.asarray(result) for result in results]

        def move_all() -> list[Sequence[np.ndarray]]:
            n_sets = self._lists[0].here().costs.shape[1]
            chain_bytes = BYTES_PER_SET * n * (n_sets + n)
            size = runtime.batch_size(0, chain_bytes, [most])
            parts = [slice(at, at + size) for at in range(0, n_chains, size)]
            return list(runtime.map(move, [(s, own) for s in range(n_samples) for own in parts]))

        places, costs = map(np.concatenate, zip(*runtime.retrying("sampling orders", move_all)))
        self._places = places.reshape(self._places.shape)
        self.costs = costs.reshape(self.costs.shape)
        rates = self._swap(coldness[:N_RUNGS])
        if tune:
            widening = np.exp(_TUNING_GAIN * (rates - _SWAP_RATE))
            self._gaps = (self._gaps * widening).clip(*_GAP_LIMITS)

    def _swap(self, coldness: Float[np.ndarray, " rungs"]) -> Float[np.ndarray, " gaps"]:
        """Offer neighbours a swap, even pairs and then odd ones. Returns each gap's mean chance."""
        rates = np.zeros(N_RUNGS - 1)
        evens_then_odds = [*range(0, N_RUNGS - 1, 2), *range(1, N_RUNGS - 1, 2)]
        for cold in evens_then_odds * _SWAP_PASSES:
            warm = cold + 1
            step = coldness[cold] - coldness[warm]
            log_ratio = step * (self.costs[..., cold] - self.costs[..., warm])
            chance = np.exp(log_ratio.clip(max=0))
            rates[cold] = chance.mean()
            swaps = self._rng.random(chance.shape) < chance
            exchanged = [*range(cold), warm, cold, *range(warm + 1, N_RUNGS)]
            for array in (self._places, self.costs):
                array[swaps] = array[swaps][:, exchanged]
        return rates

    def usage(
        self,
        sample: int,
        parents: Int[np.ndarray, "variables sets depth"],
        costs: Float[np.ndarray, "variables sets"],
    ) -> Float[np.ndarray, "variables sets"]:
        """How probable each family is in the chains' present orders; the warm ones count less."""
        orders = self.orders[sample]
        importance = np.tile(_USAGE_DECAY ** np.arange(N_RUNGS), len(orders))
        every_chain = orders.reshape(-1, len(costs))
        return weigh(parents, costs, every_chain, self._runtime, importance=importance).shares


def most_used(
    usage: Float[np.ndarray, "variables sets"],
    costs: Float[np.ndarray, "variables sets"],
    most: int,
) -> Int[np.ndarray, "variables most"]:
    """The sets to keep. A list's first is the smallest allowed, which every order needs."""
    priority = -np.round(np.log(usage + _LEAST_USAGE), _USAGE_DECIMALS)
    priority[:, 0] = -np.inf
    ranking = np.lexsort([np.round(costs, _COST_DECIMALS), priority], axis=1)
    return np.sort(ranking[:, :most], axis=1)


def split_r_hat(values: Float[np.ndarray, "ladders draws"]) -> float:
    """Gelman and Rubin's ratio, over the halves of each ladder."""
    half = values.shape[1] // 2
    parts = np.concatenate([values[:, :half], values[:, half : 2 * half]])
    within = parts.var(axis=1, ddof=1).mean()
    between = parts.mean(axis=1).var(ddof=1)
    pooled = (half - 1) / half * within + between
    return float(np.sqrt((pooled + _LEAST_VARIANCE) / (within + _LEAST_VARIANCE)))
