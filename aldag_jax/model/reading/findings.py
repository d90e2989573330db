"""The asymmetries most worth reading, from the stagings that were drawn for each likely family."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from aldag_jax.data.values import Level, Name
from aldag_jax.data.variables import Variable
from aldag_jax.errors import plural
from aldag_jax.markup import frame_html, text_html
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.level_sets import Levels, as_range, condition, points, series
from aldag_jax.model.reading.contrasts import FEW_ROWS, Contrast, Contrasts

NO_FINDINGS = "No finding: no asymmetry is both probable and set against a clear effect elsewhere."
FAMILIES_PER_CHILD = 2
# By the log Bayes factor: the more the data speaks against asymmetry, the surer a finding must be.
_LEAST_PROBABILITY = {0: 0.5, -2: 0.7, -math.inf: 0.95}
_LEAST_LINK = 0.5
_LEAST_ROWS, _AMPLE_ROWS = 30, 150
_FEWEST_STAGINGS, _MOST_STAGINGS = 20, 1024
_MOST_BOXES = 30_000
_BOXES_TRIED = 8  # for each parent and kind
_MOST_PER_CHILD = 2


@dataclass(frozen=True)
class Finding:
    """Within `context`, `variable` is the same at these `levels` of `parent`.

    `str` gives it as one sentence. Gaps are between observed distributions, from 0 to 1.
    """

    variable: Name
    parent: Name
    kind: str  # "context" if the levels are all the parent's, else "partial"
    context: Mapping[Name, tuple[Level, ...]]
    levels: tuple[Level, ...]
    given: tuple[Name, ...]
    probability: float  # within this family of parents
    n_rows: float
    gap: float
    bound: float  # how large that gap could be, with 95% confidence
    gap_elsewhere: float
    _text: str = field(repr=False)
    _sides: tuple[Variable, Contrasts, Contrast, Contrast] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return text_html(self)


class Findings(tuple[Finding, ...]):
    """A tuple that shows itself as sentences, or as a table."""

    def to_frame(self) -> pd.DataFrame:
        names = [
            "variable",
            "parent",
            "kind",
            "probability",
            "n_rows",
            "gap",
            "bound",
            "gap_elsewhere",
        ]
        rows = [[*(getattr(finding, name) for name in names), str(finding)] for finding in self]
        return pd.DataFrame(rows, columns=[*names, "text"])

    def __repr__(self) -> str:
        return "\n".join(f"{at}. {finding}" for at, finding in enumerate(self, 1)) or NO_FINDINGS

    def _repr_html_(self) -> str:
        return frame_html(self.to_frame()) if self else f"<p>{NO_FINDINGS}</p>"


def likely_families(groups: Sequence[Group]) -> dict[tuple[int, tuple[int, ...]], int]:
    """Each child's most often drawn families that could hold an asymmetry, with their draws."""
    totals: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for group in groups:
        if group.stages.shape[1] > 2:
            totals[group.child, group.parents] += len(group.draws)
    result, taken = {}, Counter[int]()
    for family, n in totals.most_common():
        taken[family[0]] += 1
        if taken[family[0]] <= FAMILIES_PER_CHILD:
            result[family] = n
    return result


def find(
    draws: Draws,
    extras: Sequence[Group],
    links: Float[np.ndarray, "variables variables"],
    seen: Callable[[Group], Float[np.ndarray, "*parents levels"]],
    log_bayes_factor: float,
) -> Findings:
    """`extras` are more stagings of likely families. `seen` counts a family's observed rows."""
    by_family: dict[tuple[int, tuple[int, ...]], list[Group]] = {}
    for group in (*draws.groups, *extras):
        by_family.setdefault((group.child, group.parents), []).append(group)
    least = next(p for factor, p in _LEAST_PROBABILITY.items() if log_bayes_factor >= factor)
    ranked = []
    for (child, parents), n_draws in likely_families(draws.groups).items():
        first, *_ = own = by_family[child, parents]
        stages = np.concatenate([group.stages[group.staging_of] for group in own])
        stages = stages[:: -(-len(stages) // _MOST_STAGINGS)].reshape(-1, *first.counts.shape[:-1])
        axes = [axis for axis, parent in enumerate(parents) if links[parent, child] >= _LEAST_LINK]
        if len(stages) >= _FEWEST_STAGINGS and axes:
            present = first.present
            contrasts = Contrasts([draws.variables[p] for p in parents], seen(first), present)
            for worth, finding in _of_family(
                draws.variables[child], contrasts, stages, axes, least
            ):
                ranked.append((worth * (n_draws / len(draws)) ** 0.25, finding))
    chosen: dict[frozenset[Name], Finding] = {}
    for _, finding in sorted(ranked, key=lambda pair: -pair[0]):
        if sum(other.variable == finding.variable for other in chosen.values()) < _MOST_PER_CHILD:
            chosen.setdefault(frozenset((finding.variable, finding.parent)), finding)
    return Findings(chosen.values())


def _of_family(
    child: Variable,
    contrasts: Contrasts,
    stages: Int[np.ndarray, "..."],
    axes: Sequence[int],
    least: float,
) -> Iterator[tuple[float, Finding]]:
    most = max(3, int(_MOST_BOXES ** (1 / len(contrasts.parents))))
    choices = [_level_sets(contrasts, stages, axis, most) for axis in range(stages.ndim - 1)]
    rows = contrasts.counts.sum(axis=-1)
    for axis, own in enumerate(choices):
        rows = np.stack([rows.take(levels, axis).sum(axis) for levels in own], axis)
    for axis in axes:
        probability = _probabilities(stages, choices, axis)
        # How much of the parent's scale a statement joins: all of it, for a context.
        extent = np.array([(len(s) - 1) / (len(choices[axis][0]) - 1) for s in choices[axis]])
        extent = np.expand_dims(extent, [at for at in range(rows.ndim) if at != axis])
        promise = probability**2 * np.sqrt(rows / rows.max()) * extent**2
        promise *= (probability >= least) & (rows >= _LEAST_ROWS)
        promise.flat[0] = 0  # the whole table, where the edge would have vanished
        for of_kind in (promise * (extent == 1), promise * (extent < 1)):
            for at in np.argsort(-of_kind, axis=None, kind="stable")[:_BOXES_TRIED]:
                place = np.unravel_index(at, rows.shape)
                box = tuple(own[number] for own, number in zip(choices, place))
                here = contrasts.within(box, axis) if of_kind[place] else None
                there = here and contrasts.elsewhere(box, axis)
                if here and there and (worth := worth_reading(here, there)) > 0:
                    finding = _finding(child, contrasts, here, there, float(probability[place]))
                    yield promise[place] * worth, finding


def worth_reading(here: Contrast, there: Contrast) -> float:
    """How much larger the gap surely is elsewhere; less if the gap here could come near it."""
    if there.fewest_rows < FEW_ROWS or there.gap <= here.upper:
        return 0.0
    backing = min(1.0, there.fewest_rows / _AMPLE_ROWS)
    return backing * (there.lower - here.beyond_chance) / (1 + (here.upper / there.gap) ** 2)


def _level_sets(
    contrasts: Contrasts, stages: Int[np.ndarray, "..."], axis: int, most: int
) -> list[Levels]:
    """All of a parent's levels first; then single ones, and those that stages most often join."""
    present, parent = contrasts.present[axis], contrasts.parents[axis]
    lines = np.moveaxis(stages[:64], axis + 1, -1).reshape(-1, stages.shape[axis + 1])[:, present]
    lines = lines[:: 1 + lines.size * len(present) // 2**20]
    joined = (lines[:, None] == lines[..., None]).reshape(-1, len(present))
    _, first, counts = np.unique(joined.copy().view(f"V{len(present)}"), True, return_counts=True)
    found: Counter[Levels] = Counter()
    for row, count in zip(joined[first], counts):
        found[tuple(np.compress(row, present).tolist())] = count // row.sum()
    readable = [
        levels
        for levels, _ in found.most_common()
        if len(levels) == 1 or not parent.ordered or as_range(parent, levels, present)
    ]
    return list(dict.fromkeys([present, *readable, *((level,) for level in present)]))[:most]


def _probabilities(
    stages: Int[np.ndarray, "..."], choices: Sequence[Sequence[Levels]], axis: int
) -> Float[np.ndarray, "..."]:
    """For every box, the share of stagings in which this parent makes no difference there."""

    def alike(levels: Levels) -> Bool[np.ndarray, "..."]:
        part = stages.take(levels, axis + 1)
        return part.max(axis=axis + 1) == part.min(axis=axis + 1)

    holds = np.packbits(np.stack([*map(alike, choices[axis])], axis + 1), axis=0)
    for other, own in enumerate(choices):
        if other != axis:
            joined = functools.partial(np.bitwise_and.reduce, axis=other + 1)
            holds = np.stack([joined(holds.take(levels, other + 1)) for levels in own], other + 1)
    return np.bitwise_count(holds).sum(axis=0) / len(stages)


def _finding(
    child: Variable, contrasts: Contrasts, here: Contrast, there: Contrast, probability: float
) -> Finding:
    box, axis, parents = here.box, here.axis, contrasts.parents
    parent, is_whole = parents[axis], [own == every for own, every in zip(box, contrasts.present)]
    given = tuple(p.name for at, p in enumerate(parents) if is_whole[at] and at != axis)
    conditions, n_rows = contrasts.conditions(box, axis), contrasts.n_rows(box)
    part = parent, box[axis], contrasts.present[axis]
    claim = f"does not depend on {parent.name}"
    contrast = f"{parent.name} makes a gap of {points(there.gap)}"
    if not is_whole[axis]:
        claim = f"is the same {'whenever' if as_range(*part) else 'whether'} {condition(*part)}"
        contrast = f"these rows are {points(there.gap)}"
    n_there = there.counts[int(there.box == box) :].sum()
    text = (
        (f"When {' and '.join(conditions)}, " if conditions else "")
        + f"{child.name} {claim}"
        + (f", given {series(given, 'and')}" if given else "")
        + f" (probability {min(probability, 0.99):.2f}; {plural(round(n_rows), 'row')}; a gap of "
        f"{points(here.gap)}, at most {math.ceil(100 * here.upper)}), but {contrast} "
        f"{contrasts.place_text(box, there)} ({plural(round(n_there), 'row')})."
    )
    named = [tuple(p.levels[level] for level in own) for p, own in zip(parents, box)]
    return Finding(
        variable=child.name,
        parent=parent.name,
        kind="context" if is_whole[axis] else "partial",
        context={
            p.name: named[at] for at, p in enumerate(parents) if at != axis and not is_whole[at]
        },
        levels=named[axis],
        given=given,
        probability=float(probability),
        n_rows=n_rows,
        gap=here.gap,
        bound=here.upper,
        gap_elsewhere=there.gap,
        _text=text,
        _sides=(child, contrasts, here, there),
    )
