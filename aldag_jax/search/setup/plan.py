"""Which method will run, from sizes alone. One that is past the budget is refused here, at once."""

from dataclasses import dataclass

from aldag_jax.errors import BudgetError
from aldag_jax.kernels.runtime import size_text
from aldag_jax.search.counts import bits
from aldag_jax.search.families.rules import Constraints
from aldag_jax.search.kinds import default_kinds
from aldag_jax.search.setup import budget
from aldag_jax.search.setup.problem import Problem

FROM_A_GRAPH = ("ord1", "ord2", "ord3")
_CHOOSE_BY_SCORE = ("auto", "exact", "local")  # and so can do without a family that has no staging
_BYTES_PER_DRAWN_SITUATION = 24  # its stage, its row, and what labelling it takes
_USUAL_SITUATIONS, _SITUATIONS_OF_OVERHEAD = 256, 8  # larger families are seldom drawn
_LEAST_BUDGET_FOR_DRAWS = 2**30  # they are on the host, whatever `memory` allows a device

Before = tuple[int, ...]


def settle_method(problem: Problem, repeats: int = 1) -> str:
    """The method of a search that will run so many times."""
    method, reach, memory = problem.options.method, problem.reach, problem.counts.runtime.memory
    problem.check_required()
    if method in ("dag", "lv"):
        _check_graph(problem)
        return method
    if method == "cmi":
        earlier = fixed_order(problem.constraints[0])
        reach = reach._replace(allowed=[a & b for a, b in zip(reach.allowed, earlier)])
    budget.check_largest_family(reach)
    imposed = reach.fixed if method in _CHOOSE_BY_SCORE else reach.allowed
    budget.check_some_staging(reach._replace(allowed=imposed))
    if method in FROM_A_GRAPH:
        return method  # how many families and orders there are depends on the graph
    if method == "auto":
        patience = max(budget.AUTO_SECONDS / repeats, budget.local_seconds(reach))
        fits = _fits(problem.estimate(), problem.options.time_limit or patience, memory)
        method = "exact" if fits else "local"
    if method in ("cmi", "local"):
        estimate = budget.estimate_families(reach._replace(allowed=reach.widest_parents()))
    else:
        estimate = problem.estimate()
    # A time limit stops a local search, so it need not refuse one.
    seconds = max(problem.seconds, budget.DEFAULT_TIME_LIMIT if method == "local" else 0)
    budget.check_estimate(method, estimate, memory, seconds)
    return method


def _fits(estimate: budget.Estimate, seconds: float, memory: int) -> bool:
    """The other half of the memory is for the batches."""
    return estimate.seconds <= seconds and estimate.bytes <= memory / 2


def _check_graph(problem: Problem) -> None:
    """Tabu search passes over the families that are too large for BIC, so only others can be."""
    given, options = problem.reach.fixed, problem.options
    has_tighter_limits = options.score == "bayes" or options.kinds != default_kinds(options.score)
    if options.dag is not None or has_tighter_limits:
        given = problem.graphs(problem.k)[0]
    k = max(problem.k, *map(int.bit_count, given))
    reach = problem.reach._replace(fixed=given, allowed=given, k=k)
    budget.check_largest_family(reach)
    budget.check_some_staging(reach)


def fixed_order(constraints: Constraints) -> Before:
    """Each variable's predecessors in the column order, changed as the constraints demand."""
    before, placed = list(constraints.before), 0
    for variable in bits.first_order(constraints.before):
        before[variable], placed = placed, placed | 1 << variable
    return tuple(before)


def exact_estimate(problem: Problem) -> budget.Estimate:
    """The families once, and the orders three times: for the best, the sum, and no asymmetry."""
    return problem.estimate("best", "sum", "sum")


def settle_sampler(problem: Problem, method: str, n_draws: int) -> str:
    """The method of a posterior."""
    settle_method(problem)
    memory, sample = problem.counts.runtime.memory, problem.counts.sample()
    widths = (min(_USUAL_SITUATIONS, sample.size(own)) for own in problem.reach.widest_parents())
    per_draw = sum(width + _SITUATIONS_OF_OVERHEAD for width in widths)
    needed = _BYTES_PER_DRAWN_SITUATION * n_draws * per_draw
    if needed > max(memory, _LEAST_BUDGET_FOR_DRAWS):
        raise BudgetError(
            f"{n_draws:,} draws would need about {size_text(needed)}; the budget is "
            f"{size_text(memory)}. Lower n_draws, or raise memory."
        )
    estimate = exact_estimate(problem)
    if method == "auto":
        patience = problem.options.time_limit or budget.AUTO_SECONDS
        return "exact" if _fits(estimate, patience, memory) else "mcmc"
    if method == "exact":
        budget.check_estimate(method, estimate, memory, problem.seconds, "mcmc")
    return method


@dataclass(frozen=True)
class Plan:
    """How a posterior will be drawn. The ladders are those of each table."""

    is_exact: bool  # whether orders are summed over, and not sampled by chains
    n_ladders: int
    n_rungs: int
    burn_in: int
    n_sweeps: int  # kept at a time
    most_runs: int  # of so many sweeps, while the ladders disagree
    least_tables: int
    most_tables: int
    first_tables: int = 2  # in which the families that matter are found
    wanted_error: float = 0.035  # of a link, at which no more tables or sweeps are added


def plan_posterior(problem: Problem, method: str, n_draws: int, has_gaps: bool) -> Plan:
    is_exact = settle_sampler(problem, method, n_draws) == "exact"
    n_ladders, n_rungs = (16, 8) if len(problem.names) <= 48 else (64, 1)
    if has_gaps:
        return Plan(is_exact, 32 // n_rungs, n_rungs, 96, 96, 1, 8, 96 if is_exact else 16)
    return Plan(is_exact, n_ladders, n_rungs, 160, 160, 3, 1, 1)
