"""Scoring given orders, and ranking the best ones."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.reading import as_dataset
from aldag_jax.data.sources import Source
from aldag_jax.data.values import Name, is_number
from aldag_jax.errors import AldagError, as_list, one_of, whole_number
from aldag_jax.kernels.compilation import padded
from aldag_jax.kernels.orders import score_permutations
from aldag_jax.search import budget
from aldag_jax.search.constraints import read_order
from aldag_jax.search.methods import cmi_preferences, search_orders, settle_method
from aldag_jax.search.options import split_options
from aldag_jax.search.preferences import cmi_parent_sets, first_fit
from aldag_jax.search.problem import Problem, Workspace

_MOST_VARIABLES_FOR_A_TABLE = 20
_ORDERS_PER_CALL = 2**15

Orders = Int[np.ndarray, "orders variables"]


def score_orders(
    data: Dataset | Source,
    orders: Iterable[Sequence[Any] | np.ndarray],
    *,
    k: int = 2,
    score: str = "bic",
    gamma: float = 1.0,
    sample_size: float = 1.0,
    parent_rule: str = "cmi",
    device: str | None = None,
    memory: float | str | None = None,
) -> Float[np.ndarray, " orders"]:
    """The score that method "cmi" gives each order.

    An order lists the variables by name, or by column position if no name is a number.
    """
    scoring = {"score": score, "gamma": gamma, "sample_size": sample_size}
    options, runtime = split_options(
        k=k, parent_rule=parent_rule, device=device, memory=memory, **scoring
    )
    problem = Problem(Workspace(as_dataset(data), runtime), options)
    positions = _positions(orders, problem.names)
    counts, constraints = problem.counts, problem.constraints
    limits = counts, constraints.required, constraints.allowed, problem.k
    budget.check_largest_family(*limits)
    n = len(problem.names)
    # A table of every set of predecessors pays once the orders would meet most families anyway.
    table_fits = n <= _MOST_VARIABLES_FOR_A_TABLE and 16 * n << n <= runtime.memory
    if table_fits and positions.size >= budget.estimate_families(*limits).n_families:
        return _from_table(problem, positions)
    return _one_by_one(problem, positions)


def best_orders(
    data: Dataset | Source, *, n: int = 10, method: str = "all", **options: Any
) -> pd.DataFrame:
    """The `n` best orders, in the columns order and score. Other options are those of `learn`."""
    n = whole_number("n", n, 1)
    one_of("method for ranking orders", method, ("all", "exact", "ord1", "ord2", "ord3"))
    settings, runtime = split_options(method=method, **options)
    problem = Problem(Workspace(as_dataset(data), runtime), settings)
    search, _ = search_orders(problem, settle_method(problem))
    ranking = itertools.islice(search.ranking(), n)
    rows = [(tuple(problem.names[at] for at in order), score) for order, score in ranking]
    return pd.DataFrame(rows, columns=["order", "score"])


def _positions(orders: Any, names: Sequence[Name]) -> Orders:
    n = len(names)
    place: dict[Any, int] = {name: at for at, name in enumerate(names)}
    by_position = not any(map(is_number, names))
    if by_position:
        place.update({at: at for at in range(n)})
    if isinstance(orders, np.ndarray) and orders.dtype.kind in "iu" and by_position:
        positions = orders if orders.shape[1:] == (n,) else None
    else:
        orders = orders.tolist() if isinstance(orders, np.ndarray) else as_list(orders)
        try:
            found = map(place.__getitem__, itertools.chain.from_iterable(orders))
            whole = set(map(len, orders)) <= {n}
            positions = (
                np.fromiter(found, np.int16, n * len(orders)).reshape(-1, n) if whole else None
            )
        except (KeyError, TypeError):
            positions = None
    if positions is not None and _are_permutations(positions):
        return positions.astype(np.int16, copy=False)
    # Slowly, to match names loosely and to name what is wrong.
    if any(len(as_list(order)) == 1 != n for order in orders):
        raise AldagError("orders must be a list of orders. Wrap a single order in a list.")
    named = ([names[place[x]] if x in place else x for x in order] for order in orders)
    return np.array([read_order(order, names) for order in named], np.int16)


def _are_permutations(positions: Orders) -> bool:
    n = positions.shape[1]
    if not positions.size or positions.min() < 0 or positions.max() >= n:
        return not positions.size
    if n > 30:
        return bool((np.sort(positions, axis=1) == np.arange(n)).all())
    bits = np.left_shift(np.int32(1), positions, dtype=np.int32, casting="unsafe")
    return bool((np.einsum("ov->o", bits, dtype=np.int64) == 2**n - 1).all())


def _from_table(problem: Problem, orders: Orders) -> Float[np.ndarray, " orders"]:
    runtime, n = problem.counts.runtime, orders.shape[1]
    subsets = np.arange(2**n, dtype=np.uint64)
    rows = [
        scores[first_fit(np.array(parents, np.uint64), subsets)]
        for parents, scores in cmi_preferences(problem, problem.constraints.before)
    ]
    table = runtime.put(np.array(rows))
    size = _ORDERS_PER_CALL * len(runtime.devices)
    parts = [
        score_permutations(table, runtime.send(padded(orders[start : start + size], (size, n)), 0))
        for start in range(0, len(orders), size)
    ]
    return np.concatenate(parts)[: len(orders)]


def _one_by_one(problem: Problem, orders: Orders) -> Float[np.ndarray, " orders"]:
    """Stage only the families that these orders use."""
    questions: dict[tuple[int, int, int], int] = {}
    asked = []
    for order in orders.tolist():
        placed = 0
        for variable in order:
            asked.append(questions.setdefault((variable, placed, placed), len(questions)))
            placed |= 1 << variable
    constraints, rule = problem.constraints, problem.options.parent_rule
    sets = cmi_parent_sets(
        problem.counts, constraints, problem.k, rule, list(questions), constraints.before
    )
    scores = problem.table.scores([(child, own[0]) for (child, _, _), own in zip(questions, sets)])
    return scores[asked].reshape(orders.shape).sum(axis=1)
