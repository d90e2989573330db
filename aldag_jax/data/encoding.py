"""New data, prepared as a model's training data was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source, load_table
from aldag_jax.data.preparation.cleaning import mark_missing, recognise_types
from aldag_jax.data.preparation.weights import read_weights
from aldag_jax.data.table import Column, FileOptions, Table
from aldag_jax.data.values import Matcher, Name, clean, position_of
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError, listing, one_of


class Encoded(NamedTuple):
    codes: Int[np.ndarray, "variables rows"]  # -1 for a missing cell or an absent column
    index: pd.Index
    weights: Float[np.ndarray, " rows"] | None


def encode(
    variables: Sequence[Variable],
    source: Source | Dataset | Table,
    unseen: str = "error",
    *,
    ignore: int | None = None,
    weights: Name | None = None,
) -> Encoded:
    """Each row as positions among the variables' levels. `ignore` is a variable to leave blank."""
    one_of("value of unseen", unseen, ("error", "missing"))
    row_weights = source.weights if isinstance(source, Dataset) else None
    table = _as_table(source, [n for v in variables for n in (v.name, v.old_name)], weights)
    names = [column.name for column in table.columns]
    if weights is not None:
        column = table.columns[position_of("weights column", weights, names)]
        row_weights = read_weights(column, table.decimal)
    matcher = Matcher(names)
    places = [matcher.find(variable.name) for variable in variables]
    places = [
        matcher.find(v.old_name) if at is None and v.old_name is not None else at
        for at, v in zip(places, variables)
    ]
    if all(place is None for place in places):
        raise AldagError(
            f"The data has none of the model's variables ({listing(v.name for v in variables)}). "
            "Give its columns those names."
        )
    codes = np.full((len(variables), len(table.index)), -1, np.int16)
    for at, (variable, place) in enumerate(zip(variables, places)):
        if place is not None and at != ignore:
            table.check_text(table.columns[place])
            codes[at] = _positions(variable, table.columns[place].checked(), table.decimal, unseen)
    return Encoded(codes, table.index, row_weights)


def _as_table(source: Source | Dataset | Table, names: list[Name], weights: Name | None) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, Dataset):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        wanted = Matcher({*names, weights} - {None})
        source = source.loc[:, [wanted.find(name) is not None for name in source.columns]]
    # What is in memory gets a result for every row.
    return load_table(source, FileOptions(tidy=not isinstance(source, pd.DataFrame | np.ndarray)))


def _positions(
    variable: Variable, column: Column, decimal: str | None, unseen: str
) -> Int[np.ndarray, " rows"]:
    missing = len(variable.levels) - 1 if variable.missing_level else -1
    if column.declared and tuple(map(clean, column.values)) == variable.levels:
        # Already prepared, as a sample is: recoding it again could move its levels.
        return np.where(column.codes < 0, missing, column.codes) if missing >= 0 else column.codes
    mark_missing(column, variable.na_values, variable.levels)
    if variable.cuts is not None or decimal == ",":
        column.untyped |= variable.cuts is not None
        recognise_types(column, decimal)
    positions = [variable.position_of_raw(value) for value in column.values]
    if None in positions and unseen == "error":
        strangers = [
            v for v, at, n in zip(column.values, positions, column.counts()) if at is None and n
        ]
        if strangers:
            raise AldagError(
                f"Column {variable.name!r} holds {listing(strangers)}, which the model has not "
                f"seen; its levels are {listing(variable.levels)}. Correct the data, or set "
                "unseen='missing'."
            )
    lookup = [missing if at is None or at < 0 else at for at in positions]
    return np.array([*lookup, missing], np.int16)[column.codes]
