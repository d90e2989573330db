"""Each edge's probability, labels, strength and sign, from the draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from aldag_jax.data.values import label_index
from aldag_jax.data.variables import Variable
from aldag_jax.model.arcs import Arc
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.empty_levels import core_of, restored_counts
from aldag_jax.model.labels import LABELS, label_numbers
from aldag_jax.model.laws.law import ByStage, means_of
from aldag_jax.model.reading.finding import SURE
from aldag_jax.model.skips import asked_grids, asked_levels, skipping_levels

LIKELY = 0.5  # a link is drawn from this probability
DECIDED = 0.8  # and has an arrowhead if one direction has this share of it
SHARE_DIGITS = 9  # sums of shares of the draws are rounded before they meet a threshold
_STAGINGS_FOR_STRENGTH = 6  # of each group; more would hardly move a mean over the groups
_CELLS_AT_ONCE = 2**21  # of the stagings whose means are held together: 16 MB
_MOST_AGAINST = 0.15  # the share of a trend that may run the other way
_TINY = 1e-300  # in place of no rows, as a divisor


class _Effect(NamedTuple):
    """What a parent does to its child. Rises are of the child's mean place on its scale."""

    strength: float
    by_context: Float[np.ndarray, "2"]  # the sum of the contexts' rises, and that of their falls
    by_step: Float[np.ndarray, " steps"]  # the rise from each of the parent's levels to the next


class _Sample(NamedTuple):
    """A few of a group's draws, which stand for all those that have some edges."""

    group: Group
    labels: dict[int, Int[np.ndarray, " labels"]]  # by the parent's axis, the draws with each


def arcs_by_draw(draws: Draws) -> Bool[np.ndarray, "draws parents children"]:
    """After edges have vanished."""
    result = np.zeros((len(draws), len(draws.variables), len(draws.variables)), bool)
    for group in draws.groups:
        for axis, parent in enumerate(group.parents):
            steps = np.diff(asked_grids(draws.variables, group, axis), axis=axis + 1)
            varies = steps.any(axis=tuple(range(1, steps.ndim)))
            result[group.draws, parent, group.child] = varies
    return result


def edge_table(draws: Draws) -> pd.DataFrame:
    counts, effects = _tallies(draws)
    totals = {arc: int(own.sum()) for arc, own in counts.items()}
    links = {arc: total + totals.get(arc[::-1], 0) for arc, total in totals.items()}
    arcs = sorted(counts, key=lambda arc: (-links[arc], sorted(arc), -totals[arc], arc))
    variables = draws.variables
    n = len(draws)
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
    tallies: dict[Arc, list[np.ndarray]] = {}
    found: dict[Arc, list[_Effect]] = {}
    for samples in _sample_batches(draws):
        all_means = means_of([sample.group for sample in samples], draws.prior)
        for (group, labels), means in zip(samples, all_means):
            for axis, tally in labels.items():
                arc = group.parents[axis], group.child
                tallies.setdefault(arc, []).append(tally)
                found.setdefault(arc, []).append(_effect(draws.variables, group, means, axis))
    counts = {arc: np.sum(own, axis=0) for arc, own in tallies.items()}
    effects = {}
    for arc, own in found.items():
        weights = np.sum(tallies[arc], axis=1)
        effects[arc] = _Effect._make(np.dot(weights, part) / weights.sum() for part in zip(*own))
    return counts, effects


def _sample_batches(draws: Draws) -> Iterator[list[_Sample]]:
    batch: list[_Sample] = []
    n_cells = 0
    for group in draws.groups:
        for sample in _samples(draws.variables, group):
            batch.append(sample)
            n_cells += len(sample.group.stages) * group.counts.size
        if n_cells >= _CELLS_AT_ONCE:
            yield batch
            batch = []
            n_cells = 0
    yield batch


def _samples(variables: Sequence[Variable], group: Group) -> list[_Sample]:
    """Edges that the same first draws have share a sample."""
    by_draws: dict[tuple[int, ...], dict[int, np.ndarray]] = {}
    for axis in range(len(group.parents)):
        labels = label_numbers(asked_grids(variables, group, axis), axis)[group.staging_of]
        having = np.flatnonzero(labels >= 0)
        if len(having):
            few = tuple(having[:_STAGINGS_FOR_STRENGTH].tolist())
            by_draws.setdefault(few, {})[axis] = np.bincount(labels[having], minlength=len(LABELS))
    return [_Sample(group.only(np.array(few)), own) for few, own in by_draws.items()]


def _effect(variables: Sequence[Variable], group: Group, means: ByStage, axis: int) -> _Effect:
    child, parent = variables[group.child], variables[group.parents[axis]]
    n_levels = group.shape[axis]
    n_stagings = len(group.stages)
    shares = means[group.rows.reshape(n_stagings, *group.shape)]
    shares = np.moveaxis(shares, axis + 1, 0).reshape(n_levels, n_stagings, -1, means.shape[1])
    counts = group.counts
    if not skipping_levels(parent, child):
        asked = asked_levels(variables, group)
        counts = restored_counts(core_of(counts, asked), asked, counts.shape)
    sizes = np.moveaxis(counts.sum(axis=-1), axis, 0).reshape(n_levels, -1)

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
    rise_and_fall = np.array([by_context.clip(0).sum(), by_context.clip(max=0).sum()])
    return _Effect(strength, rise_and_fall, by_step)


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
