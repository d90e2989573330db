"""Each edge's probability, labels, strength and sign, from the draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from aldag_jax.data.values import label_index
from aldag_jax.data.variables import Variable
from aldag_jax.model.arcs import Arc
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.labels import LABELS, label_numbers
from aldag_jax.model.laws.law import ByStage, means_of
from aldag_jax.model.reading.finding import SURE

LIKELY = 0.5  # a link is drawn from this probability
DECIDED = 0.8  # and has an arrowhead if one direction has this share of it
SHARE_DIGITS = 9  # sums of shares of the draws are rounded before they meet a threshold
_STAGINGS_FOR_STRENGTH = 6  # of each group; more would hardly move a mean over the groups
_MOST_AGAINST = 0.15  # the share of a trend that may run the other way
_TINY = 1e-300  # in place of no rows, as a divisor


class _Effect(NamedTuple):
    """What a parent does to its child. Rises are of the child's mean place on its scale."""

    strength: float
    by_context: Float[np.ndarray, "2"]  # the sum of the contexts' rises, and that of their falls
    by_step: Float[np.ndarray, " steps"]  # the rise from each of the parent's levels to the next


def arcs_by_draw(draws: Draws) -> Bool[np.ndarray, "draws parents children"]:
    """After edges have vanished."""
    result = np.zeros((len(draws), len(draws.variables), len(draws.variables)), bool)
    for group in draws.groups:
        for axis, parent in enumerate(group.parents, 1):
            varies = np.diff(group.grids, axis=axis).reshape(len(group.stages), -1).any(axis=1)
            result[group.draws, parent, group.child] = varies
    return result


def edge_table(draws: Draws) -> pd.DataFrame:
    counts, effects = _tallies(draws)
    totals = {arc: int(own.sum()) for arc, own in counts.items()}
    links = {arc: total + totals.get(arc[::-1], 0) for arc, total in totals.items()}
    arcs = sorted(counts, key=lambda arc: (-links[arc], sorted(arc), -totals[arc], arc))
    variables, n = draws.variables, len(draws)
    numbers = {
        "probability": [totals[arc] / n for arc in arcs],
        "link": [links[arc] / n for arc in arcs],
        **{label: [counts[arc][at] / n for arc in arcs] for at, label in enumerate(LABELS)},
        "strength": [effects[arc].strength for arc in arcs],
        "sign": [_sign([variables[at] for at in arc], effects[arc]) for arc in arcs],
    }
    return pd.DataFrame(
        {
            "parent": label_index(variables[parent].name for parent, _ in arcs),
            "child": label_index(variables[child].name for _, child in arcs),
            **{name: np.array(values, float) for name, values in numbers.items()},
        }
    )


def _tallies(draws: Draws) -> tuple[dict[Arc, Int[np.ndarray, " labels"]], dict[Arc, _Effect]]:
    """For each edge, the draws with each label, and its mean effect in them."""
    counts: dict[Arc, np.ndarray] = {}
    samples: list[Group] = []  # a few of each group's draws that have an edge
    uses: dict[Arc, list[tuple[int, int, int]]] = {}  # the sample, the axis, and the draws
    for group in draws.groups:
        last = None
        for axis, parent in enumerate(group.parents):
            labels = label_numbers(group.grids, axis)[group.staging_of]
            if not len(having := np.flatnonzero(labels >= 0)):
                continue
            arc, few = (parent, group.child), having[:_STAGINGS_FOR_STRENGTH].tolist()
            counts[arc] = counts.get(arc, 0) + np.bincount(labels[having], minlength=len(LABELS))
            if few != last:
                samples.append(group.only(np.array(last := few)))
            uses.setdefault(arc, []).append((len(samples) - 1, axis, len(having)))
    means, effects = means_of(samples, draws.prior), {}
    for arc, own in uses.items():
        found = [_effect(draws.variables, samples[at], means[at], axis) for at, axis, _ in own]
        weights = [n_draws for *_, n_draws in own]
        effects[arc] = _Effect._make(np.dot(weights, part) / sum(weights) for part in zip(*found))
    return counts, effects


def _effect(variables: Sequence[Variable], group: Group, means: ByStage, axis: int) -> _Effect:
    child, parent = variables[group.child], variables[group.parents[axis]]
    n_levels, n_stagings = group.shape[axis], len(group.stages)
    shares = means[group.rows.reshape(n_stagings, *group.shape)]
    shares = np.moveaxis(shares, axis + 1, 0).reshape(n_levels, n_stagings, -1, means.shape[1])
    sizes = np.moveaxis(group.counts.sum(axis=-1), axis, 0).reshape(n_levels, -1)

    # Two rows are drawn from one context, and differ in this parent.
    first, second = np.triu_indices(n_levels, 1)
    pairs = sizes[first] * sizes[second] / sizes.sum(axis=0).clip(_TINY)
    gaps = [
        np.abs(shares[a] - shares[b]).sum(axis=2).mean(axis=0) / 2 for a, b in zip(first, second)
    ]
    strength = (pairs * gaps).sum() / max(pairs.sum(), _TINY)

    answers = shares[..., : child.n_points]
    places = (answers @ np.arange(child.n_points) / answers.sum(axis=3)).mean(axis=1)
    on_scale = second < parent.n_points
    rises = pairs * (places[second] - places[first]) * on_scale[:, None]
    by_context = rises.sum(axis=0)
    by_step = rises[on_scale & (second == first + 1)].sum(axis=1)
    return _Effect(
        strength, np.array([by_context.clip(0).sum(), by_context.clip(max=0).sum()]), by_step
    )


def _sign(ends: Sequence[Variable], effect: _Effect) -> float:
    if not all(variable.ordered or variable.n_points == 2 for variable in ends):
        return np.nan
    sign = np.sign(effect.by_context.sum())
    is_monotone = all(
        np.abs(rises[rises * sign < 0]).sum() <= _MOST_AGAINST * np.abs(rises).sum()
        for rises in (effect.by_context, effect.by_step)
    )
    return float(sign) if sign and is_monotone else np.nan


def link_table(edges: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair, in its likelier direction.

    Its label is `total` unless it surely has another, and then it is the likeliest of those.
    """
    pairs = pd.factorize(pd.Series(map(frozenset, zip(edges.parent, edges.child)), dtype=object))[0]
    is_first = ~pd.Series(pairs).duplicated().to_numpy()
    links = edges[is_first]
    support = np.bincount(pairs, edges.probability - edges.total, len(links))[pairs[is_first]]
    shares = links[list(LABELS)].to_numpy()
    chosen = np.where(support.round(SHARE_DIGITS) >= SURE, 1 + shares[:, 1:].argmax(axis=1), 0)
    links = links.assign(
        direction=links.probability / links.link,
        label=np.array(LABELS)[chosen],
        label_share=shares[np.arange(len(links)), chosen] / links.probability,
    )
    order = np.lexsort([-links.strength, -links.link.round(1)])
    return links.iloc[order].reset_index(drop=True)
