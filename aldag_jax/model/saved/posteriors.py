"""The parts of a posterior, and their saved form: its best model's file, with one more entry."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aldag_jax.data.dataset import Dataset
from aldag_jax.files import FilePath
from aldag_jax.kernels.runtime import memory_budget
from aldag_jax.model.draws import Draws, Group, named_by_first
from aldag_jax.model.network import Network
from aldag_jax.model.saved import models as storage
from aldag_jax.model.saved.models import Document, entry_of, expect

_TYPES = {"int16": "<i2", "int32": "<i4", "float64": "<f8"}


@dataclass(frozen=True, eq=False)
class Parts:
    best: Network
    draws: Draws
    extras: tuple[Group, ...]  # more stagings of the likeliest families, for the findings
    rows: Dataset | None  # None where they are spread over several processes
    log_evidence: float | None
    log_bayes_factor: float
    diagnostics: dict[str, Any] | None


def present_levels(network: Network) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(np.flatnonzero(family.margin).tolist()) for family in network.families)


def _packed(arrays: Sequence[np.ndarray], kind: str) -> Document:
    flat = np.concatenate(
        [np.zeros(0), *map(np.ravel, arrays)], dtype=_TYPES[kind], casting="unsafe"
    )
    text = base64.b64encode(zlib.compress(flat.tobytes(), 3)).decode()
    return {"type": kind, "length": len(flat), "data": text}


def _unpacked(entry: Document, kind: str) -> np.ndarray:
    size = entry_of(entry, "length", int) * np.dtype(kind).itemsize
    expect(
        entry["type"] == kind and 0 <= size <= memory_budget(None),
        "an array has a wrong size or type",
    )
    try:
        unpacker = zlib.decompressobj()
        raw = unpacker.decompress(base64.b64decode(entry["data"], validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(f"an array cannot be unpacked ({error})") from error
    expect(len(raw) == size and unpacker.eof, "an array is not of its stated length")
    return np.frombuffer(raw, _TYPES[kind])


def _groups_document(groups: Sequence[Group]) -> Document:
    return {
        "families": [[group.child, list(group.parents), len(group.draws)] for group in groups],
        "counts": _packed([group.counts for group in groups], "float64"),
        "draws": _packed([group.draws for group in groups], "int32"),
        "stages": _packed([group.stages for group in groups], "int16"),
    }


def _groups(entry: Document, n_levels: Sequence[int]) -> tuple[Group, ...]:
    arrays = [
        _unpacked(entry[key], kind)
        for key, kind in (("counts", "float64"), ("draws", "int32"), ("stages", "int16"))
    ]
    expect(
        all(np.isfinite(a).all() and (a >= 0).all() for a in arrays), "a draw has a wrong number"
    )
    groups = []
    for child, parents, n in entry_of(entry, "families", list):
        expect(
            min([child, *parents]) >= 0 and parents == sorted({*parents} - {child}),
            "a family is wrong",
        )
        shape = [n_levels[at] for at in (*parents, child)]
        sizes = math.prod(shape), n, n * math.prod(shape[:-1])
        (counts, draws, stages), arrays = (
            [a[:size] for a, size in zip(arrays, sizes)],
            [a[size:] for a, size in zip(arrays, sizes)],
        )
        stages = stages.reshape(n, math.prod(shape[:-1]))
        expect(
            n > 0 and np.array_equal(stages, named_by_first(stages)), "the stages are misnumbered"
        )
        groups.append(Group(child, tuple(parents), counts.reshape(shape), draws, stages))
    expect(not any(map(len, arrays)), "the draws do not match their families")
    return tuple(groups)


def to_document(parts: Parts) -> Document:
    rows = None
    if parts.rows is not None:
        # Sorted, so that nothing tells which row of the source a row was.
        codes, weights = np.array(parts.rows.codes), parts.rows.weights
        order = np.lexsort(codes[::-1] if weights is None else [weights, *codes[::-1]])
        rows = {
            "codes": _packed([codes[:, order]], "int16"),
            "weights": None if weights is None else _packed([weights[order]], "float64"),
        }
    return storage.to_document(parts.best) | {
        "posterior": {
            "log_evidence": parts.log_evidence,
            "log_bayes_factor": parts.log_bayes_factor,
            "diagnostics": parts.diagnostics,
            "orders": _packed([parts.draws.orders], "int16"),
            "groups": _groups_document(parts.draws.groups),
            "extras": _groups_document(parts.extras),
            "rows": rows,
        }
    }


def save_parts(parts: Parts, path: FilePath) -> None:
    storage.save_document(to_document(parts), path)


def parts_from(document: Document) -> Parts:
    best, entry = storage.network_from(document), entry_of(document, "posterior", dict)
    expect(best.search is not None, "the search is missing")
    n_levels = [len(variable.levels) for variable in best.variables]
    orders = _unpacked(entry["orders"], "int16").reshape(-1, len(n_levels))
    expect(len(orders) and (np.sort(orders) == np.arange(len(n_levels))).all(), "an order is wrong")
    seed = entry_of(dict(best.search.options), "seed", int)  # type: ignore[union-attr]
    groups = _groups(entry["groups"], n_levels)
    draws = Draws(best.variables, present_levels(best), best.sample_size, abs(seed), orders, groups)
    n_stagings, places = sum(len(group.draws) for group in groups), np.argsort(orders)
    expect(n_stagings == orders.size and (draws.places >= 0).all(), "a draw lacks a variable")
    for group in groups:
        own = places[group.draws]
        expect(
            (own[:, group.parents] < own[:, [group.child]]).all(), "parents do not follow the order"
        )
    rows = None
    if entry["rows"] is not None:
        codes, weights = _unpacked(entry["rows"]["codes"], "int16").reshape(len(n_levels), -1), None
        expect(((codes.T >= -1) & (n_levels > codes.T)).all(), "a row has an unknown level")
        if entry["rows"]["weights"] is not None:
            weights = _unpacked(entry["rows"]["weights"], "float64").reshape(codes.shape[1])
        rows = Dataset(best.variables, tuple(codes), weights)
    return Parts(
        best,
        draws,
        _groups(entry["extras"], n_levels),
        rows,
        entry_of(entry, "log_evidence", int, float, None),
        entry_of(entry, "log_bayes_factor", int, float),
        entry_of(entry, "diagnostics", dict, None),
    )
