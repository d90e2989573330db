"""Methods and parent limits side by side."""

import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.errors import AldagError, BudgetError, as_list
from aldag_jax.model.aldag import labelled_edges
from aldag_jax.model.labels import LABELS
from aldag_jax.progress import progress
from aldag_jax.search.learning import learn_models
from aldag_jax.search.setup.options import split_options
from aldag_jax.search.setup.prepared import Prepared

PAPER_METHODS = ("dag", "lv", "cmi", "ord1", "ord2", "ord3", "all")


def compare(
    data: Dataset | Source,
    *,
    k: int | Sequence[int] = (1, 2, 3),
    method: str | Sequence[str] = (*PAPER_METHODS, "auto"),
    **options: Any,
) -> pd.DataFrame:
    """A row for each k and method: BIC, score, edges by label, orders searched, and seconds.

    The searches share their counts and stagings, so a row's time is what it added. A search past
    the budget has only its reason, in `refused`. Other options are those of `learn`.
    """
    base, _ = split_options(method="lv" if "dag" in options else "auto", **options)
    grid = [base.for_method(name, k=limit) for limit in as_list(k) for name in as_list(method)]
    if not grid:
        raise AldagError("There is nothing to compare. Give at least one k and one method.")
    cells = [(setting.k, setting.method) for setting in grid]
    first = grid[0].of_learn | {n: options.get(n) for n in ("device", "memory")}
    prepared, rows = Prepared.opened("compare", data, first, grid=cells), []
    prepared.problem()  # filling any gaps is no part of a row's time
    with progress("Comparing", len(grid)) as advance:
        for setting in grid:
            row: dict[str, Any] = {"k": setting.k, "method": setting.method, "refused": ""}
            started = time.perf_counter()
            try:
                model = learn_models(prepared.problem(setting))[0]
            except BudgetError as error:
                row["refused"] = str(error)
            else:
                labels = [label for _, _, label, _ in labelled_edges(model)]
                row |= {"bic": model.bic, "score": model.score}
                row |= {label: labels.count(label) for label in LABELS}
                row |= {"orders": model.search and model.search.n_orders}
                row["seconds"] = time.perf_counter() - started
            rows.append(row)
            advance(1)
    columns = ["k", "method", "bic", "score", *LABELS, "orders", "seconds", "refused"]
    kinds = {"k": int, "bic": float, "score": float, "seconds": float} | dict.fromkeys(
        LABELS, "Int64"
    )
    # As objects at first, so that a count of orders beyond 2^53 stays exact.
    return pd.DataFrame(rows, columns=columns, dtype=object).astype(kinds)
