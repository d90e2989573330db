"""Edge labels, from a staging whose axes are the parents."""

import numpy as np
from jaxtyping import Bool, Int, Shaped

LABELS = ("total", "context", "partial", "context/partial", "local")


def _contexts(array: Shaped[np.ndarray, "*parents"], axis: int) -> list[list[int]]:
    """For each configuration of the other parents, the values along this parent's levels."""
    return array.swapaxes(axis, -1).reshape(-1, array.shape[axis]).tolist()


def edge_label(stages: Int[np.ndarray, "*parents"], axis: int) -> str | None:
    """The label of one parent's edge, or None if the stages ignore that parent."""
    contexts = _contexts(stages, axis)
    sizes = {len(set(context)) for context in contexts}
    if sizes == {1}:
        return None
    is_context = 1 in sizes
    is_partial = any(1 < size < stages.shape[axis] for size in sizes)
    if is_context or is_partial:
        return (
            "context/partial"
            if is_context and is_partial
            else "context"
            if is_context
            else "partial"
        )
    by_level = [set(level) for level in zip(*contexts)]
    return "local" if sum(map(len, by_level)) > len(set().union(*by_level)) else "total"


def unsupported_parts(
    label: str,
    stages: Int[np.ndarray, "*parents"],
    observed: Bool[np.ndarray, "*parents"],
    axis: int,
) -> tuple[str, ...]:
    """The halves of a label whose ties never join two situations that were both observed."""
    if label == "total":
        return ()
    # An unobserved situation gets a stage of its own, so that it ties with nothing.
    apart = np.where(observed, stages, -1 - np.arange(stages.size).reshape(stages.shape))
    if label == "local":
        return (label,) if edge_label(apart, axis) == "total" else ()
    supported = {
        "context" if len(set(context)) == 1 else "partial"
        for context, seen in zip(_contexts(stages, axis), _contexts(apart, axis))
        if len(set(seen)) < len(seen)
    }
    return tuple(part for part in label.split("/") if part not in supported)


def label_numbers(stages: Int[np.ndarray, "..."], axis: int) -> Int[np.ndarray, " n"]:
    """`edge_label` along a first axis of stagings, as positions in `LABELS`; −1 for no edge."""
    n_levels, size = stages.shape[axis + 1], int(stages.max()) + 1
    by_level = np.moveaxis(stages, axis + 1, 0).reshape(n_levels, len(stages), -1)
    sizes = np.sum([(by_level[:at] != by_level[at]).all(axis=0) for at in range(n_levels)], axis=0)
    numbers = (sizes == 1).any(axis=1) + 2 * ((sizes > 1) & (sizes < n_levels)).any(axis=1)
    rest = by_level[:, numbers == 0] + np.arange((numbers == 0).sum())[:, None] * size
    level_of = np.empty(rest.max(initial=0) + 1, np.int16)
    level_of[rest] = levels = np.arange(n_levels)[:, None, None]
    numbers[numbers == 0] = 4 * (level_of[rest] != levels).any(axis=(0, 2))
    return np.where((sizes == 1).all(axis=1), -1, numbers)
