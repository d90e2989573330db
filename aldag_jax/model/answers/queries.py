"""A posterior's answer to a query, with its intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.values import Name, label_index
from aldag_jax.errors import AldagError
from aldag_jax.kernels.answers.elimination import Scope
from aldag_jax.model.answers.inference import conditions
from aldag_jax.model.answers.mixture import joint_by_draw
from aldag_jax.model.draws import Draws
from aldag_jax.model.level_sets import Levels
from aldag_jax.model.posterior_parts import Parts

_TAILS = (0.025, 0.975)


def query_table(parts: Parts, target: Name, given: Any, do: Any) -> pd.DataFrame:
    at = parts.best.position(target)
    evidence, forced = conditions(parts.best, given, do)
    variable = parts.best.variables[at]
    shares = shares_by_draw(parts.restored_draws, (at,), evidence, forced)
    frame = pd.DataFrame(summed_up(shares), label_index(variable.levels, variable.name))
    return frame.assign(
        n_rows=_n_matching(parts.rows, {at: tuple(range(len(variable.levels))), **evidence})
    )


def shares_by_draw(
    draws: Draws, kept: Scope, evidence: Mapping[int, Levels], forced: Mapping[int, Levels]
) -> Float[np.ndarray, "..."]:
    """The distribution of the last of the `kept` variables."""
    joint = joint_by_draw(draws, kept, evidence, forced)
    if not joint.sum(axis=-1).all():
        raise AldagError("The evidence in given contradicts do. Change one of them.")
    return joint / joint.sum(axis=-1, keepdims=True)


def summed_up(by_draw: Float[np.ndarray, "..."]) -> dict[str, np.ndarray]:
    mean = by_draw.mean(axis=0)
    lower, upper = np.quantile(by_draw, _TAILS, axis=0)
    columns = mean, np.minimum(lower, mean), np.maximum(upper, mean)
    return dict(zip(("probability", "lower", "upper"), map(np.ravel, columns)))


def matching_rows(rows: Dataset, evidence: Mapping[int, Levels]) -> Bool[np.ndarray, " rows"]:
    matches = np.ones(len(rows.codes[0]), bool)
    for variable, levels in evidence.items():
        matches &= np.isin(rows.codes[variable], levels)
    return matches


def _n_matching(rows: Dataset | None, evidence: Mapping[int, Levels]) -> float:
    if rows is None:
        return np.nan
    matches = matching_rows(rows, evidence)
    total = float(matches.sum() if rows.weights is None else rows.weights[matches].sum())
    return int(total) if total.is_integer() else total
