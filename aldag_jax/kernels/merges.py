"""Backward hill climbing on a batch of families.

Stage i keeps a lower bound on the loss of merging it with any j < i, and that j while the bound
is known to be exact. A step takes the lowest bound. If it is exact, the pair merges; either way
one stage's deltas against all others are computed afresh. This makes the same merges as
recomputing every pair, without storing a matrix of them.

The loss of a stage is Σ weight × f(term) over its additive terms, such as its counts and their
total. The choice of terms, weights and f makes the score.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Num

from aldag_jax.kernels.compilation import kernel
from aldag_jax.kernels.counts import take
from aldag_jax.kernels.information import log_gamma, xlogx

STALE = -1
MARK_SHIFT = 16


class Stages(NamedTuple):
    terms: Num[Array, "*families terms situations"]
    loss: Float[Array, "*families situations"]  # -inf where there is no stage
    bound: Float[Array, "*families situations"]  # +inf where there is no stage
    partner: Int[Array, "*families situations"]
    # Stages with bit b and with bit b + MARK_SHIFT never merge. None when nothing is kept apart.
    marks: Int[Array, "*families situations"] | None
    history: Float[Array, "*families situations 3"]  # i, j and the loss of each merge
    n_merges: Int[Array, "*families"]
    done: Bool[Array, "*families"]


class Rule(NamedTuple):
    weights: Float[Array, "*families terms"]
    offsets: Int[Array, "*families terms"]  # where each term's values of f start in the lookup
    threshold: Float[Array, "*families"]  # the largest loss at which to merge
    tolerance: Float[Array, "*families"]


@kernel(static_argnames="function", donate_argnames="stages")
def merge_steps(
    stages: Stages,
    rule: Rule,
    n_steps: Int[Array, ""],
    n_terms: Int[Array, ""],
    lookup: Float[Array, " values"],
    function: str,
) -> Stages:
    """Advance every family by `n_steps`. `function` is "lookup", "xlogx" or "log_gamma"."""
    step = jax.vmap(lambda stages, rule: _step(stages, rule, n_terms, lookup, function))
    return lax.fori_loop(0, n_steps, lambda _, stages: step(stages, rule), stages)


def _step(
    stages: Stages,
    rule: Rule,
    n_terms: Int[Array, ""],
    lookup: Float[Array, " values"],
    function: str,
) -> Stages:
    terms, loss, bound, partner, marks, history, n_merges, _ = stages
    number = jnp.arange(len(loss), dtype=jnp.int32)
    least, i = _last_minimum(bound, rule.tolerance)
    done = least > rule.threshold
    merging = (_at(partner, i) != STALE) & ~done
    j = jnp.where(merging, _at(partner, i), i)
    terms_j = _at(terms, j) + jnp.where(merging, _at(terms, i), 0)
    loss_j = _at(loss, j) + jnp.where(merging, _at(loss, i) + _at(bound, i), 0)
    # The barriers keep XLA from recomputing these once for every situation.
    i, j, merging, terms_j, loss_j = lax.optimization_barrier((i, j, merging, terms_j, loss_j))

    gone = merging & (number == i)
    terms = terms.at[:, j].set(terms_j, mode="promise_in_bounds", wrap_negative_indices=False)
    loss = jnp.where(gone, -jnp.inf, jnp.where(number == j, loss_j, loss))

    def add_term(term: Int[Array, ""], delta: Array) -> Array:
        if function == "lookup":
            values = take(lookup, terms[term] + (terms_j + rule.offsets)[term])
        else:
            values = (xlogx if function == "xlogx" else log_gamma)(terms[term] + terms_j[term])
        return delta + rule.weights[term] * values

    delta = lax.fori_loop(0, n_terms, add_term, -loss - loss_j)
    if marks is not None:
        marks_j = _at(marks, i) | _at(marks, j)
        marks = jnp.where(number == j, marks_j, marks)
        opposite = (marks_j >> MARK_SHIFT) | (marks_j << MARK_SHIFT)
        delta = jnp.where((marks & opposite) != 0, jnp.inf, delta)

    bound_j, partner_j = _last_minimum(jnp.where(number < j, delta, jnp.inf), rule.tolerance)
    partner = jnp.where(merging & ((partner == i) | (partner == j)), STALE, partner)
    wins_tie = (delta <= bound + rule.tolerance) & (partner != STALE) & (partner < j)
    prefers_j = merging & (number > j) & ((delta < bound - rule.tolerance) | wins_tie)
    bound = jnp.where(number == j, bound_j, jnp.where(prefers_j, delta, bound))
    partner = jnp.where(number == j, partner_j, jnp.where(prefers_j, j, partner))
    history = history.at[n_merges].set(
        jnp.stack([i, j, least]), mode="promise_in_bounds", wrap_negative_indices=False
    )
    bound = jnp.where(gone, jnp.inf, bound)
    return Stages(terms, loss, bound, partner, marks, history, n_merges + merging, done)


def _last_minimum(
    values: Float[Array, " situations"], tolerance: Float[Array, ""]
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    least = values.min()
    # XLA's float reductions vectorise on a CPU, and its integer ones do not.
    number = jnp.arange(len(values), dtype=jnp.float32)
    return least, jnp.where(values <= least + tolerance, number, 0).max().astype(jnp.int32)


def _at(array: Array, situation: Int[Array, ""]) -> Array:
    return lax.dynamic_index_in_dim(array, situation.astype(jnp.uint32), array.ndim - 1, False)
