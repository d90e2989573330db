"""What differs between the groups of one variable: others' answers, and the links among them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aldag_jax.data.values import Level, label_index
from aldag_jax.data.variables import Variable
from aldag_jax.model.arcs import Arc
from aldag_jax.model.draws import Draws
from aldag_jax.model.reading.finding import SURE, Finding
from aldag_jax.model.reading.links import Measured, Measures, mean_effect
from aldag_jax.model.reading.strengths import Z_95, Effect, pooled

COLUMNS = ("variable", "parent", "differs", "difference", "lower", "upper")


def effects_by_group(measured: Sequence[Measured], n_groups: int) -> list[Effect]:
    weights = [len(own.draws) for own in measured]
    return [pooled([_in_group(own, at) for own in measured], weights) for at in range(n_groups)]


def _in_group(measured: Measured, group: int) -> Effect:
    """A family without the groups among its parents has one effect for them all."""
    overall, *by_group = measured.effects
    return by_group[group] if by_group else overall


def difference_table(
    draws: Draws,
    measures: Measures,
    by: int,
    links: Mapping[Arc, Sequence[Effect]],
    findings: Sequence[Finding],
) -> pd.DataFrame:
    """`links` have their effect in each group."""
    names, groups = [variable.name for variable in draws.variables], draws.variables[by]
    rows: list[list[Any]] = []
    for child in (at for at in range(len(names)) if at != by):
        measured = measures.get((by, child), ())
        differs = sum(len(own.draws) for own in measured) / len(draws) >= SURE
        figures = [0.0, 0.0, 0.0]
        if measured:
            effect = mean_effect(measured)
            figures = [effect.strength, *effect.bounds]
        rows.append([names[child], None, differs, *figures, *[np.nan] * len(groups.levels)])
    differing = {
        frozenset((own.variable, own.parent)) for own in findings if groups.name in own.context
    }
    for (parent, child), effects in links.items():
        strengths = [own.strength for own in effects]
        differs = {names[parent], names[child]} in differing
        figures = _difference(measures[parent, child], strengths)
        rows.append([names[child], names[parent], differs, *figures, *strengths])
    table = pd.DataFrame(rows, columns=label_index([*COLUMNS, *_headings(groups)]), dtype=object)
    types = dict.fromkeys(table.columns[COLUMNS.index("difference") :], float)
    return table.astype(types | {"differs": bool})


def _difference(measured: Sequence[Measured], strengths: Sequence[float]) -> list[float]:
    """Of the strongest group from the weakest, with bounds. A lower one below 0 leaves it open."""
    weakest, strongest = int(np.argmin(strengths)), int(np.argmax(strengths))
    difference = strengths[strongest] - strengths[weakest]
    variances = []
    for own in measured:
        low, high = _in_group(own, weakest), _in_group(own, strongest)
        within = 0.0 if low is high else low.variance + high.variance
        variances.append(within + (high.strength - low.strength - difference) ** 2)
    margin = Z_95 * np.average(variances, weights=[len(own.draws) for own in measured]) ** 0.5
    return [difference, max(-1.0, difference - margin), min(1.0, difference + margin)]


def _headings(groups: Variable) -> Sequence[Level]:
    """Social class has levels named lower and upper, as two of the columns are."""
    if set(groups.levels) & set(COLUMNS):
        return [f"{groups.name} = {level}" for level in groups.levels]
    return groups.levels
