"""The findings of a posterior: at most one for each link, read from its likeliest family."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aldag_jax.data.dataset import answered_table
from aldag_jax.data.values import Name
from aldag_jax.data.variables import Variable
from aldag_jax.model.arcs import Arc
from aldag_jax.model.draws import Draws, Group
from aldag_jax.model.empty_levels import core_of, core_variable
from aldag_jax.model.posterior_parts import Parts
from aldag_jax.model.reading.alike import Alike
from aldag_jax.model.reading.contrasts import Contrasts
from aldag_jax.model.reading.finding import POSSIBLE, SURE, Finding, Findings
from aldag_jax.model.reading.links import LIKELY, SHARE_DIGITS, arcs_by_draw
from aldag_jax.model.reading.moderation import moderation, plain_fits
from aldag_jax.model.skips import asked_group, asked_levels, skip_arcs

_FAMILIES_PER_CHILD = 2  # that get more stagings than their draws gave

Key = tuple[int, tuple[int, ...]]  # of a family: its child and its parents


def likely_families(groups: Sequence[Group]) -> dict[Key, int]:
    """Each child's most often drawn families that could hold an asymmetry, with their draws."""
    totals: Counter[Key] = Counter()
    for group in groups:
        if group.stages.shape[1] > 2:
            totals[group.child, group.parents] += len(group.draws)
    result = {}
    taken = Counter[int]()
    for family, n in totals.most_common():
        taken[family[0]] += 1
        if taken[family[0]] <= _FAMILIES_PER_CHILD:
            result[family] = n
    return result


def _families_by_arc(draws: Draws) -> dict[Arc, Counter[Key]]:
    """For each edge, the number of draws in which each family holds it."""
    has_arc = arcs_by_draw(draws)
    result: dict[Arc, Counter[Key]] = {}
    for group in draws.groups:
        for parent in group.parents:
            times = result.setdefault((parent, group.child), Counter())
            times[group.child, group.parents] += int(
                has_arc[group.draws, parent, group.child].sum()
            )
    return result


class _Family(NamedTuple):
    """Among those who were asked all of its questions."""

    child: Variable
    parents: tuple[int, ...]
    groups: list[Group]
    contrasts: Contrasts  # of the rows that answered them all
    linked: list[int]  # the axes of the parents that a finding may name


class _Reader:
    def __init__(self, parts: Parts, edges: pd.DataFrame) -> None:
        self.draws = parts.draws
        self._rows = parts.core_rows
        place = {variable.name: at for at, variable in enumerate(self.draws.variables)}
        arcs = [place[name] for name in edges.parent], [place[name] for name in edges.child]
        directed, total = np.zeros((2, len(place), len(place)))
        directed[arcs], total[arcs] = edges.probability, edges.total
        self.links = (directed + directed.T).round(SHARE_DIGITS)
        self.supports = (self.links - total - total.T).round(SHARE_DIGITS)
        self.groups: dict[Key, list[Group]] = {}
        for group in (*self.draws.groups, *parts.extras):
            self.groups.setdefault((group.child, group.parents), []).append(group)
        times = _families_by_arc(self.draws)
        is_likelier = (directed > directed.T) | np.triu(directed == directed.T)
        likely = np.argwhere(is_likelier & (self.links >= POSSIBLE)).tolist()
        # Each likely link in its likelier direction, with its likeliest family.
        skips = set(map(frozenset, skip_arcs(self.draws.variables)))
        self.families = {
            (a, b): times[a, b].most_common(1)[0][0] for a, b in likely if {a, b} not in skips
        }
        self._read = functools.cache(self._family)

    def _family(self, key: Key) -> _Family:
        child, members = key[0], (*key[1], key[0])
        asked = asked_levels(self.draws.variables, self.groups[key][0])
        groups = [asked_group(group, asked) for group in self.groups[key]]
        parents, counts = groups[0].parents, groups[0].counts
        if self._rows is not None and self._rows.has_gaps:
            counts = core_of(answered_table(self._rows, members), asked).reshape(counts.shape)
        variables = {
            at: core_variable(self.draws.variables[at], own) for at, own in zip(members, asked)
        }
        contrasts = Contrasts([variables[at] for at in parents], counts, groups[0].present)
        linked = [
            axis for axis, parent in enumerate(parents) if self.links[parent, child] >= LIKELY
        ]
        return _Family(variables[child], parents, groups, contrasts, linked)

    def alike(self) -> Iterator[tuple[float, Finding] | None]:
        readers: dict[Key, Alike] = {}
        for (parent, child), key in self.families.items():
            if (support := self.supports[parent, child]) >= POSSIBLE:
                family = self._read(key)
                if key not in readers:
                    readers[key] = Alike(
                        family.child, family.contrasts, family.groups, family.linked
                    )
                yield readers[key].widest(family.parents.index(parent), support)

    def moderations(self) -> Iterator[tuple[float, Finding] | None]:
        """Only a posterior that has trends can have one moderated."""
        if not any(group.law.trends(group.present) for group in self.draws.groups):
            return
        keys = [
            key for key in dict.fromkeys(self.families.values()) if len(self._read(key).linked) > 1
        ]
        tables = [
            ((*own.contrasts.parents, own.child), own.groups) for own in map(self._read, keys)
        ]
        fits = dict(zip(keys, plain_fits(tables, self.draws.prior)))
        for (parent, child), key in self.families.items():
            if (plain := fits.get(key)) is None:
                continue
            variable, parents, _, contrasts, linked = self._read(key)
            axis, support = parents.index(parent), self.links[parent, child]
            for other in linked:
                if other != axis:
                    yield moderation(plain, variable, contrasts, axis, other, linked, support)


def find(parts: Parts, edges: pd.DataFrame) -> Findings:
    """The sure ones and then the possible ones, each by how much it is worth reading."""
    reader = _Reader(parts, edges)
    # Of two findings for one link or one product, a label says more than a moderation.
    found = [own for own in (*reader.alike(), *reader.moderations()) if own is not None]
    found.sort(key=lambda own: (own[1].support < SURE, own[1].kind == "moderation", -own[0]))
    chosen = []
    taken: set[frozenset[Name]] = set()
    for worth, finding in found:
        pair = frozenset((finding.variable, finding.parent))
        subjects = {pair, *(pair | {name} for name in finding.context)}
        if not subjects & taken:
            chosen.append((worth, finding))
            taken |= subjects
    chosen.sort(key=lambda own: (own[1].support < SURE, -own[0]))
    return Findings(finding for _, finding in chosen)
