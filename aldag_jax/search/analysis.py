"""What `aldag analyse` runs: a posterior that says what it chose, and can keep to a time."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.notes import Note, Topic
from aldag_jax.errors import BudgetError, one_of, real_number, whole_number
from aldag_jax.model.posterior import Posterior
from aldag_jax.model.reading.summary import how_drawn
from aldag_jax.search.posterior import draw_posterior
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.plan import COMPILING_SECONDS, SAMPLERS, plan_posterior
from aldag_jax.search.setup.prepared import Prepared

_USUAL_K = 3
_LONG = 30.0  # seconds, from which the expected time is worth saying
_SHARE_FOR_DRAWING = 0.8  # of the time; the rest is for reading and for the results


def analyse(
    data: Dataset,
    options: dict[str, Any],
    *,
    total_time: float | None = None,
    n_draws: int = 1000,
    method: str = "auto",
    by: Any = None,
    announce: Callable[[str], None] = lambda _: None,
) -> Posterior:
    """k is 3 unless one is given, and lower only if `total_time` or a family's size forces it."""
    one_of("method for a posterior", method, SAMPLERS)
    n_draws, limit = whole_number("n_draws", n_draws, 1), math.inf
    if total_time is not None:
        limit = _SHARE_FOR_DRAWING * real_number("total_time", total_time)
        options = options if method == "exact" else {**options, "time_limit": limit}
    prepared = Prepared.opened("analyse", data, {"k": _USUAL_K, **options, "score": "bayes"}, by)
    wanted = prepared.options.k
    least = wanted if "k" in options else max(1, prepared.sizing().least_k)
    for k in range(wanted, least - 1, -1):
        problem = prepared.sizing(dataclasses.replace(prepared.options, k=k), summed=True)
        try:
            plan = plan_posterior(problem, method, n_draws, data.missing_share)
        except BudgetError:
            if k == least:
                raise
        else:
            # What does not depend on k, such as compiling, is no reason to lower it.
            if plan.seconds - COMPILING_SECONDS <= limit:
                break
    if plan.seconds >= _LONG:
        announce(f"This will take about {budget.duration_text(float(f'{plan.seconds:.1g}'))}.")
    post = draw_posterior(data, {**options, "k": k}, n_draws, method, by)
    note = f"Chose k = {k} and {how_drawn(post._parts)}"
    note += "." if total_time is None else f", for total_time={total_time:g}."
    if k < wanted:
        note += " A larger k would not fit the time or the memory."
    return Posterior(post._parts.with_notes(Note(note, Topic.PLAN)))
