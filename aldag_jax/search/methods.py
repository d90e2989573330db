"""The methods. Each is a choice of parent sets and a choice of orders, for a batch of samples."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from aldag_jax.model.scores import Bayes
from aldag_jax.search.counts import bits
from aldag_jax.search.counts.families import Families
from aldag_jax.search.families.preferences import Preferences, cmi_families, every_family
from aldag_jax.search.families.rules import Constraints
from aldag_jax.search.graphs.patterns import cpdag_arcs
from aldag_jax.search.orders.local import local_search
from aldag_jax.search.orders.subsets import OrderSearch
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.problem import Problem

_FROM_A_GRAPH = ("ord1", "ord2", "ord3")

Before = tuple[int, ...]


class Outcome(NamedTuple):
    orders: Int[np.ndarray, "samples variables"]
    families: Families
    search: OrderSearch | None = None  # None where the search was not exhaustive
    known: Families | None = None  # what a local search staged for its first sample


def settle_method(problem: Problem, repeats: int = 1) -> str:
    """The method that will run, so many times. One past the budget is refused here, at once."""
    counts, constraints, k = problem.counts, problem.constraints[0], problem.k
    method, memory, score = problem.options.method, counts.runtime.memory, problem.options.scoring
    problem.check_required()
    if method in ("dag", "lv"):
        # Tabu search passes over families that are too large, so only given parents can be.
        given = constraints.required if problem.options.dag is None else problem.graphs(k)[0]
        if isinstance(score, Bayes):  # whose limits are tighter
            given = problem.graphs(k)[0]
        limits = given, given, max(k, *map(int.bit_count, given))
        budget.check_largest_family(counts, score, *limits, cut=constraints.required)
        budget.check_some_staging(counts, score, *limits)
        return method
    allowed = constraints.allowed
    if method == "cmi":
        allowed = tuple(free & sure for free, sure in zip(allowed, _fixed_order(constraints)))
    budget.check_largest_family(counts, score, constraints.required, allowed, k)
    imposed = constraints.required if method in ("auto", "exact", "local") else allowed
    budget.check_some_staging(counts, score, constraints.required, imposed, k)
    if method in ("auto", "all", "exact"):
        estimate = budget.estimate_search(counts, score, constraints, k)
        if method == "auto":
            seconds = problem.options.time_limit or max(
                budget.AUTO_SECONDS / repeats, budget.local_seconds(counts, score, constraints, k)
            )
            # The other half of the budget is for the batches.
            fits = estimate.seconds <= seconds and estimate.bytes <= memory / 2
            method = "exact" if fits else "local"
    elif method in _FROM_A_GRAPH:
        return method  # how many families and orders there are depends on the graph
    if method in ("cmi", "local"):
        widest = budget.widest_parents(counts.sample(), constraints.required, allowed, k)
        estimate = budget.estimate_families(counts, score, constraints.required, widest, k)
    # A time limit stops a local search, so it need not refuse one.
    seconds = max(problem.seconds, budget.DEFAULT_TIME_LIMIT if method == "local" else 0)
    budget.check_estimate(method, estimate, memory, seconds)
    return method


def run_method(problem: Problem, method: str) -> Outcome:
    if method in ("dag", "lv"):
        graphs = problem.graphs(problem.k)
        firsts = [bits.first_order(c.with_arcs(g)) for c, g in zip(problem.constraints, graphs)]
        return Outcome(np.array(firsts), Families.of_graphs(graphs))
    if method == "local":
        found = [_local(problem, sample) for sample in range(problem.counts.n_samples)]
        best, chosen, known = zip(*found)
        return Outcome(np.array(best), Families.joined(chosen), None, known[0])
    search, preferences = search_orders(problem, method)
    orders = search.best()
    return Outcome(orders, preferences.chosen(orders), search)


def _local(
    problem: Problem, sample: int
) -> tuple[Int[np.ndarray, " variables"], Families, Families]:
    options = problem.options
    deadline = None if options.time_limit is None else time.monotonic() + options.time_limit
    return local_search(
        problem.table,
        problem.counts.sample(sample),
        problem.constraints[sample],
        problem.k,
        problem.graphs(problem.k)[sample],
        restarts=options.restarts,
        seed=options.seed,
        deadline=deadline,
        given=problem.candidates,
    )


def search_orders(problem: Problem, method: str) -> tuple[OrderSearch, Preferences]:
    counts, before = problem.counts, _partial_orders(problem, method)
    search = OrderSearch(before, counts.runtime, problem.seconds)
    if method in _FROM_A_GRAPH:
        required, doubtful = problem.constraints[0].required, _in_doubt(problem, before[0])
        score = problem.options.scoring
        estimate = budget.estimate_families(counts, score, required, doubtful, problem.k)
        budget.check_estimate(method, estimate, counts.runtime.memory, problem.seconds)
    if method == "exact":
        preferences = _scored(problem, every_family(problem.constraints, problem.k))
        preferences = preferences.best_first(counts.tolerance)
    else:
        preferences = cmi_preferences(problem, before, scored=method != "cmi")
    search.solve(preferences, counts.tolerance)
    return search, preferences


def _in_doubt(problem: Problem, before: Before) -> list[int]:
    """The candidates that one order has and another has not, with the k widest of the rest."""
    constraints = problem.constraints[0]
    sure = [free & mask for free, mask in zip(constraints.allowed, before)]
    widest = budget.widest_parents(problem.counts.sample(), constraints.required, sure, problem.k)
    return [
        free & ~(earlier | later) | some
        for free, earlier, later, some in zip(
            constraints.allowed, before, bits.transposed(before), widest
        )
    ]


def _fixed_order(constraints: Constraints) -> Before:
    """Each variable's predecessors in the column order, changed as the constraints demand."""
    before, placed = list(constraints.before), 0
    for variable in bits.first_order(constraints.before):
        before[variable], placed = placed, placed | 1 << variable
    return tuple(before)


def _partial_orders(problem: Problem, method: str) -> list[Before]:
    constraints, no_limit = problem.constraints, len(problem.names)
    match method:
        case "cmi":
            return list(map(_fixed_order, constraints))
        case "ord1":
            arcs = problem.graphs(no_limit)
        case "ord2":
            arcs = list(map(cpdag_arcs, problem.graphs(no_limit), constraints))
        case "ord3":
            arcs = problem.pc_arcs()
        case _:
            return [own.before for own in constraints]
    return list(map(Constraints.with_arcs, constraints, arcs))


def cmi_preferences(problem: Problem, before: Sequence[Before], scored: bool = True) -> Preferences:
    """Where there is one order, and so nothing to choose, they need not be `scored`."""
    n = len(problem.names)
    flags = np.array([own.flags for own in problem.constraints])
    flags[:, 0] = bits.as_matrix([mask for own in before for mask in own], n).reshape(-1, n, n)
    samples, children = np.divmod(np.arange(len(before) * n), n)
    questions = samples, children, flags[samples, 0, children], ~flags[samples, 0, :, children]
    rule = problem.options.parent_rule
    families = cmi_families(problem.counts, flags, problem.k, rule, questions)[1]
    if scored:
        return _scored(problem, families)
    return Preferences.of(families, np.zeros(families.size), (len(before), n))


def _scored(problem: Problem, families: Families) -> Preferences:
    shape = problem.counts.n_samples, problem.counts.n_variables
    return Preferences.of(families, problem.table.scores(families), shape)
