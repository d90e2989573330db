"""The parts of a model, as plain immutable data. Variables go by their column position."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from aldag_jax.data.values import Name, position_of
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError
from aldag_jax.model.labels import edge_label
from aldag_jax.model.scores import centred_prior

DEFAULT_SMOOTHING = 0.5


@dataclass(frozen=True, eq=False)
class Family:
    """Parents are in column order, and stages are numbered from 0 as they first occur."""

    parents: tuple[int, ...]
    stages: Int[np.ndarray, "*parents"]
    counts: Float[np.ndarray, "*parents levels"]
    fitted: Float[np.ndarray, "stages levels"] | None = None  # used in place of the counts
    kind: str | None = None  # "table", "tree" or "merge", under the Bayes score
    # For each parent, or else empty: the levels that the search left out. They share one stage.
    set_aside: tuple[tuple[int, ...], ...] = ()
    answered: Float[np.ndarray, "*parents levels"] | None = None  # if `counts` has filled cells

    def __post_init__(self) -> None:
        for array in (self.stages, self.counts, self.fitted, self.answered):
            if array is not None:
                array.flags.writeable = False

    @property
    def seen(self) -> Float[np.ndarray, "*parents levels"]:
        """The counts of the rows that answered the whole family."""
        return self.counts if self.answered is None else self.answered

    @functools.cached_property
    def stage_counts(self) -> Float[np.ndarray, "stages levels"]:
        return self._by_stage(self.counts)

    @property
    def seen_by_stage(self) -> Float[np.ndarray, "stages levels"]:
        return self._by_stage(self.seen)

    def _by_stage(self, counts: np.ndarray) -> Float[np.ndarray, "stages levels"]:
        totals = np.zeros((self.stages.max() + 1, counts.shape[-1]))
        np.add.at(totals, self.stages.ravel(), counts.reshape(self.stages.size, -1))
        return totals

    @property
    def margin(self) -> Float[np.ndarray, " levels"]:
        return self.counts.reshape(self.stages.size, -1).sum(axis=0)

    @functools.cached_property
    def present(self) -> tuple[tuple[int, ...], ...]:
        """For each parent, the levels that were not set aside."""
        pairs = zip(self.stages.shape, self.set_aside or [()] * len(self.parents))
        return tuple(tuple(x for x in range(n) if x not in aside) for n, aside in pairs)

    def core(self, array: np.ndarray) -> np.ndarray:
        """An array by situation, without those that were set aside."""
        return array[np.ix_(*self.present)] if self.set_aside else array

    @property
    def n_parameters(self) -> int:
        n_levels = np.count_nonzero(self.margin) if self.kind else self.counts.shape[-1]
        return (len(self.stage_counts) - bool(self.set_aside)) * (int(n_levels) - 1)

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(
            str(edge_label(self.core(self.stages), axis)) for axis in range(len(self.parents))
        )

    def probabilities(self, smoothing: float | np.ndarray) -> Float[np.ndarray, "stages levels"]:
        if self.fitted is not None:
            return self.fitted
        counts = self.stage_counts + smoothing
        counts[counts.sum(axis=1) == 0] = 1  # nothing is known of this stage
        return counts / counts.sum(axis=1, keepdims=True)


def renumbered(stages: np.ndarray) -> Int[np.ndarray, "*parents"]:
    number: dict[Any, int] = {}
    flat = [number.setdefault(stage, len(number)) for stage in stages.ravel().tolist()]
    return np.array(flat).reshape(stages.shape)


def widened(
    stages: Int[np.ndarray, " situations"], kept: Sequence[Bool[np.ndarray, " levels"]]
) -> tuple[Int[np.ndarray, "..."], tuple[tuple[int, ...], ...]]:
    """Stages over the kept levels as stages over all, and the levels that were set aside."""
    if all(own.all() for own in kept):
        return stages, ()
    result = np.full([len(own) for own in kept], -1)
    result[np.ix_(*kept)] = stages.reshape([own.sum() for own in kept])
    return renumbered(result), tuple(tuple(np.flatnonzero(~own).tolist()) for own in kept)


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
    smoothing: float | None = DEFAULT_SMOOTHING  # None for the Bayes score's prior
    search: Search | None = None
    fit: Fit | None = None
    notes: tuple[str, ...] = ()
    sample_size: float = 1.0  # the strength of that prior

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
        return np.asarray(self.families[variable].seen.any(axis=-1) | (self.n_rows == 0))

    def stage_probabilities(self, variable: int) -> Float[np.ndarray, "stages levels"]:
        family = self.families[variable]
        if self.smoothing is None:
            return family.probabilities(centred_prior(family.margin, self.sample_size))
        return family.probabilities(self.smoothing)

    @functools.cached_property
    def tables(self) -> tuple[Float[np.ndarray, "..."], ...]:
        """Each variable's conditional probabilities, with axes for its parents and then itself."""
        if not self.has_probabilities:
            raise AldagError(
                "This model has a structure but no probabilities. Pass data to to_aldag, or to fit."
            )
        return tuple(self.stage_probabilities(v)[f.stages] for v, f in enumerate(self.families))
