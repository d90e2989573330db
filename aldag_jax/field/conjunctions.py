"""Answers such as "None of these", which say that several other items all have one answer.

Such an answer is no sum of the others, so a regression misses it. But holding it fixed makes them
look opposed, as a total does.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy.special import xlogy

from aldag_jax.field.field import Field

_IMPLIED_SHARE = 0.9  # of those who gave an answer, that gave another which it implies
_FEWEST_ROWS = 20  # that gave the answer
_LEAST_GAIN = 1.0  # nats, from one more answer in the conjunction


def share_explained(
    field: Field, tables: Float[np.ndarray, "levels levels"], item: int, others: list[int]
) -> float:
    """Of a binary item's variance, by the best conjunction of the others' answers.

    `tables` has every pair's counts, with all the items' levels end to end.
    """
    if field.items[item].scale.n_levels > 2:
        return 0.0
    return max(
        _by_implied(field, item, level, *_implied(field, tables, item, level, others))
        for level in (0, 1)
    )


def _implied(
    field: Field, tables: np.ndarray, item: int, level: int, others: list[int]
) -> tuple[Int[np.ndarray, " implied"], Int[np.ndarray, " implied"]]:
    """The other items, and the answer to each, that nearly all who gave this one gave."""
    counts = tables[field.starts[item] + level]
    item_of = np.repeat(np.arange(len(field.items)), np.diff([*field.starts, len(counts)]))
    sizes = np.add.reduceat(counts, field.starts)[item_of]
    margins = np.concatenate([other.margin for other in field.items])
    is_implied = (counts >= np.maximum(_IMPLIED_SHARE, margins) * sizes) & (sizes >= _FEWEST_ROWS)
    cells = np.flatnonzero(is_implied & np.isin(item_of, others))
    return item_of[cells], cells - field.starts[item_of[cells]]


def _by_implied(
    field: Field, item: int, level: int, others: np.ndarray, answers: np.ndarray
) -> float:
    """Add the most telling answer in turn. Together they must tell more than choosing them does."""
    if len(others) < 2:
        return 0.0
    codes = field.codes[others]
    agrees = ((codes == answers[:, None]) | (codes < 0)).astype(np.float32)
    weights = np.array([field.codes[item] == x for x in (level, 1 - level)]) * field.weights
    totals = field.responses.total(weights.sum(axis=1))
    cost, information, table = 0.0, 0.0, None
    while True:
        meeting = field.responses.total(agrees @ weights.T.astype(np.float32))
        tables = np.stack([meeting, (totals - meeting).clip(0)], axis=1)
        gains = _information(tables) - information
        best = int(gains.argmax())
        if gains[best] < _LEAST_GAIN:
            break
        information, table = information + gains[best], tables[best]
        cost += math.log(2 * len(field.items))
        weights = weights * agrees[best]
    if table is None or information < cost:
        return 0.0
    return float(np.linalg.det(table) ** 2 / (table.sum(axis=0) * table.sum(axis=1)).prod())


def _information(tables: Float[np.ndarray, "tables 2 2"]) -> Float[np.ndarray, " tables"]:
    """The mutual information of each, times its size."""
    rows, columns, sizes = tables.sum(axis=2), tables.sum(axis=1), tables.sum(axis=(1, 2))
    of_margins = xlogy(rows, rows).sum(axis=1) + xlogy(columns, columns).sum(axis=1)
    return xlogy(tables, tables).sum(axis=(1, 2)) - of_margins + xlogy(sizes, sizes)
