"""What a network holds, as plain data. Variables go by their position."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from aldag_jax.data.level_sets import Levels
from aldag_jax.data.notes import Note
from aldag_jax.data.values import Name
from aldag_jax.data.variables import Variable

Figures = Float[np.ndarray, "variables variables"]
Flags = Bool[np.ndarray, "variables variables"]


class Links(NamedTuple):
    """Symmetric tables. A figure that is unknown is NaN."""

    log_bayes_factor: Figures
    probability: Figures
    strength: Figures
    error: Figures
    lower: Figures
    upper: Figures
    n_people: Figures
    is_signed: Flags
    is_bent: Flags
    is_skip: Flags

    @classmethod
    def unknown(cls, n_variables: int) -> "Links":
        shape = n_variables, n_variables
        return cls._make(
            np.zeros(shape, bool) if name.startswith("is_") else np.full(shape, np.nan)
            for name in cls._fields
        )

    def among(self, variables: list[int]) -> "Links":
        return Links._make(table[np.ix_(variables, variables)] for table in self)


class Side(NamedTuple):
    """A link's strength among those with some answers, times the sign of the whole link."""

    levels: Levels
    strength: float
    lower: float
    upper: float
    n_people: float


class Moderation(NamedTuple):
    first: int
    second: int
    moderator: int
    kind: str
    probability: float
    log_bayes_factor: float
    sign: int  # of the whole link; 0 if it has none
    weak: Side
    strong: Side


@dataclass(frozen=True, eq=False)
class NetworkParts:
    variables: tuple[Variable, ...]
    present: tuple[Levels, ...]  # the answers that anyone gave
    tiers: Int[np.ndarray, " variables"]
    links: Links
    moderations: tuple[Moderation, ...]  # the most probable first
    n_people: float
    size: float  # the sum of the weights: the effective size, under a survey design
    notes: tuple[Note, ...]
    seed: int
    versions: tuple[tuple[str, str], ...]

    @property
    def names(self) -> list[Name]:
        return [variable.name for variable in self.variables]

    @property
    def has_tiers(self) -> bool:
        return bool(np.ptp(self.tiers))

    @functools.cached_property
    def matrix(self) -> Figures:
        return np.nan_to_num(self.links.probability * self.links.strength)

    def in_order(self, one: int, other: int) -> tuple[int, int]:
        """The earlier tier first, or else the earlier column."""
        first, second = sorted((one, other), key=lambda at: (self.tiers[at], at))
        return first, second
