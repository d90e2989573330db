"""A network as a document, and back. It holds no rows."""

import math
from typing import Any

import numpy as np

from aldag_jax.data.level_sets import Levels
from aldag_jax.data.saved.documents import (
    FORMAT,
    Document,
    entry_of,
    expect,
    numbers_of,
    packed,
    unpacked,
)
from aldag_jax.data.saved.notes import note_entries, notes_from
from aldag_jax.data.saved.variables import variable_document, variables_from
from aldag_jax.data.variables import Variable
from aldag_jax.field.evidence import LIKELY
from aldag_jax.field.parts import Links, Moderation, NetworkParts, Side

_FIRST_WITH_NETWORKS = 4
_KINDS = ("context", "moderation")


def network_document(parts: NetworkParts) -> Document:
    upper = np.triu_indices(len(parts.variables), 1)
    links = {
        name: packed([table[upper]], _kind_of(table))
        for name, table in parts.links._asdict().items()
    }
    findings = [
        found._asdict() | {"weak": found.weak._asdict(), "strong": found.strong._asdict()}
        for found in parts.moderations
    ]
    return {
        "format": FORMAT,
        "format_version": _FIRST_WITH_NETWORKS,
        "n_rows": parts.size,
        "variables": list(map(variable_document, parts.variables)),
        **note_entries(parts.notes),
        "network": {
            "n_people": parts.n_people,
            "seed": parts.seed,
            "versions": dict(parts.versions),
            "present": parts.present,
            "tiers": parts.tiers.tolist(),
            "links": links,
            "findings": findings,
        },
    }


def _kind_of(table: np.ndarray) -> str:
    return "int16" if table.dtype == bool else "float64"


def network_parts_from(document: Document) -> NetworkParts:
    expect(document["format_version"] >= _FIRST_WITH_NETWORKS, "the format version is wrong")
    variables = variables_from(entry_of(document, "variables", list))
    entry = entry_of(document, "network", dict)
    present = entry_of(entry, "present", list)
    expect(len(present) == len(variables), "the levels do not match the variables")
    tiers = numbers_of(entry, "tiers", "i")
    expect(tiers.shape == (len(variables),), "the tiers do not match the variables")
    n_people, size = (
        entry_of(entry, "n_people", int, float),
        entry_of(document, "n_rows", int, float),
    )
    expect(n_people > 0 and size > 0, "there are no rows")
    parts = NetworkParts(
        variables,
        tuple(map(_levels, present, variables)),
        tiers,
        _links(entry_of(entry, "links", dict), len(variables), n_people),
        tuple(_moderation(found, variables) for found in entry_of(entry, "findings", list)),
        n_people,
        size,
        notes_from(document),
        entry_of(entry, "seed", int),
        tuple((name, str(version)) for name, version in entry_of(entry, "versions", dict).items()),
    )
    for found in parts.moderations:
        expect(found[:2] == parts.in_order(*found[:2]), "a finding's ends are out of order")
        expect(np.isfinite(parts.links.strength[found[:2]]), "a finding has no link")
    is_constant = np.array([len(levels) < 2 for levels in parts.present])
    expect(np.isnan(parts.links.strength[is_constant]).all(), "a constant has a link")
    return parts


def _links(entry: Document, n_variables: int, n_people: float) -> Links:
    upper = np.triu_indices(n_variables, 1)
    links = Links.unknown(n_variables)
    for name, table in links._asdict().items():
        values = unpacked(entry[name], _kind_of(table), len(upper[0]))
        is_valid = np.isin(values, (0, 1)) if table.dtype == bool else ~np.isinf(values)
        expect(is_valid.all(), f"{name} holds a wrong number")
        table[upper] = table[upper[::-1]] = values
    # Comparisons with NaN are false, so what is unknown passes these.
    expect(not ((links.probability < 0) | (links.probability > 1)).any(), "a probability is wrong")
    is_outside = (links.strength < links.lower) | (links.strength > links.upper)
    expect(not (is_outside | (links.lower < -1) | (links.upper > 1)).any(), "a strength is wrong")
    counts = links.n_people[upper]
    expect(((counts >= 0) & (counts <= math.ceil(n_people))).all(), "a link's people are wrong")
    return links


def _moderation(entry: Document, variables: tuple[Variable, ...]) -> Moderation:
    first, second, moderator = (entry_of(entry, name, int) for name in Moderation._fields[:3])
    members = {first, second, moderator}
    expect(len(members & set(range(len(variables)))) == 3, "a finding names no three variables")
    weak, strong = (_side(entry[name], variables[moderator]) for name in ("weak", "strong"))
    found = Moderation(
        first,
        second,
        moderator,
        entry_of(entry, "kind", str),
        entry_of(entry, "probability", int, float),
        entry_of(entry, "log_bayes_factor", int, float),
        entry_of(entry, "sign", int),
        weak,
        strong,
    )
    is_valid = found.kind in _KINDS and LIKELY <= found.probability <= 1 and abs(found.sign) <= 1
    are_apart = weak.strength < strong.strength and not {*weak.levels} & {*strong.levels}
    expect(is_valid and are_apart, "a finding is wrong")
    return found


def _levels(entry: Any, variable: Variable) -> Levels:
    levels = numbers_of({"levels": entry}, "levels", "i").tolist()
    expect(levels == sorted({*levels} & {*range(len(variable.levels))}), "a level is unknown")
    return tuple(levels)


def _side(entry: Any, moderator: Variable) -> Side:
    levels = _levels(entry["levels"], moderator)
    expect(levels, "a finding's side has no levels")
    side = Side(levels, *(entry_of(entry, name, int, float) for name in Side._fields[1:]))
    is_valid = -1 <= side.lower <= side.strength <= side.upper <= 1 and side.n_people > 0
    expect(is_valid, "a finding's figures are wrong")
    return side
