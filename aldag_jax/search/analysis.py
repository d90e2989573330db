"""Choosing k and the sampler, so that a posterior keeps to a time."""

import dataclasses
from typing import Any

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.notes import Note, Topic
from aldag_jax.errors import BudgetError, real_number
from aldag_jax.model.posterior import Posterior
from aldag_jax.search.posterior import draw_posterior
from aldag_jax.search.prepared import Prepared
from aldag_jax.search.sampling.candidates import staging_estimate
from aldag_jax.search.setup.plan import exact_estimate, settle_sampler
from aldag_jax.search.setup.problem import Problem

TOTAL_TIME = 60.0
_USUAL_K = 3
_COMPILING_SECONDS = 8.0
_SCREENED_CANDIDATES = 14
_CHAIN_SECONDS_PER_PAIR = 0.006  # of variables, for the shortest run that is worth making
_LEAST_SECONDS = 3.0


def _screened_seconds(problem: Problem) -> float:
    n, every = len(problem.names), staging_estimate(problem).seconds
    share = min(1.0, (_SCREENED_CANDIDATES / n) ** problem.k)
    return every * share + _CHAIN_SECONDS_PER_PAIR * n * n


def analyse(
    data: Dataset,
    options: dict[str, Any],
    *,
    total_time: float = TOTAL_TIME,
    n_draws: int = 1000,
    method: str = "auto",
) -> Posterior:
    """The largest k up to 3 that fits, unless one is given."""
    total_time = real_number("total_time", total_time)
    prepared = Prepared.opened("analyse", data, {"k": _USUAL_K, **options, "score": "bayes"})
    settings = prepared.options
    # The choice rests on estimates alone, so that it is the same on every machine.
    seconds = max(0.8 * total_time - _COMPILING_SECONDS, 0.1 * total_time)
    least = settings.k if "k" in options else max(1, prepared.sizing().least_k)
    for k in range(settings.k, least - 1, -1):
        problem = prepared.sizing(dataclasses.replace(settings, k=k, time_limit=None))
        try:
            sampler = settle_sampler(problem, method, n_draws)
        except BudgetError:
            if k == least:
                raise
            continue
        if sampler == "exact" and (exact_estimate(problem).seconds <= seconds or method == "exact"):
            break
        sampler = "mcmc"
        if _screened_seconds(problem) <= seconds:
            break
    left = max(_LEAST_SECONDS, 0.8 * total_time)  # the rest is for reading and for the results
    # An exact run cannot be stopped early, and is not refused once it has been chosen.
    limit = {} if sampler == "exact" and not data.has_gaps else {"time_limit": left}
    post = draw_posterior(
        data, {**options, "k": k, **limit}, n_draws, "auto" if data.has_gaps else sampler
    )
    how = (
        "MCMC over orders and gaps"
        if data.has_gaps
        else "exact draws"
        if post.exact
        else "MCMC over orders"
    )
    checks = post._parts.diagnostics
    screened = ", on screened families" if checks and checks.screened else ""
    lowered = " A longer time allows a larger k." if k < settings.k else ""
    note = f"Chose k = {k} and {how}{screened}, for total_time={total_time:g}.{lowered}"
    return Posterior(post._parts.with_notes(Note(note, Topic.PLAN)))
