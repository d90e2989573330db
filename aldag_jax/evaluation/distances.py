"""How far apart two models of the same variables are."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from aldag_jax.data.values import Level, Name
from aldag_jax.errors import AldagError, listing
from aldag_jax.markup import frame_html
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of


@dataclass(frozen=True)
class Distance:
    shd: int  # pairs of variables whose edge is in one model only, or is reversed
    label_agreement: float  # the share of common edges with the same label; NaN if there are none
    staging_agreement: Mapping[Name, float]  # the Rand index, over both models' parents together
    kendall_tau: int  # pairs of variables in opposite orders

    def _repr_html_(self) -> str:
        rows = [(name, value) for name, value in vars(self).items() if name != "staging_agreement"]
        rows += [(f"staging_agreement of {name}", x) for name, x in self.staging_agreement.items()]
        return frame_html(pd.DataFrame(rows, columns=["measure", "value"]))


def distance(first: Aldag, second: Aldag) -> Distance:
    """Structural Hamming distance, label and staging agreement, and Kendall tau distance."""
    mine, theirs = (
        {(a, b): label for a, b, label, _ in labelled_edges(m)} for m in (first, second)
    )
    levels, others = first.levels, second.levels
    differing = [
        name
        for name in {**levels, **others}
        if set(levels.get(name, ())) != set(others.get(name, ()))
    ]
    if differing:
        raise AldagError(
            f"The models differ in {listing(differing)}. Give them the same variables and levels."
        )
    common = mine.keys() & theirs.keys()
    return Distance(
        len({frozenset(edge) for edge in mine.keys() ^ theirs.keys()}),
        sum(mine[edge] == theirs[edge] for edge in common) / len(common) if common else math.nan,
        {name: _rand_index(first, second, name) for name in first.order},
        kendall_tau(first, second),
    )


def kendall_tau(first: Aldag, second: Aldag) -> int:
    place = {name: at for at, name in enumerate(second.order)}
    return sum(place[a] > place[b] for a, b in itertools.combinations(first.order, 2))


def _levels_that_count(model: Aldag, child: Name) -> dict[Name, list[Level]]:
    """Those of each parent that were not set aside."""
    network = network_of(model)
    family = network.families[network.position(child)]
    parents = (network.variables[parent] for parent in family.parents)
    return {p.name: [p.levels[x] for x in own] for p, own in zip(parents, family.present)}


def _rand_index(first: Aldag, second: Aldag, child: Name) -> float:
    mine, theirs = _levels_that_count(first, child), _levels_that_count(second, child)
    shared = {p: [x for x in mine[p] if x in theirs[p]] for p in mine if p in theirs}
    if not all(shared.values()):  # no situation is staged by both
        return math.nan
    both = _stages_by_context(first, child, shared).T @ _stages_by_context(second, child, shared)

    def pairs(sizes: np.ndarray) -> float:
        return float((sizes * (sizes - 1)).sum() / 2)

    disputed = pairs(both.sum(axis=0)) + pairs(both.sum(axis=1)) - 2 * pairs(both)
    return 1 - disputed / max(1, pairs(both.sum()))


def _stages_by_context(
    model: Aldag, child: Name, shared: Mapping[Name, Sequence[Level]]
) -> Float[np.ndarray, "contexts stages"]:
    """How many situations of each stage have each configuration of the shared parents."""
    network, parents = network_of(model), model.parents[child]
    family, levels = network.families[network.position(child)], _levels_that_count(model, child)
    stages = family.core(family.stages)
    for parent in shared:
        aligned = [levels[parent].index(level) for level in shared[parent]]
        stages = stages.take(aligned, axis=parents.index(parent))
    stages = np.moveaxis(stages, [parents.index(parent) for parent in shared], range(len(shared)))
    contexts = stages.reshape(math.prod(stages.shape[: len(shared)]), -1)
    return np.array([np.bincount(row, minlength=stages.max() + 1) for row in contexts], float)
