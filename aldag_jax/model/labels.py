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


def has_support(
    label: str,
    stages: Int[np.ndarray, "*parents"],
    observed: Bool[np.ndarray, "*parents"],
    axis: int,
) -> bool:
    """Whether any of the ties behind a label joins two situations that were both observed."""
    if label == "total":
        return True
    # An unobserved situation gets a stage of its own, so that it ties with nothing.
    alone = -1 - np.arange(stages.size).reshape(stages.shape)
    return edge_label(np.where(observed, stages, alone), axis) not in (
        ("total",) if label == "local" else ("total", "local")
    )
