"""A Dataset as the network sees it: answers, gaps, who was asked, and how rows count."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from aldag_jax.data.dataset import Dataset, Design
from aldag_jax.data.level_sets import Levels
from aldag_jax.data.notes import Notes, about
from aldag_jax.data.variables import NOT_ASKED, Variable
from aldag_jax.errors import AldagError
from aldag_jax.kernels.processes import Cluster

MOST_UNORDERED_LEVELS = 16  # a pair's information grows as the fourth power of this
_POOLED = (
    f"Pooled the rarest levels of {{}}, to leave {MOST_UNORDERED_LEVELS}. "
    "Use recode to choose the groups."
)

Rows = Bool[np.ndarray, " rows"]


@dataclass(frozen=True)
class Responses:
    variables: tuple[Variable, ...]
    codes: tuple[Int[np.ndarray, " rows"], ...]  # −1 for a gap, and where it was not asked
    is_skipped: tuple[Rows | None, ...]  # None for a variable that everyone was asked
    present: tuple[Levels, ...]  # the answers that anyone gave
    pools: tuple[Levels, ...]  # the levels of each variable that count as one
    weights: Float[np.ndarray, " rows"]
    are_frequencies: bool  # or else each row is one person, whatever its weight
    design: Design | None
    cluster: Cluster

    @classmethod
    def of(cls, data: Dataset, notes: Notes) -> "Responses":
        if data.cluster.size > 1 and data.cluster.any(data.has_gaps):
            raise AldagError(
                "Gaps need all the rows in one process. Read without distributed, or with "
                "missing='drop'."
            )
        codes, is_skipped = zip(*map(_without_skips, data.variables, data.codes))
        present = tuple(map(_present_levels, data.variables, data.margins))
        pools = tuple(map(_rarest_levels, data.variables, data.margins, present))
        for variable, pool in zip(data.variables, pools):
            if pool:
                notes.append(about(variable.name, _POOLED, f"{len(pool)} levels"))
        weights = np.ones(len(codes[0])) if data.weights is None else data.weights
        are_frequencies = data.n_respondents is None
        return cls(
            data.variables,
            codes,
            is_skipped,
            present,
            pools,
            weights,
            are_frequencies,
            data.design,
            data.cluster,
        )

    @property
    def people(self) -> Float[np.ndarray, " rows"]:
        return self.weights if self.are_frequencies else np.ones(len(self.weights))

    def total(self, values: np.ndarray | float) -> np.ndarray:
        """Added up over the processes."""
        return self.cluster.total(np.ravel(values).astype(float)).reshape(np.shape(values))

    def asked_all(self, variables: Sequence[int]) -> Rows:
        is_asked = np.ones(len(self.weights), bool)
        for variable in variables:
            if (is_skipped := self.is_skipped[variable]) is not None:
                is_asked &= ~is_skipped
        return is_asked

    def with_skips_as_gaps(self, gate: int) -> "Responses":
        """The blanks that this variable's answers made become gaps like any other."""
        name = self.variables[gate].name
        variables, is_skipped = list(self.variables), list(self.is_skipped)
        for at, variable in enumerate(self.variables):
            others = tuple(skip for skip in variable.skips if skip.gate != name)
            if (was_skipped := is_skipped[at]) is None or others == variable.skips:
                continue
            answers = [x for skip in variable.skips if skip.gate == name for x in skip.answers]
            levels = [self.variables[gate].levels.index(answer) for answer in answers]
            still_skipped = was_skipped & ~np.isin(self.codes[gate], levels)
            is_skipped[at] = still_skipped if still_skipped.any() else None
            variables[at] = dataclasses.replace(variable, skips=others)
        return dataclasses.replace(self, variables=tuple(variables), is_skipped=tuple(is_skipped))


def _without_skips(variable: Variable, codes: np.ndarray) -> tuple[np.ndarray, Rows | None]:
    if NOT_ASKED not in variable.levels:
        return codes, None
    is_skipped = codes == variable.levels.index(NOT_ASKED)
    return np.where(is_skipped, -1, codes), is_skipped


def _present_levels(variable: Variable, counts: Float[np.ndarray, " levels"]) -> Levels:
    return tuple(at for at in np.flatnonzero(counts).tolist() if variable.levels[at] != NOT_ASKED)


def _rarest_levels(
    variable: Variable, counts: Float[np.ndarray, " levels"], present: Levels
) -> Levels:
    if variable.ordered or len(present) <= MOST_UNORDERED_LEVELS:
        return ()
    commonest_first = sorted(present, key=lambda level: -counts[level])
    return tuple(sorted(commonest_first[MOST_UNORDERED_LEVELS - 1 :]))
