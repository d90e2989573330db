"""The parts of a model, as plain immutable data. Variables go by their column position."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.values import Name, position_of
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError
from aldag_jax.model.labels import edge_label

DEFAULT_SMOOTHING = 0.5


@dataclass(frozen=True, eq=False)
class Family:
    """Parents are in column order, and stages are numbered from 0 as they first occur."""

    parents: tuple[int, ...]
    stages: Int[np.ndarray, "*parents"]
    counts: Float[np.ndarray, "*parents levels"]
    fitted: Float[np.ndarray, "stages levels"] | None = None  # used in place of the counts

    def __post_init__(self) -> None:
        for array in (self.stages, self.counts, self.fitted):
            if array is not None:
                array.flags.writeable = False

    @functools.cached_property
    def stage_counts(self) -> Float[np.ndarray, "stages levels"]:
        totals = np.zeros((self.stages.max() + 1, self.counts.shape[-1]))
        np.add.at(totals, self.stages.ravel(), self.counts.reshape(self.stages.size, -1))
        return totals

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(str(edge_label(self.stages, axis)) for axis in range(len(self.parents)))

    def probabilities(self, smoothing: float) -> Float[np.ndarray, "stages levels"]:
        if self.fitted is not None:
            return self.fitted
        counts = self.stage_counts + smoothing
        counts[counts.sum(axis=1) == 0] = 1  # nothing is known of this stage
        return counts / counts.sum(axis=1, keepdims=True)


def renumbered(stages: np.ndarray) -> Int[np.ndarray, "*parents"]:
    number: dict[Any, int] = {}
    flat = [number.setdefault(stage, len(number)) for stage in stages.ravel().tolist()]
    return np.array(flat).reshape(stages.shape)


def minimal_family(
    parents: Sequence[int],
    stages: Int[np.ndarray, "*parents"],
    counts: Float[np.ndarray, "*parents levels"],
) -> Family:
    """The family without the parents that its stages ignore."""
    ignored = tuple(axis for axis in range(len(parents)) if not np.diff(stages, axis=axis).any())
    kept = [parent for axis, parent in enumerate(parents) if axis not in ignored]
    stages = np.asarray(
        stages[tuple(0 if a in ignored else slice(None) for a in range(len(parents)))]
    )
    axes = np.argsort(kept).tolist()
    return Family(
        tuple(sorted(kept)),
        renumbered(stages.transpose(axes)),
        np.ascontiguousarray(counts.sum(axis=ignored).transpose([*axes, len(axes)])),
    )


@dataclass(frozen=True)
class Search:
    """How a model was found."""

    method: str  # the one that ran, never "auto"
    exhaustive: bool  # whether every order that the method allows was covered
    n_orders: int | None  # how many orders that is, for the methods that search orders
    n_tied: int | None  # how many of them share the best score
    score: float
    _options: tuple[tuple[str, Any], ...]
    _versions: tuple[tuple[str, str], ...]

    @property
    def options(self) -> Mapping[str, Any]:
        """The arguments with which `learn` repeats the search."""
        return MappingProxyType(dict(self._options))

    @property
    def versions(self) -> Mapping[str, str]:
        return MappingProxyType(dict(self._versions))


@dataclass(frozen=True)
class Fit:
    """How `fit` ended."""

    target: Name | None
    converged: bool
    n_steps: int
    log_likelihood: float  # of the rows it was given; conditional if there is a target
    n_rows: float


@dataclass(frozen=True, eq=False)
class Network:
    variables: tuple[Variable, ...]
    order: tuple[int, ...]
    families: tuple[Family, ...]
    n_rows: float = 0
    smoothing: float = DEFAULT_SMOOTHING
    search: Search | None = None
    fit: Fit | None = None
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> list[Name]:
        return [variable.name for variable in self.variables]

    @property
    def has_probabilities(self) -> bool:
        return self.n_rows > 0 or all(family.fitted is not None for family in self.families)

    def position(self, name: Name) -> int:
        return position_of("variable", name, self.names)

    def observed(self, variable: int) -> np.ndarray:
        """Which situations have rows. A model made without data has no unobserved ones."""
        return np.asarray(self.families[variable].counts.any(axis=-1) | (self.n_rows == 0))

    @functools.cached_property
    def tables(self) -> tuple[Float[np.ndarray, "..."], ...]:
        """Each variable's conditional probabilities, with axes for its parents and then itself."""
        if not self.has_probabilities:
            raise AldagError(
                "This model has a structure but no probabilities. Pass data to to_aldag, or to fit."
            )
        return tuple(f.probabilities(self.smoothing)[f.stages] for f in self.families)
