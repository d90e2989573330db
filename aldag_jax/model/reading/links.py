"""Each edge's probability, labels, strength and sign, from the draws."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from aldag_jax.data.values import label_index
from aldag_jax.data.variables import Variable
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.labels import LABELS, label_numbers

_STAGINGS_FOR_STRENGTH = 6  # of each group
_MOST_AGAINST = 0.15  # the share of a trend that may run the other way


def _labelled(draws: Draws) -> Iterator[tuple[Group, int, np.ndarray]]:
    for group in draws.groups:
        stages = draws.core(group)
        for axis in range(len(group.parents)):
            yield group, axis, label_numbers(stages, axis)


def arcs_by_draw(draws: Draws) -> Bool[np.ndarray, "draws parents children"]:
    """After edges have vanished."""
    result = np.zeros((len(draws), len(draws.variables), len(draws.variables)), bool)
    for group in draws.groups:
        stages = draws.core(group)
        for axis, parent in enumerate(group.parents, 1):
            varies = np.diff(stages, axis=axis).reshape(len(stages), -1).any(axis=1)
            result[group.draws, parent, group.child] = varies
    return result


def edge_table(draws: Draws) -> pd.DataFrame:
    counts: dict[tuple[int, int], np.ndarray] = {}
    effects: dict[tuple[int, int], list[tuple[int, np.ndarray]]] = {}
    for group, axis, labels in _labelled(draws):
        if len(having := np.flatnonzero(labels >= 0)):
            arc, own = (group.parents[axis], group.child), np.bincount(labels[having], minlength=5)
            counts[arc] = counts.get(arc, 0) + own
            effect = _effect(draws, group, axis, having[:_STAGINGS_FOR_STRENGTH])
            effects.setdefault(arc, []).append((len(having), effect))
    totals = {arc: int(own.sum()) for arc, own in counts.items()}
    links = {arc: total + totals.get(arc[::-1], 0) for arc, total in totals.items()}
    means = {
        arc: sum(n * effect for n, effect in own) / totals[arc] for arc, own in effects.items()
    }
    arcs = sorted(counts, key=lambda arc: (-links[arc], sorted(arc), -totals[arc], arc))
    variables, n = draws.variables, len(draws)
    numbers = {
        "probability": [totals[arc] / n for arc in arcs],
        "link": [links[arc] / n for arc in arcs],
        **{label: [counts[arc][at] / n for arc in arcs] for at, label in enumerate(LABELS)},
        "strength": [means[arc][0] for arc in arcs],  # type: ignore[index]
        "sign": [_sign(draws, arc, means[arc]) for arc in arcs],  # type: ignore[arg-type]
    }
    return pd.DataFrame(
        {
            "parent": label_index(variables[parent].name for parent, _ in arcs),
            "child": label_index(variables[child].name for _, child in arcs),
            **{name: np.array(values, float) for name, values in numbers.items()},
        }
    )


def _effect(draws: Draws, group: Group, axis: int, stagings: np.ndarray) -> Float[np.ndarray, " n"]:
    """The strength; how much of the trend rises and falls by context; and its steps by level."""
    some = Group(group.child, group.parents, group.counts, stagings, group.stages[stagings])
    rows, alphas = some.pooled(draws.sample_size)
    shares = (alphas / alphas.sum(axis=1, keepdims=True))[
        rows.reshape(-1, *group.counts.shape[:-1])
    ]
    n_levels = group.counts.shape[axis]
    shares = np.moveaxis(shares, axis + 1, 0).reshape(n_levels, len(stagings), -1, alphas.shape[1])
    sizes = np.moveaxis(group.counts.sum(axis=-1), axis, 0).reshape(n_levels, -1)
    # Two rows are drawn from one context, and differ in this parent.
    first, second = np.triu_indices(n_levels, 1)
    pairs = sizes[first] * sizes[second] / sizes.sum(axis=0).clip(1e-300)
    gaps = np.array(
        [np.abs(shares[a] - shares[b]).sum(axis=2).mean(axis=0) / 2 for a, b in zip(first, second)]
    )
    strength = (pairs * gaps).sum() / max(pairs.sum(), 1e-300)

    child, parent = draws.variables[group.child], draws.variables[group.parents[axis]]
    answers = shares[..., : child.n_points]
    ranks = (answers @ np.arange(child.n_points) / answers.sum(axis=3)).mean(axis=1)
    rises = pairs * (ranks[second] - ranks[first]) * (second < parent.n_points)[:, None]
    by_context = rises.sum(axis=0)
    scale = [x for x in draws.present[group.parents[axis]] if x < parent.n_points]
    steps = [rises[(first == a) & (second == b)].sum() for a, b in pairwise(scale)]
    return np.array([strength, by_context.clip(0).sum(), by_context.clip(max=0).sum(), *steps])


def _is_scale(variable: Variable, present: tuple[int, ...]) -> bool:
    return variable.ordered or sum(level < variable.n_points for level in present) == 2


def _sign(draws: Draws, arc: tuple[int, int], effect: Float[np.ndarray, " n"]) -> float:
    if not all(_is_scale(draws.variables[at], draws.present[at]) for at in arc):
        return np.nan
    sign = np.sign(effect[1] + effect[2])
    is_monotone = all(
        np.abs(parts[parts * sign < 0]).sum() <= _MOST_AGAINST * np.abs(parts).sum()
        for parts in (effect[1:3], effect[3:])
    )
    return float(sign) if sign and is_monotone else np.nan


def link_table(edges: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair, in its likelier direction, with its likeliest label there."""
    pairs = pd.Series([frozenset(pair) for pair in zip(edges.parent, edges.child)], dtype=object)
    links = edges[~pairs.duplicated().to_numpy()]
    labels = links[list(LABELS)].to_numpy()
    links = links.assign(
        direction=links.probability / links.link,
        label=np.array(LABELS)[labels.argmax(axis=1)],
        label_share=labels.max(axis=1, initial=0) / links.probability,
    )
    order = np.lexsort([-links.strength, -links.link.round(1)])
    return links.iloc[order].reset_index(drop=True)
