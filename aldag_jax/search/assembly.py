"""From the chosen families' stages to the parts of a model."""

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.data.dataset import answered_table
from aldag_jax.model.network import Family, widened
from aldag_jax.model.scores import Bayes
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.families.scoring import bayes_kinds
from aldag_jax.search.kinds.parts.kind import Stagings
from aldag_jax.search.setup.problem import Problem


def minimal_stagings(counts: Counts, stagings: Stagings) -> Stagings:
    """Without the parents that the stages ignore, in the data's own columns, and renumbered."""
    (samples, children, parents), stages = stagings.families, stagings.stages
    n_levels = counts.by_variable(counts.n_levels, samples, parents)
    strides, starts = sets.strides(n_levels), stagings.starts
    family, situation = _situations(stagings.n_situations)
    columns = counts.by_variable(counts.columns, samples, parents).astype(np.int16)
    for axis in range(parents.shape[1]):
        stride = strides[:, axis].take(family)
        steps = situation // stride % n_levels[:, axis].take(family) * stride
        differs = stages != stages.take(np.arange(len(stages)) - steps)
        ignored = ~np.logical_or.reduceat(differs, starts)
        columns[ignored, axis], n_levels[ignored, axis] = sets.NO_VARIABLE, 1

    axes = np.argsort(columns, axis=1)
    columns, n_levels, strides = (
        np.take_along_axis(a, axes, axis=1) for a in (columns, n_levels, strides)
    )
    n_situations = sets.products(n_levels)
    family, situation = _situations(n_situations)
    source = starts.take(family)
    for axis in reversed(range(parents.shape[1])):
        situation, level = np.divmod(situation, n_levels[:, axis].take(family))
        source += level * strides[:, axis].take(family)
    names, position = stages.take(source) + starts.take(family), np.arange(len(source))
    first = np.full(len(stages), len(source))
    np.minimum.at(first, names, position)
    number = np.cumsum(first.take(names) == position).take(first.take(names))
    number -= number[np.cumsum(n_situations) - n_situations].take(family)
    families = Families(samples, counts.columns[samples, children], sets.trimmed(columns))
    return Stagings(families, n_situations, number, stagings.kinds)


def _situations(
    n_situations: sets.Index,
) -> tuple[Int[np.ndarray, " situations"], Int[np.ndarray, " situations"]]:
    """Each situation's family, and its number there."""
    family = np.repeat(np.arange(len(n_situations)), n_situations)
    return family, sets.ranges(0 * n_situations, n_situations)


def child_last_tables(
    counts: Counts, families: Families
) -> list[tuple[tuple[int, ...], Float[np.ndarray, "*parents levels"]]]:
    """Each family's parents and counts."""
    result, cells = [], counts.tables(families.samples, families.members)
    for child, row, own in zip(families.children.tolist(), families.parents.tolist(), cells):
        members = tuple(parent for parent in row if parent >= 0)
        axis = sum(parent < child for parent in members)
        axes = (*range(axis), *range(axis + 1, own.ndim), axis)
        result.append((members, np.ascontiguousarray(own.transpose(axes))))
    return result


def model_families(
    problem: Problem, stagings: Stagings, counts: Counts
) -> list[tuple[Family, ...]]:
    """Each sample's families by column. If `counts` has one sample, its rows serve them all."""
    score = problem.options.scoring
    kinds = bayes_kinds(score) if isinstance(score, Bayes) else (None,)
    samples, children, parents = stagings.families
    counted = stagings.families._replace(samples=samples * (counts.n_samples > 1))
    _, first, table = np.unique(
        sets.keys_of(
            parents,
            counts.n_variables,
            counted.samples * counts.n_variables + children,
            counts.n_samples * counts.n_variables,
        ),
        True,
        True,
    )
    tables = child_last_tables(counts, counted.rows(first))
    families: list[Family] = []
    stages, n = stagings.stages, counts.n_variables
    order = np.lexsort([children, samples])
    columns = table, samples, stagings.kinds, stagings.starts, stagings.n_situations
    for at, sample, kind, start, size in zip(*(array[order].tolist() for array in columns)):
        (members, own), flat = tables[at], stages[start : start + size]
        aside: tuple[tuple[int, ...], ...] = ()
        if problem.kept is not None:
            flat, aside = widened(flat, [problem.kept[sample][parent] for parent in members])
        unfilled = counts.datasets[sample * (counts.n_samples > 1)].unfilled
        answered = unfilled and answered_table(unfilled, (*members, len(families) % n))
        families.append(
            Family(members, flat.reshape(own.shape[:-1]), own, None, kinds[kind], aside, answered)
        )
    return [tuple(families[start : start + n]) for start in range(0, len(families), n)]
