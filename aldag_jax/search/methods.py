"""The methods. Each is a choice of parent sets and a choice of orders."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.search import bits, budget
from aldag_jax.search.local import local_search
from aldag_jax.search.orders import OrderSearch, split_blocks
from aldag_jax.search.patterns import cpdag_arcs
from aldag_jax.search.preferences import Preference, by_score, chosen_parents, cmi_parent_sets
from aldag_jax.search.problem import Problem


class Outcome(NamedTuple):
    order: Sequence[int]
    parents: Sequence[int]
    n_orders: int | None = None  # None where the search was not exhaustive
    n_tied: int | None = None


def settle_method(problem: Problem) -> str:
    """The method that will run. One that cannot fit the budget is refused here, at once."""
    counts, constraints, k = problem.counts, problem.constraints, problem.k
    method, memory = problem.options.method, counts.runtime.memory
    if method in ("dag", "lv"):
        # Tabu search passes over families that are too large, so only given parents can be.
        given = constraints.required if problem.options.dag is None else problem.graph(k)
        budget.check_largest_family(counts, given, given, max(k, *map(int.bit_count, given)))
        return method
    allowed = constraints.allowed
    if method == "cmi":
        allowed = [free & sure for free, sure in zip(allowed, _fixed_order(problem))]
    budget.check_largest_family(counts, constraints.required, allowed, k)
    if method in ("auto", "all", "exact"):
        estimate = budget.estimate_search(counts, constraints, k, split_blocks(constraints.before))
        if method == "auto":
            seconds = problem.options.time_limit or budget.AUTO_SECONDS
            method = (
                "exact" if estimate.seconds <= seconds and estimate.bytes <= memory else "local"
            )
    elif method in ("ord1", "ord2", "ord3"):
        return method  # how many families and orders there are depends on the graph
    if method in ("cmi", "local"):
        widest = budget.widest_parents(counts, constraints.required, allowed, k)
        estimate = budget.estimate_families(counts, constraints.required, widest, k)
    # A time limit stops a local search, so it need not refuse one.
    seconds = max(problem.seconds, budget.DEFAULT_TIME_LIMIT if method == "local" else 0)
    budget.check_estimate(method, estimate, memory, seconds)
    return method


def run_method(problem: Problem, method: str) -> Outcome:
    if method in ("dag", "lv"):
        graph = problem.graph(problem.k)
        return Outcome(bits.first_order(problem.constraints.with_arcs(graph)), graph)
    if method == "local":
        limit = problem.options.time_limit
        deadline = None if limit is None else time.monotonic() + limit
        order, preferences = local_search(
            problem.table,
            problem.constraints,
            problem.k,
            problem.graph(problem.k),
            restarts=problem.options.restarts,
            seed=problem.options.seed,
            deadline=deadline,
        )
        return Outcome(order, chosen_parents(preferences, order))
    search, preferences = search_orders(problem, method)
    best, _ = next(search.ranking())
    return Outcome(best, chosen_parents(preferences, best), search.n_orders, search.n_tied)


def search_orders(problem: Problem, method: str) -> tuple[OrderSearch, list[Preference]]:
    counts, before = problem.counts, _partial_order(problem, method)
    search = OrderSearch(before, budget.most_states(counts, problem.seconds))
    if method in ("ord1", "ord2", "ord3"):
        estimate = budget.estimate_families(
            counts, problem.constraints.required, _in_doubt(problem, before), problem.k
        )
        budget.check_estimate(method, estimate, counts.runtime.memory, problem.seconds)
    preferences = _best_first(problem) if method == "exact" else cmi_preferences(problem, before)
    search.solve(preferences, counts.tolerance)
    return search, preferences


def _in_doubt(problem: Problem, before: Sequence[int]) -> list[int]:
    """The candidates that one order has and another has not, with the k widest of the rest."""
    constraints = problem.constraints
    sure = [free & mask for free, mask in zip(constraints.allowed, before)]
    widest = budget.widest_parents(problem.counts, constraints.required, sure, problem.k)
    return [
        free & ~(earlier | later) | some
        for free, earlier, later, some in zip(
            constraints.allowed, before, bits.transposed(before), widest
        )
    ]


def _fixed_order(problem: Problem) -> list[int]:
    """Each variable's predecessors in the column order, changed as the constraints demand."""
    before, placed = list(problem.constraints.before), 0
    for variable in bits.first_order(problem.constraints.before):
        before[variable], placed = placed, placed | 1 << variable
    return before


def _partial_order(problem: Problem, method: str) -> list[int]:
    constraints, no_limit = problem.constraints, len(problem.names)
    match method:
        case "cmi":
            return _fixed_order(problem)
        case "ord1":
            return constraints.with_arcs(problem.graph(no_limit))
        case "ord2":
            return constraints.with_arcs(cpdag_arcs(problem.graph(no_limit), constraints))
        case "ord3":
            return constraints.with_arcs(problem.pc_arcs())
    return constraints.before


def cmi_preferences(problem: Problem, before: Sequence[int]) -> list[Preference]:
    questions = [(v, before[v], ~after) for v, after in enumerate(bits.transposed(before))]
    rule = problem.options.parent_rule
    sets = cmi_parent_sets(problem.counts, problem.constraints, problem.k, rule, questions, before)
    return _scored(problem, sets)


def _best_first(problem: Problem) -> list[Preference]:
    sets = [
        [fixed | extra for extra in bits.subsets(free & ~fixed, problem.k - fixed.bit_count())]
        for fixed, free in zip(problem.constraints.required, problem.constraints.allowed)
    ]
    return [by_score(*scored, problem.counts.tolerance) for scored in _scored(problem, sets)]


def _scored(problem: Problem, sets: list[list[int]]) -> list[Preference]:
    families = [[(child, parents) for parents in own] for child, own in enumerate(sets)]
    problem.table.stage([family for own in families for family in own])
    return [Preference(own, problem.table.scores(keys)) for own, keys in zip(sets, families)]
