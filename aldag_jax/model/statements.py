"""The maximal independence statements that a staging implies.

A statement gives each parent a role: held at one level; held at any level, whichever it is;
free, so that it does not matter; or, for at most one parent, free among some of its levels.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from aldag_jax.data.values import Level, Name
from aldag_jax.errors import plural
from aldag_jax.model.network import Network

_GIVEN, _FREE = "given", "free"

Role = str | int | tuple[int, ...]
Roles = tuple[Role, ...]


@dataclass(frozen=True)
class Statement:
    """An independence. `str` gives it as a sentence.

    When the parents in `context` have those levels, and whatever the levels of those in `given`,
    `variable` depends neither on `independent_of` nor on which of the levels in `among` a parent
    has. A "local" statement lists `situations` that share a distribution with no such pattern.
    """

    variable: Name
    kind: str  # "context", "partial" or "local"
    context: Mapping[Name, Level]
    given: tuple[Name, ...]
    independent_of: tuple[Name, ...]
    among: Mapping[Name, tuple[Level, ...]]
    situations: tuple[Mapping[Name, Level], ...]
    n_rows: float
    n_unobserved: int  # of its situations
    supported: bool  # false if some part of the claim rests on unobserved situations alone

    def __str__(self) -> str:
        has_data = self.n_rows or self.n_unobserved
        return f"{self._claim()} ({self._evidence()})." if has_data else f"{self._claim()}."

    def _claim(self) -> str:
        if self.kind == "local":
            cases = [f"({_conditions(situation, ', ')})" for situation in self.situations]
            if len(cases) > 6:
                cases = [*cases[:5], f"{len(cases) - 5} other situations"]
            return f"{self.variable} has the same distribution for {_series(cases, 'and')}"
        conditions = [_conditions(self.context, " and ")] if self.context else []
        claims = []
        if self.independent_of:
            claims.append(f"does not depend on {_series(self.independent_of, 'or')}")
        for parent, levels in self.among.items():
            if self.independent_of:
                conditions.append(f"{parent} is {_series(levels, 'or')}")
                claims.append(f"is the same at these levels of {parent}")
            else:
                claims.append(f"is the same whether {parent} is {_series(levels, 'or')}")
        opening = f"When {' and '.join(conditions)}, " if conditions else ""
        given = f", given {_series(self.given, 'and')}" if self.given else ""
        return f"{opening}{self.variable} {' and '.join(claims)}{given}"

    def _evidence(self) -> str:
        rows = plural(round(self.n_rows, 1), "row")
        if not self.supported:
            return f"{rows}; no support: it rests on situations never observed"
        unseen = f"; {plural(self.n_unobserved, 'situation')} never observed"
        return rows + (unseen if self.n_unobserved else "")


def _series(items: Sequence[Any], last: str) -> str:
    words = list(map(str, items))
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {last} {words[-1]}"


def _conditions(levels: Mapping[Name, Level], joint: str) -> str:
    return joint.join(f"{name} = {level}" for name, level in levels.items())


def statements_of(network: Network, child: int) -> tuple[Statement, ...]:
    family, observed = network.families[child], network.observed(child)
    parents = [network.variables[parent] for parent in family.parents]
    rows = family.counts.sum(axis=-1)
    situations = np.array(list(np.ndindex(family.stages.shape)))

    def statement(kind: str, roles: Roles, ties: Int[np.ndarray, "groups members"]) -> Statement:
        by_parent = list(zip(parents, roles))
        axes = [axis for axis, role in enumerate(roles) if role == _FREE or isinstance(role, tuple)]
        covered = np.sort(ties.ravel())
        return Statement(
            variable=network.variables[child].name,
            kind=kind,
            context={p.name: p.levels[role] for p, role in by_parent if isinstance(role, int)},
            given=tuple(p.name for p, role in by_parent if role == _GIVEN),
            independent_of=tuple(p.name for p, role in by_parent if role == _FREE),
            among={
                p.name: tuple(p.levels[level] for level in role)
                for p, role in by_parent
                if isinstance(role, tuple)
            },
            situations=tuple(
                {p.name: p.levels[level] for p, level in zip(parents, situation)}
                for situation in situations[covered].tolist()
            ),
            n_rows=float(rows.ravel()[covered].sum()),
            n_unobserved=int((~observed.ravel()[covered]).sum()),
            supported=_supported(observed.ravel()[ties], situations[ties], axes),
        )

    found = []
    for roles in _maximal_roles(family.stages):
        kind = "partial" if any(isinstance(role, tuple) for role in roles) else "context"
        found.append(statement(kind, roles, _tied_situations(family.stages.shape, roles)))
    for members in _scattered_stages(family.stages):
        found.append(statement("local", (), members[None]))
    return tuple(sorted(found, key=lambda s: (not s.supported, s.kind == "local", -s.n_rows)))


def _maximal_roles(stages: Int[np.ndarray, "*parents"]) -> list[Roles]:
    true = list(_true_roles(stages))
    implied = {narrow for roles in true for narrow in _narrowings(roles, stages.shape)}
    return [roles for roles in true if roles not in implied]


def _true_roles(stages: Int[np.ndarray, "*parents"]) -> Iterator[Roles]:
    """Every statement that holds, with its set of levels as large as it can be."""
    for roles, _ in _contexts((), stages[..., None]):
        if _FREE in roles:
            yield roles
    for axis, n_levels in enumerate(stages.shape):
        if n_levels > 2:
            for roles, levels in _contexts((), np.moveaxis(stages, axis, -1)[..., None], 2):
                alike: dict[bytes, list[int]] = {}
                for level, row in enumerate(levels):
                    if row.min() >= 0:
                        alike.setdefault(row.tobytes(), []).append(level)
                for group in alike.values():
                    if 1 < len(group) < n_levels:
                        yield (*roles[:axis], tuple(group), *roles[axis:])


def _contexts(
    roles: Roles, block: Int[np.ndarray, "..."], n_kept: int = 1
) -> Iterator[tuple[Roles, Int[np.ndarray, "..."]]]:
    """Give a role to every axis but the last `n_kept`, and yield the stages that remain.

    The last axis spans the given parents. A stage of -1 marks where a free parent does matter.
    """
    if not (block >= 0).all(axis=-1).any():
        return
    if block.ndim == n_kept:
        yield roles, block
        return
    agreed = np.where((block == block[:1]).all(axis=0), block[0], -1)
    yield from _contexts((*roles, _FREE), agreed, n_kept)
    spanned = np.moveaxis(block, 0, -1).reshape(*block.shape[1:-1], -1)
    yield from _contexts((*roles, _GIVEN), spanned, n_kept)
    for level, part in enumerate(block):
        yield from _contexts((*roles, level), part, n_kept)


def _narrowings(roles: Roles, shape: tuple[int, ...]) -> Iterator[Roles]:
    for axis, role in enumerate(roles):
        if not isinstance(role, int):
            levels = role if isinstance(role, tuple) else range(shape[axis])
            narrower: list[Role] = [*levels, *([_GIVEN] if role == _FREE else [])]
            yield from ((*roles[:axis], narrow, *roles[axis + 1 :]) for narrow in narrower)


def _tied_situations(shape: tuple[int, ...], roles: Roles) -> Int[np.ndarray, "groups members"]:
    """The situations that a statement covers, a row for each group that it says are alike."""
    picks = [range(n) if isinstance(role, str) else np.ravel(role) for n, role in zip(shape, roles)]
    numbers = np.arange(math.prod(shape)).reshape(shape)[np.ix_(*picks)]
    given = [axis for axis, role in enumerate(roles) if role == _GIVEN]
    numbers = np.moveaxis(numbers, given, range(len(given)))
    return numbers.reshape(math.prod(shape[axis] for axis in given), -1)


def _supported(
    observed: Bool[np.ndarray, "groups members"],
    levels: Int[np.ndarray, "groups members parents"],
    axes: list[int],
) -> bool:
    """Whether tied, observed situations differ in each parent that is said not to matter."""
    highest = np.where(observed[..., None], levels, -1).max(axis=1, keepdims=True)
    varies = (observed[..., None] & (levels < highest)).any(axis=(0, 1))
    return bool(varies[axes].all() if axes else varies.any())


def _scattered_stages(stages: Int[np.ndarray, "*parents"]) -> Iterator[Int[np.ndarray, " members"]]:
    """The stages that changing one parent at a time does not connect."""
    part = np.arange(stages.size).reshape(stages.shape)
    while True:
        before = part
        for axis in range(stages.ndim):
            stage, least = stages.swapaxes(axis, -1), part.swapaxes(axis, -1)
            same = stage[..., None] == stage[..., None, :]
            part = np.where(same, least[..., None, :], stages.size).min(axis=-1).swapaxes(axis, -1)
        if np.array_equal(before, part):
            break
    for stage_number in range(stages.max() + 1):
        members = np.flatnonzero(stages == stage_number)
        if len(set(part.ravel()[members].tolist())) > 1:
            yield members
