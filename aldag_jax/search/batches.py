"""Folds, resamples and simulated samples, searched as batches."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from aldag_jax.search.setup import budget
from aldag_jax.search.setup.problem import Problem

T = TypeVar("T")

_MOST_SAMPLES = 256
# Past these, a batch keeps a device busy already, and a larger one would only cost memory.
_MOST_FAMILIES = 2**18
_MOST_CODES = 2**25


def in_batches(
    problems: Sequence[Problem], samples: Iterable[T], deadline: float = math.inf
) -> Iterator[list[T]]:
    """The samples, as many at a time as fit the budget for these searches of the whole data.

    After the first, no batch starts that would end past the `deadline`.
    """
    counts = problems[0].counts
    estimates = [
        budget.estimate_search(counts, p.options.scoring, p.constraints[0], p.k) for p in problems
    ]
    n_codes = counts.n_variables * max(len(counts.data.codes[0]), min(counts.data.n_rows, 2**20))
    size = min(
        _MOST_SAMPLES,
        _MOST_FAMILIES // max(estimate.n_families for estimate in estimates),
        min(_MOST_CODES, counts.runtime.memory // 64) // n_codes,
        counts.runtime.memory // 2 // sum(estimate.bytes for estimate in estimates),
    )
    waiting = iter(samples)
    if deadline < math.inf:
        size = min(size, (deadline - time.monotonic()) / 4 / sum(e.seconds for e in estimates))
    while batch := list(itertools.islice(waiting, max(1, int(size)))):
        started = time.monotonic()
        yield batch
        if 2 * time.monotonic() - started > deadline:
            return
