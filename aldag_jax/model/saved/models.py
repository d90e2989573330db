"""The saved format, which docs/format.md describes."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from aldag_jax.data.value_json import from_json, to_json
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.labels import edge_label
from aldag_jax.model.network import Family, Fit, Network, Search, renumbered
from aldag_jax.model.scores import SCORES, STAGINGS, log_likelihood

FORMAT = "aldag_jax"
FORMAT_VERSION = 2

Document = dict[str, Any]
T = TypeVar("T")


def to_document(network: Network) -> Document:
    """In version 1 if it needs nothing newer, so that earlier releases can open it too."""
    search, fit = network.search, network.fit
    is_bayes = any(family.kind for family in network.families)
    is_new = is_bayes or any(map(_newer_entries, network.variables, network.families))
    return {
        "format": FORMAT,
        "format_version": 2 if is_new else 1,
        "n_rows": network.n_rows,
        "log_likelihood": _log_likelihood(network.families),
        "smoothing": network.smoothing,
        **({"sample_size": network.sample_size} if is_bayes else {}),
        "order": list(network.order),
        "variables": [
            _variable_document(v, f) for v, f in zip(network.variables, network.families)
        ],
        "search": search
        and {
            "method": search.method,
            "exhaustive": search.exhaustive,
            "n_orders": search.n_orders,
            "n_tied": search.n_tied,
            "score": search.score,
            "options": {name: to_json(value) for name, value in search.options.items()},
            "versions": dict(search.versions),
        },
        "fit": fit and {**dataclasses.asdict(fit), "target": to_json(fit.target)},
        "notes": list(network.notes),
    }


def _log_likelihood(families: tuple[Family, ...]) -> float:
    return sum(log_likelihood(family.stage_counts) for family in families)


def _variable_document(variable: Variable, family: Family) -> Document:
    return {
        "name": to_json(variable.name),
        "levels": [to_json(level) for level in variable.levels],
        "recode": [[to_json(old), to_json(new)] for old, new in variable.recode],
        "cuts": None if variable.cuts is None else list(variable.cuts),
        "na_values": [to_json(value) for value in variable.na_values],
        "missing_level": variable.missing_level,
        "parents": list(family.parents),
        "stages": family.stages.ravel().tolist(),
        "counts": counts_list(family.counts),
        "probabilities": None if family.fitted is None else family.fitted.tolist(),
        **_newer_entries(variable, family),
    }


def _newer_entries(variable: Variable, family: Family) -> Document:
    entries = {
        "ordered": variable.ordered,
        "description": variable.description,
        "old_name": None if variable.old_name is None else [to_json(variable.old_name)],
        "kind": family.kind,
        "set_aside": [list(levels) for levels in family.set_aside],
        "answered": family.answered is not None and counts_list(family.answered),
    }
    return {key: value for key, value in entries.items() if value}


def counts_list(table: np.ndarray) -> list[Any]:
    counts = table.reshape(-1, table.shape[-1])
    return (counts if (counts % 1).any() else counts.astype(int)).tolist()


def save_document(document: Document, path: FilePath) -> None:
    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    # One line for each entry and each variable: readable, and far shorter than full indentation.
    entries = {key: text(value) for key, value in document.items()}
    entries["variables"] = "[\n  " + ",\n  ".join(map(text, document["variables"])) + "\n ]"
    body = ",\n".join(f' "{key}": {value}' for key, value in entries.items())
    write_atomically(path, f"{{\n{body}\n}}\n".encode(errors="backslashreplace"))


def load_document(path: FilePath, build: Callable[[Document], T]) -> T:
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise AldagError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise AldagError(
            f"{path} is damaged or is not a saved model: it is not valid JSON ({error}). "
            "Restore it from a copy, or learn and save the model again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise AldagError(f"{path} is not a saved aldag_jax model. Give a file that save wrote.")
    version = document.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise AldagError(
            f"{path} comes from a newer aldag_jax (format version {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade aldag_jax to open it."
        )
    try:
        expect(type(version) is int and version >= 1, "the format version is wrong")
        return build(document)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise AldagError(
            f"{path} is damaged: {cause}. Restore it from a copy, or learn the model again."
        ) from error


def expect(condition: Any, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def entry_of(document: Document, key: str, *types: type | None) -> Any:
    value = document[key]
    expect((None if value is None else type(value)) in types, f"{key} has the wrong type")
    expect(not isinstance(value, float) or math.isfinite(value), f"{key} is not finite")
    return value


def _numbers(document: Document, key: str, kinds: str) -> np.ndarray:
    array = np.array(entry_of(document, key, list))
    valid = not array.size or (array.dtype.kind in kinds and np.isfinite(array).all())
    expect(valid and (key == "cuts" or (array >= 0).all()), f"{key} holds a wrong number")
    return array


def network_from(document: Document) -> Network:
    entries = entry_of(document, "variables", list)
    variables = tuple(map(_variable, entries))
    expect(len({v.name for v in variables}) == len(variables) > 0, "the names are not distinct")
    order = _numbers(document, "order", "i").tolist()
    expect(sorted(order) == list(range(len(variables))), "the order is not of the variables")
    families = tuple(_family(entry, at, variables, order) for at, entry in enumerate(entries))
    n_rows = entry_of(document, "n_rows", int, float)
    for family in families:
        expect(
            math.isclose(family.counts.sum(), n_rows, rel_tol=1e-11), "counts do not sum to n_rows"
        )
    stored = entry_of(document, "log_likelihood", int, float)
    agrees = math.isclose(_log_likelihood(families), stored, rel_tol=1e-9, abs_tol=1e-9 * n_rows)
    expect(agrees, "the counts and stages do not give the stored log-likelihood")
    smoothing, notes = (
        entry_of(document, "smoothing", int, float, None),
        entry_of(document, "notes", list),
    )
    sample_size = entry_of({"sample_size": 1.0} | document, "sample_size", int, float)
    expect((smoothing or 0) >= 0 and sample_size > 0, "the smoothing is negative")
    expect(smoothing is not None or "sample_size" in document, "the smoothing is missing")
    expect(all(isinstance(note, str) for note in notes), "a note is not text")
    search, fit = entry_of(document, "search", dict, None), entry_of(document, "fit", dict, None)
    return Network(
        variables,
        tuple(order),
        families,
        n_rows,
        smoothing,
        None if search is None else _search(search),
        None if fit is None else _fit(fit),
        tuple(notes),
        sample_size,
    )


def _variable(entry: Document) -> Variable:
    levels = tuple(map(from_json, entry_of(entry, "levels", list)))
    expect(len(set(levels) - {None}) == len(levels) > 0, "the levels are not distinct")
    missing_level, cuts = entry_of(entry, "missing_level", bool), None
    if entry["cuts"] is not None:
        cuts = tuple(_numbers(entry, "cuts", "if").tolist())
        expect(len(cuts) == len(levels) - 1 - missing_level, "the cuts do not match the levels")
        expect(all(a < b for a, b in itertools.pairwise(cuts)), "the cuts do not increase")
    recode = tuple((from_json(old), from_json(new)) for old, new in entry_of(entry, "recode", list))
    na_values = tuple(map(from_json, entry_of(entry, "na_values", list)))
    expect(entry["name"] is not None, "a variable has no name")
    entry = {"ordered": False, "description": "", "old_name": [None]} | entry
    newer = (
        entry_of(entry, "ordered", bool),
        entry_of(entry, "description", str),
        from_json(entry_of(entry, "old_name", list)[0]),
    )
    return Variable(
        from_json(entry["name"]), levels, recode, cuts, na_values, missing_level, *newer
    )


def _family(
    entry: Document, child: int, variables: tuple[Variable, ...], order: list[int]
) -> Family:
    parents = _numbers(entry, "parents", "i").tolist()
    earlier = set(order[: order.index(child)])
    expect(parents == sorted(earlier.intersection(parents)), "parents do not follow the order")
    shape = [len(variables[parent].levels) for parent in parents]
    n_levels = len(variables[child].levels)
    stages, counts = _numbers(entry, "stages", "i"), _numbers(entry, "counts", "if")
    expect(stages.shape == (math.prod(shape),), "the stages do not match the parents")
    expect(counts.shape == (len(stages), n_levels), "the counts do not match the levels")
    stages = stages.reshape(shape)
    expect(np.array_equal(stages, renumbered(stages)), "the stages are misnumbered")
    fitted = None
    if entry["probabilities"] is not None:
        fitted = _numbers(entry, "probabilities", "if").astype(float)
        valid = fitted.shape == (stages.max() + 1, n_levels) and np.allclose(
            fitted.sum(axis=1), 1, 0, 1e-9
        )
        expect(valid, "the probabilities are not one distribution for each stage")
    kind, aside, answered = entry.get("kind"), entry.get("set_aside", []), None
    expect(kind in (None, *STAGINGS), "the kind of staging is unknown")
    valid = all(type(x) is int and 0 <= x < n for own, n in zip(aside, shape) for x in own)
    expect(valid and len(aside) in (0, len(shape)), "set_aside does not match the parents")
    if "answered" in entry:
        answered = _numbers(entry, "answered", "if").astype(float).reshape(*shape, n_levels)
    counts = counts.astype(float).reshape(*shape, n_levels)
    family = Family(
        tuple(parents), stages, counts, fitted, kind, tuple(map(tuple, aside)), answered
    )
    core = family.core(stages)
    expect(
        core.size and all(edge_label(core, a) for a in range(core.ndim)),
        "the stages ignore a parent",
    )
    return family


def _search(entry: Document) -> Search:
    options = {name: from_json(value) for name, value in entry_of(entry, "options", dict).items()}
    expect(type(options["k"]) is int and options["score"] in SCORES, "an option is wrong")
    return Search(
        entry_of(entry, "method", str),
        entry_of(entry, "exhaustive", bool),
        entry_of(entry, "n_orders", int, None),
        entry_of(entry, "n_tied", int, None),
        entry_of(entry, "score", int, float),
        tuple(options.items()),
        tuple((name, str(version)) for name, version in entry_of(entry, "versions", dict).items()),
    )


def _fit(entry: Document) -> Fit:
    return Fit(
        from_json(entry["target"]),
        entry_of(entry, "converged", bool),
        entry_of(entry, "n_steps", int),
        entry_of(entry, "log_likelihood", int, float),
        entry_of(entry, "n_rows", int, float),
    )
