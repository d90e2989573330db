"""Setting aside the levels that have no rows."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from aldag_jax.data.dataset import Dataset

Kept = Sequence[Bool[np.ndarray, " levels"]]  # by column


def observed_levels(data: Dataset) -> Kept:
    return [margin > 0 for margin in data.margins]


def only_levels(data: Dataset, kept: Kept) -> Dataset:
    variables, codes = list(data.variables), list(data.codes)
    for at, (variable, own) in enumerate(zip(data.variables, kept)):
        if not own.all():
            levels = tuple(level for level, is_kept in zip(variable.levels, own) if is_kept)
            missing_level = variable.missing_level and bool(own[-1])
            variables[at] = dataclasses.replace(
                variable, levels=levels, missing_level=missing_level
            )
            codes[at] = np.append(own.cumsum() - 1, -1).astype(codes[at].dtype)[codes[at]]
    return dataclasses.replace(data, variables=tuple(variables), codes=tuple(codes))
