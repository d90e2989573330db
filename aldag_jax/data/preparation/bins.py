"""Cutting numbers into bins that are closed on the left, the last one on both sides."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data.values import Name, clean, is_number
from aldag_jax.data.variables import MOST_LEVELS
from aldag_jax.errors import AldagError, as_list

DEFAULT_BINS = 3

Bins = int | tuple[float, ...]  # how many, with 0 for no binning; or the cut points


def checked_bins(name: Name, request: Any) -> Bins:
    if isinstance(request, int | np.integer) and not isinstance(request, bool):
        if request == 0 or 2 <= request <= MOST_LEVELS:
            return int(request)
    elif not is_number(request):
        cuts: list[Any] = [clean(cut) for cut in as_list(request)]
        finite = cuts and all(is_number(cut) and math.isfinite(cut) for cut in cuts)
        if finite and all(low < high for low, high in itertools.pairwise(cuts)):
            return tuple(map(float, cuts))
    raise AldagError(
        f"The bins of {name!r} must be a count from 2 to {MOST_LEVELS}, 0 for no binning, or a "
        f"list of finite, increasing cut points; not {request!r}."
    )


def equal_frequency_cuts(
    values: Float[np.ndarray, " values"], counts: Float[np.ndarray, " values"], n_bins: int
) -> tuple[float, ...]:
    """The inner quantiles, linearly interpolated, of sorted values repeated `counts` times."""
    ends = np.cumsum(counts)
    # Dividing last keeps a rank that is whole exactly whole.
    ranks = (ends[-1] - 1) * np.arange(1, n_bins) / n_bins
    low, high = (
        values[np.searchsorted(ends, np.floor(ranks) + step, side="right").clip(0, len(ends) - 1)]
        for step in (0, 1)
    )
    cuts = {float(cut) for cut in low + (high - low) * (ranks % 1) if values[0] < cut < values[-1]}
    if not cuts and len(values) > 1:
        # One extreme value fills nearly all the rows: set it against the rest.
        cuts = {float(values[1] if counts[0] >= counts[-1] else values[-1])}
    return tuple(sorted(cuts))


def bin_names(cuts: Sequence[float], values: Float[np.ndarray, " values"]) -> tuple[str, ...]:
    """Names such as "[18, 35)", with enough digits to place every value in its right bin."""
    low, high = values[0], values[-1]
    edges = [
        -math.inf if cuts and low >= cuts[0] else low,
        *cuts,
        math.inf if cuts and high < cuts[-1] else high,
    ]
    for digits in range(4, 18):
        texts = [_number_text(edge, digits) for edge in edges]
        shown = [float(text) for text in texts[1:-1]]
        faithful = np.array_equal(np.searchsorted(values, shown), np.searchsorted(values, cuts))
        if faithful and len(set(shown)) == len(shown):
            break
    names = [f"[{left}, {right})" for left, right in itertools.pairwise(texts)]
    return (*names[:-1], names[-1][:-1] + "]")


def _number_text(number: float, digits: int) -> str:
    if 10**digits <= abs(number) < 1e15:
        return f"{number:.0f}"
    return f"{number:.{digits}g}"
