"""Which rows count, and for how much: weights and missing cells."""

import functools
import math
import warnings

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.data.cleaning import mark_missing, recognise_types
from aldag_jax.data.table import Column
from aldag_jax.data.values import is_number, loose_key
from aldag_jax.data.variables import DEFAULT_NA_VALUES
from aldag_jax.errors import AldagError, AldagWarning, plural
from aldag_jax.kernels.cluster import Cluster

_MANY_DROPPED = 0.1
_LARGEST_TOTAL = 2.0**52


def read_weights(
    column: Column, decimal: str | None, ignored: Bool[np.ndarray, " rows"] | None = None
) -> Float[np.ndarray, " rows"]:
    mark_missing(column, DEFAULT_NA_VALUES)
    column.untyped = True
    recognise_types(column, decimal)
    numbers = [key if is_number(key) else math.nan for key in map(loose_key, column.values)]
    weights = np.array([*numbers, math.nan], float)[column.codes]
    if ignored is not None:
        weights[ignored] = 0
    wrong = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if len(wrong):
        code = column.codes[wrong[0]]
        found = "missing" if code < 0 else repr(column.values[code])
        raise AldagError(
            f"The weight in column {column.name!r} is {found} in data row {wrong[0] + 1}. "
            "Every row needs a weight that is a number of at least 0."
        )
    if weights.sum() > _LARGEST_TOTAL:
        raise AldagError(f"The weights in {column.name!r} sum to over 2^52. Scale them down.")
    return weights


def blank_rows(columns: list[Column]) -> Bool[np.ndarray, " rows"] | None:
    """The rows with no value in any column, or None if there are none."""
    if any(column.codes.min(initial=0) >= 0 for column in columns):
        return None
    return functools.reduce(np.logical_and, (column.codes < 0 for column in columns))


def incomplete_rows(
    columns: list[Column], n_missing: list[int], missing: str, cluster: Cluster, notes: list[str]
) -> Bool[np.ndarray, " rows"] | None:
    """The rows to drop under the policy `missing`, or None."""
    affected = sorted(((n, c) for n, c in zip(n_missing, columns) if n), key=lambda x: -x[0])
    if not affected:
        return None
    by_column = ", ".join(f"{column.name!r} ({count:,})" for count, column in affected[:8])
    by_column += f" and {len(affected) - 8} more columns" if len(affected) > 8 else ""
    if missing == "level":
        notes.append(f"Missing cells form the level '(missing)' in {by_column}.")
        return None
    if missing == "error":
        raise AldagError(
            f"Cells are missing in {by_column}. Fill them in, or set missing to 'drop' or 'level'."
        )
    rows = functools.reduce(np.logical_or, (column.codes < 0 for _, column in affected))
    n_dropped, n_rows = cluster.total(np.array([rows.sum(), len(rows)])).tolist()
    remedy = "Set missing='level' to keep them, or leave such columns out with columns."
    if n_dropped == n_rows:
        raise AldagError(f"Every row has a missing cell: {by_column}. {remedy}")
    notes.append(
        f"Dropped {n_dropped:,} of {plural(n_rows, 'row')} ({n_dropped / n_rows:.0%}) for missing "
        f"cells in {by_column}. {remedy}"
    )
    if n_dropped > _MANY_DROPPED * n_rows:
        warnings.warn(notes[-1], AldagWarning, stacklevel=4)
    return rows
