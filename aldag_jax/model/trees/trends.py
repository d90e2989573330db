"""A family that is too finely staged to list, as the trend of its child along each parent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.level_sets import Box, condition
from aldag_jax.data.values import Level
from aldag_jax.errors import plural
from aldag_jax.model.bayes_net import BayesNet

AVERAGING_NOTE = "Each trend averages over the other parents."


class Step(NamedTuple):
    """One level of a parent, or several that the model does not tell apart."""

    text: str
    n_rows: float
    probabilities: Float[np.ndarray, " levels"]


class Trend(NamedTuple):
    heading: str
    steps: tuple[Step, ...]


def trends_of(network: BayesNet, child: int) -> tuple[Trend, ...]:
    """There are none if the family is best read stage by stage."""
    family = network.families[child]
    places = family.law.trends(family.present)
    return tuple(_trend(network, child, axis, context) for axis, context in places)


def _trend(network: BayesNet, child: int, axis: int, context: Box) -> Trend:
    family = network.families[child]
    parents = [network.variables[parent] for parent in family.parents]
    parent, levels = parents[axis], context[axis]

    def by_level(array: Float[np.ndarray, "*parents"] | Int[np.ndarray, "*parents"]) -> np.ndarray:
        inside = array[np.ix_(*context)]
        return np.moveaxis(inside, axis, 0).reshape(len(levels), -1)

    stages = by_level(family.stages)
    rows = by_level(family.seen.sum(axis=-1))
    # Every level has the same weights, so that no other parent's effect shows in this trend.
    weights = _shares(rows.sum(axis=0))
    steps = []
    for group in _alike(stages):
        own = tuple(levels[at] for at in group)
        text = f"Any {parent.title}" if own == levels else condition(parent, own, levels)
        probabilities = weights @ network.stage_probabilities[child][stages[group[0]]]
        steps.append(Step(text, float(rows[group].sum()), probabilities))

    parts = zip(parents, context, family.present)
    conditions = [condition(other, own, every) for other, own, every in parts if own != every]
    where = f", when {' and '.join(conditions)}" if conditions else ""
    return Trend(f"By {parent.title}{where}", tuple(steps))


def _shares(rows: Float[np.ndarray, " others"]) -> Float[np.ndarray, " others"]:
    """Equal ones, for a context with no rows."""
    weights = rows if rows.any() else np.ones(len(rows))
    return weights / weights.sum()


def _alike(stages: Int[np.ndarray, "levels others"]) -> list[list[int]]:
    """The groups of levels that share a stage whatever the other parents are."""
    groups: dict[bytes, list[int]] = {}
    for level, own in enumerate(stages):
        groups.setdefault(own.tobytes(), []).append(level)
    return list(groups.values())


def are_averaged(trends: Sequence[Trend]) -> bool:
    """A lone parent's trend is the family's own probabilities."""
    return len(trends) > 1


def trend_lines(trends: Sequence[Trend], levels: Sequence[Level]) -> list[str]:
    """Each step has a line, with its rows and its probabilities of the child's `levels`."""
    lines = [f"Percentages of {', '.join(map(str, levels))}"]
    for trend in trends:
        lines.append(trend.heading)
        for step in trend.steps:
            rows = plural(round(step.n_rows, 1), "row")
            shares = ", ".join(f"{100 * p:.0f}" for p in step.probabilities)
            lines.append(f"  {step.text} ({rows}): {shares}")
    return [*lines, AVERAGING_NOTE] if are_averaged(trends) else lines
