"""A posterior as a document, and back: its best model's, with one more entry."""

import math
from collections.abc import Sequence

import numpy as np

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.variables import Variable
from aldag_jax.model.draws import Draws, Group, named_by_first
from aldag_jax.model.empty_levels import has_empty_level, present_levels
from aldag_jax.model.posterior_parts import Diagnostics, Parts, draws_beside
from aldag_jax.model.saved.documents import Document, entry_of, expect, numbers_of, packed, unpacked
from aldag_jax.model.saved.laws import law_from
from aldag_jax.model.saved.models import model_document, network_from

_ARRAYS = {"counts": "float64", "draws": "int32", "stages": "int16"}
_FIRST_WITHOUT_EMPTY_LEVELS = 3  # earlier versions hold the draws over every declared level


def posterior_document(parts: Parts) -> Document:
    document = model_document(parts.best)
    if _needs_version_3(parts):
        document["format_version"] = max(document["format_version"], _FIRST_WITHOUT_EMPTY_LEVELS)
    document["posterior"] = {
        "log_evidence": parts.log_evidence,
        "log_bayes_factor": parts.log_bayes_factor,
        "diagnostics": parts.diagnostics and parts.diagnostics.as_dict(),
        "orders": packed([parts.draws.orders], "int16"),
        "groups": _groups_document(parts.draws.groups),
        "extras": _groups_document(parts.extras),
        "rows": parts.rows and _rows_document(parts.rows),
    }
    if parts.limited:
        document["posterior"]["limited"] = list(parts.limited)
    if parts.answered:
        document["posterior"]["answered"] = {
            "members": list(map(list, parts.answered)),
            "counts": packed(list(parts.answered.values()), "float64"),
        }
    return document


def _needs_version_3(parts: Parts) -> bool:
    groups = (*parts.draws.groups, *parts.extras)
    has_own_laws = any(group.law.fixed_stages(group.shape) is not None for group in groups)
    has_empty_levels = parts.draws.variables != parts.best.variables
    has_groups = parts.best.grouping is not None
    return has_own_laws or has_empty_levels or has_groups or bool(parts.answered)


def _rows_document(rows: Dataset) -> Document:
    # Sorted, to compress well. That hides nobody: a row's answers or its weight identify it.
    codes, weights = np.array(rows.codes), rows.weights
    order = np.lexsort(codes[::-1] if weights is None else [weights, *codes[::-1]])
    return {
        "codes": packed([codes[:, order]], "int16"),
        "weights": None if weights is None else packed([weights[order]], "float64"),
    }


def _groups_document(groups: Sequence[Group]) -> Document:
    """A law that implies its stages is saved in their place, and a repeated table only once."""
    families, tables, stages = [], [], []
    for before, group in zip([None, *groups], groups):
        families.append([group.child, list(group.parents), len(group.draws)])
        is_repeat = False
        if group.law.fixed_stages(group.shape) is None:
            stages.append(group.stages)
        else:
            is_repeat = before is not None and np.array_equal(before.counts, group.counts)
            families[-1].append(group.law.entries() | {"same_counts": is_repeat})
        tables += [] if is_repeat else [group.counts]
    arrays = {"counts": tables, "draws": [group.draws for group in groups], "stages": stages}
    document: Document = {key: packed(arrays[key], kind) for key, kind in _ARRAYS.items()}
    if kinds := [group.kinds for group in groups if group.kinds is not None]:
        names, numbers = np.unique(np.concatenate(kinds), return_inverse=True)
        document |= {"kind_names": names.tolist(), "kinds": packed([numbers], "int16")}
    return {"families": families, **document}


def parts_from(document: Document) -> Parts:
    best, entry = network_from(document), entry_of(document, "posterior", dict)
    if best.search is None:
        raise ValueError("the search is missing")
    declared = [len(variable.levels) for variable in best.variables]
    present = present_levels(family.margin for family in best.families)

    def groups_of(key: str) -> tuple[Group, ...]:
        if document["format_version"] >= _FIRST_WITHOUT_EMPTY_LEVELS:
            return _groups(entry[key], list(map(len, present)))
        return tuple(group.core(present) for group in _groups(entry[key], declared))

    orders = unpacked(entry["orders"], "int16").reshape(-1, len(declared))
    expect(len(orders) and (np.sort(orders) == np.arange(len(declared))).all(), "an order is wrong")
    seed = abs(entry_of(dict(best.search.options), "seed", int))
    draws = draws_beside(best, seed, orders, groups_of("groups"))
    _check_draws(draws)
    limited = numbers_of({"limited": []} | entry, "limited", "i").tolist()
    expect(all(at < len(declared) for at in limited), "limited names no variable")
    diagnostics = entry_of(entry, "diagnostics", dict, None)
    return Parts(
        best,
        draws,
        groups_of("extras"),
        None if entry["rows"] is None else _rows(entry["rows"], best.variables),
        entry_of(entry, "log_evidence", int, float, None),
        entry_of(entry, "log_bayes_factor", int, float),
        None if diagnostics is None else _diagnostics(diagnostics),
        tuple(limited),
        _answered(entry["answered"], list(map(len, present))) if "answered" in entry else {},
    )


def _answered(entry: Document, n_levels: Sequence[int]) -> dict[tuple[int, ...], np.ndarray]:
    unread, result = unpacked(entry["counts"], "float64"), {}
    expect((np.isfinite(unread) & (unread >= 0)).all(), "a count is wrong")
    for members in entry_of(entry, "members", list):
        shape = [n_levels[at] for at in members]
        counts, unread = np.split(unread, [math.prod(shape)])
        result[tuple(members)] = counts.reshape(shape)
    expect(not len(unread), "the answered counts do not match their families")
    return result


def _groups(entry: Document, n_levels: Sequence[int]) -> tuple[Group, ...]:
    unread = {key: unpacked(entry[key], kind) for key, kind in _ARRAYS.items()}
    valid = all(np.isfinite(array).all() and (array >= 0).all() for array in unread.values())
    expect(valid, "a draw has a wrong number")
    if "kinds" in entry:
        unread["kinds"] = np.array(entry["kind_names"], str)[unpacked(entry["kinds"], "int16")]

    def read(key: str, *shape: int) -> np.ndarray:
        array, unread[key] = np.split(unread[key], [math.prod(shape)])
        return array.reshape(shape)

    groups: list[Group] = []
    for child, parents, n_draws, *more in entry_of(entry, "families", list):
        valid = min([child, *parents]) >= 0 and parents == sorted({*parents} - {child})
        expect(valid and n_draws > 0, "a family is wrong")
        shape = tuple(n_levels[at] for at in (*parents, child))
        (of_law,) = more or [{"probabilities": None, "same_counts": False}]
        is_repeat = of_law["same_counts"]
        counts = groups[-1].counts.reshape(shape) if is_repeat else read("counts", *shape)
        law, draws = law_from(of_law, 0, shape, shape[-1]), read("draws", n_draws)
        if (implied := law.fixed_stages(shape[:-1])) is None:
            stages = read("stages", n_draws, math.prod(shape[:-1]))
            expect(np.array_equal(stages, named_by_first(stages)), "the stages are misnumbered")
        else:
            stages = implied[None]
            expect(not has_empty_level(counts), "a smooth family has an empty level")
        kinds = read("kinds", n_draws) if "kinds" in unread else None
        groups.append(Group(child, tuple(parents), counts, draws, stages, kinds, law))
    expect(not any(map(len, unread.values())), "the draws do not match their families")
    return tuple(groups)


def _check_draws(draws: Draws) -> None:
    n_stagings = sum(len(group.draws) for group in draws.groups)
    expect(n_stagings == draws.orders.size and (draws.places >= 0).all(), "a draw lacks a variable")
    places = np.argsort(draws.orders)
    for group in draws.groups:
        own = places[group.draws]
        follow = (own[:, group.parents] < own[:, [group.child]]).all()
        expect(follow, "parents do not follow the order")


def _rows(entry: Document, variables: tuple[Variable, ...]) -> Dataset:
    n_levels = [len(variable.levels) for variable in variables]
    codes, weights = unpacked(entry["codes"], "int16").reshape(len(variables), -1), None
    expect(((codes.T >= -1) & (n_levels > codes.T)).all(), "a row has an unknown level")
    if entry["weights"] is not None:
        weights = unpacked(entry["weights"], "float64").reshape(codes.shape[1])
        expect((np.isfinite(weights) & (weights >= 0)).all(), "a row has a wrong weight")
    return Dataset(variables, tuple(codes), weights)


def _diagnostics(entry: Document) -> Diagnostics:
    for name in entry:
        entry_of(entry, name, bool, int, float)
    return Diagnostics(**entry)
