"""Models drawn from a posterior, held as arrays: the stagings of each family that was drawn."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.variables import Variable
from aldag_jax.model.level_sets import Box
from aldag_jax.model.network import Family, Network
from aldag_jax.model.scores import centred_prior

_SMALLEST_SHARE = 1e-30  # so that no drawn model finds any evidence impossible


@dataclass(frozen=True, eq=False)
class Group:
    """Stagings of one family in one table. A stage is named after its first situation.

    The stages may ignore a parent. Situations that were set aside share one.
    """

    child: int
    parents: tuple[int, ...]
    counts: Float[np.ndarray, "*parents levels"]
    draws: Int[np.ndarray, " stagings"]
    stages: Int[np.ndarray, "stagings situations"]

    def pooled(
        self, sample_size: float, most: int | None = None
    ) -> tuple[Int[np.ndarray, "stagings situations"], Float[np.ndarray, "stages levels"]]:
        """Each situation's row in a list of all the stages, and their Dirichlet posteriors."""
        stages, cells = self.stages[:most], self.counts.reshape(self.stages.shape[1], -1)
        numbers = (stages == np.arange(stages.shape[1])).cumsum(dtype=np.int32) - 1
        rows = np.take_along_axis(numbers.reshape(stages.shape), stages, axis=1)
        totals = [np.bincount(rows.ravel(), np.tile(level, len(stages))) for level in cells.T]
        return rows, np.column_stack(totals) + centred_prior(cells.sum(axis=0), sample_size)


@dataclass(frozen=True, eq=False)
class Draws:
    variables: tuple[Variable, ...]
    present: Box  # each variable's levels that have rows
    sample_size: float
    seed: int
    orders: Int[np.ndarray, "draws variables"]
    groups: tuple[Group, ...]

    def __len__(self) -> int:
        return len(self.orders)

    @functools.cached_property
    def places(self) -> Int[np.ndarray, "2 draws variables"]:
        """Each variable's group in each draw, and its staging there."""
        result = np.full((2, *self.orders.shape), -1)
        for at, group in enumerate(self.groups):
            result[0, group.draws, group.child] = at
            result[1, group.draws, group.child] = np.arange(len(group.draws))
        return result

    @functools.cached_property
    def pooled(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [group.pooled(self.sample_size) for group in self.groups]

    @functools.cached_property
    def means(self) -> list[Float[np.ndarray, "stages levels"]]:
        """By group, what each stage predicts."""
        return [alphas / alphas.sum(axis=1, keepdims=True) for _, alphas in self.pooled]

    @functools.cached_property
    def drawn(self) -> list[Float[np.ndarray, "stages levels"]]:
        """By group, a draw of each stage's probabilities."""
        rng = np.random.default_rng([self.seed, 1])
        gammas = (rng.standard_gamma(alphas).clip(_SMALLEST_SHARE) for _, alphas in self.pooled)
        return [own / own.sum(axis=1, keepdims=True) for own in gammas]

    def parents(self, draw: int) -> list[tuple[int, ...]]:
        return [self.groups[at].parents for at in self.places[0, draw].tolist()]

    def table(
        self, probabilities: Sequence[np.ndarray], draw: int, variable: int
    ) -> Float[np.ndarray, "*parents levels"]:
        at, staging = self.places[:, draw, variable].tolist()
        return probabilities[at][self.pooled[at][0][staging]].reshape(self.groups[at].counts.shape)

    def core(self, group: Group, stages: np.ndarray | None = None) -> Int[np.ndarray, "..."]:
        """The stagings with an axis for each parent, less the levels that were set aside."""
        result = (group.stages if stages is None else stages).reshape(-1, *group.counts.shape[:-1])
        for axis, parent in enumerate(group.parents, 1):
            if len(self.present[parent]) < result.shape[axis]:
                result = result.take(self.present[parent], axis)
        return result

    def network(self, draw: int) -> Network:
        """One draw with the probabilities that it predicts, to sample from."""
        families = []
        for at, staging in self.places[:, draw].T.tolist():
            group, rows = self.groups[at], self.pooled[at][0][staging]
            stages, fitted = rows.reshape(group.counts.shape[:-1]), self.means[at]
            families.append(Family(group.parents, stages, group.counts, fitted))
        return Network(self.variables, tuple(self.orders[draw].tolist()), tuple(families))


def named_by_first(
    stages: Int[np.ndarray, "stagings situations"],
) -> Int[np.ndarray, "stagings situations"]:
    """For stages that are numbered from 0 to at most the number of situations."""
    n, width = stages.shape
    names = stages + np.arange(0, n * (width + 1), width + 1)[:, None]
    first = np.full(n * (width + 1), width, np.int16)
    np.minimum.at(first, names.ravel(), np.tile(np.arange(width, dtype=np.int16), n))
    return first[names]
