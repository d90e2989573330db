"""The saved format, which docs/format.md describes."""

import dataclasses
import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from aldag_jax.data.value_json import from_json, to_json
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.labels import edge_label
from aldag_jax.model.network import Family, Fit, Network, Search, renumbered
from aldag_jax.model.scores import SCORES, log_likelihood

FORMAT = "aldag_jax"
FORMAT_VERSION = 1

Document = dict[str, Any]


def to_document(network: Network) -> Document:
    search, fit = network.search, network.fit
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "n_rows": network.n_rows,
        "log_likelihood": _log_likelihood(network.families),
        "smoothing": network.smoothing,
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
    counts = family.counts.reshape(family.stages.size, -1)
    return {
        "name": to_json(variable.name),
        "levels": [to_json(level) for level in variable.levels],
        "recode": [[to_json(old), to_json(new)] for old, new in variable.recode],
        "cuts": None if variable.cuts is None else list(variable.cuts),
        "na_values": [to_json(value) for value in variable.na_values],
        "missing_level": variable.missing_level,
        "parents": list(family.parents),
        "stages": family.stages.ravel().tolist(),
        "counts": (counts if (counts % 1).any() else counts.astype(int)).tolist(),
        "probabilities": None if family.fitted is None else family.fitted.tolist(),
    }


def save_network(network: Network, path: FilePath) -> None:
    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    # One line for each entry and each variable: readable, and far shorter than full indentation.
    entries = {key: text(value) for key, value in to_document(network).items()}
    variables = map(_variable_document, network.variables, network.families)
    entries["variables"] = "[\n  " + ",\n  ".join(map(text, variables)) + "\n ]"
    body = ",\n".join(f' "{key}": {value}' for key, value in entries.items())
    write_atomically(path, f"{{\n{body}\n}}\n".encode(errors="backslashreplace"))


def load_network(path: FilePath) -> Network:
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
        _expect(version == FORMAT_VERSION, "the format version is wrong")
        return _network(document)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise AldagError(
            f"{path} is damaged: {cause}. Restore it from a copy, or learn the model again."
        ) from error


def _expect(condition: Any, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def _entry(document: Document, key: str, *types: type | None) -> Any:
    value = document[key]
    _expect((None if value is None else type(value)) in types, f"{key} has the wrong type")
    _expect(not isinstance(value, float) or math.isfinite(value), f"{key} is not finite")
    return value


def _numbers(document: Document, key: str, kinds: str) -> np.ndarray:
    array = np.array(_entry(document, key, list))
    valid = not array.size or (array.dtype.kind in kinds and np.isfinite(array).all())
    _expect(valid and (key == "cuts" or (array >= 0).all()), f"{key} holds a wrong number")
    return array


def _network(document: Document) -> Network:
    entries = _entry(document, "variables", list)
    variables = tuple(map(_variable, entries))
    _expect(len({v.name for v in variables}) == len(variables) > 0, "the names are not distinct")
    order = _numbers(document, "order", "i").tolist()
    _expect(sorted(order) == list(range(len(variables))), "the order is not of the variables")
    families = tuple(_family(entry, at, variables, order) for at, entry in enumerate(entries))
    n_rows = _entry(document, "n_rows", int, float)
    for family in families:
        _expect(
            math.isclose(family.counts.sum(), n_rows, rel_tol=1e-11), "counts do not sum to n_rows"
        )
    stored = _entry(document, "log_likelihood", int, float)
    agrees = math.isclose(_log_likelihood(families), stored, rel_tol=1e-9, abs_tol=1e-9 * n_rows)
    _expect(agrees, "the counts and stages do not give the stored log-likelihood")
    smoothing, notes = _entry(document, "smoothing", int, float), _entry(document, "notes", list)
    _expect(smoothing >= 0, "the smoothing is negative")
    _expect(all(isinstance(note, str) for note in notes), "a note is not text")
    search, fit = _entry(document, "search", dict, None), _entry(document, "fit", dict, None)
    return Network(
        variables,
        tuple(order),
        families,
        n_rows,
        smoothing,
        None if search is None else _search(search),
        None if fit is None else _fit(fit),
        tuple(notes),
    )


def _variable(entry: Document) -> Variable:
    levels = tuple(map(from_json, _entry(entry, "levels", list)))
    _expect(len(set(levels) - {None}) == len(levels) > 0, "the levels are not distinct")
    missing_level, cuts = _entry(entry, "missing_level", bool), None
    if entry["cuts"] is not None:
        cuts = tuple(_numbers(entry, "cuts", "if").tolist())
        _expect(len(cuts) == len(levels) - 1 - missing_level, "the cuts do not match the levels")
        _expect(all(a < b for a, b in itertools.pairwise(cuts)), "the cuts do not increase")
    recode = tuple((from_json(old), from_json(new)) for old, new in _entry(entry, "recode", list))
    na_values = tuple(map(from_json, _entry(entry, "na_values", list)))
    _expect(entry["name"] is not None, "a variable has no name")
    return Variable(from_json(entry["name"]), levels, recode, cuts, na_values, missing_level)


def _family(
    entry: Document, child: int, variables: tuple[Variable, ...], order: list[int]
) -> Family:
    parents = _numbers(entry, "parents", "i").tolist()
    earlier = set(order[: order.index(child)])
    _expect(parents == sorted(earlier.intersection(parents)), "parents do not follow the order")
    shape = [len(variables[parent].levels) for parent in parents]
    n_levels = len(variables[child].levels)
    stages, counts = _numbers(entry, "stages", "i"), _numbers(entry, "counts", "if")
    _expect(stages.shape == (math.prod(shape),), "the stages do not match the parents")
    _expect(counts.shape == (len(stages), n_levels), "the counts do not match the levels")
    stages = stages.reshape(shape)
    _expect(np.array_equal(stages, renumbered(stages)), "the stages are misnumbered")
    _expect(all(edge_label(stages, a) for a in range(len(shape))), "the stages ignore a parent")
    fitted = None
    if entry["probabilities"] is not None:
        fitted = _numbers(entry, "probabilities", "if").astype(float)
        valid = fitted.shape == (stages.max() + 1, n_levels) and np.allclose(
            fitted.sum(axis=1), 1, 0, 1e-9
        )
        _expect(valid, "the probabilities are not one distribution for each stage")
    return Family(tuple(parents), stages, counts.astype(float).reshape(*shape, n_levels), fitted)


def _search(entry: Document) -> Search:
    options = {name: from_json(value) for name, value in _entry(entry, "options", dict).items()}
    _expect(type(options["k"]) is int and options["score"] in SCORES, "an option is wrong")
    return Search(
        _entry(entry, "method", str),
        _entry(entry, "exhaustive", bool),
        _entry(entry, "n_orders", int, None),
        _entry(entry, "n_tied", int, None),
        _entry(entry, "score", int, float),
        tuple(options.items()),
        tuple((name, str(version)) for name, version in _entry(entry, "versions", dict).items()),
    )


def _fit(entry: Document) -> Fit:
    return Fit(
        from_json(entry["target"]),
        _entry(entry, "converged", bool),
        _entry(entry, "n_steps", int),
        _entry(entry, "log_likelihood", int, float),
        _entry(entry, "n_rows", int, float),
    )
