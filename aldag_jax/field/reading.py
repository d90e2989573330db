"""From one field to its links and findings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from aldag_jax.data.privacy import FEWEST_PEOPLE
from aldag_jax.field.careful import careful_log_bayes_factors, doubtful_pairs
from aldag_jax.field.evidence import LIKELY, SURE
from aldag_jax.field.findings import moderations_of
from aldag_jax.field.fit import Fitter
from aldag_jax.field.pairs import Fitted
from aldag_jax.field.parts import Links, Moderation
from aldag_jax.field.placed import PlacedField
from aldag_jax.field.rough import link_probabilities, weigh_roughly
from aldag_jax.field.strengths import strengths_of


class Reading(NamedTuple):
    links: Links  # between the field's items
    moderations: list[Moderation]
    has_converged: bool


def read_field(
    placed: PlacedField,
    is_read: Bool[np.ndarray, "items items"],
    seed: int,
    on_step: Callable[[], None],
) -> Reading:
    """Every pair is weighed, since together they tell the share of links. Only those that are
    read from this field are measured."""
    field, fitter = placed.field, Fitter(placed, seed, on_step)
    fitted = Fitted(placed, fitter.mode())
    rough = weigh_roughly(placed, fitted.mode)
    pairs, log_factors = doubtful_pairs(placed, rough), rough.log_factors
    careful = careful_log_bayes_factors(fitted, pairs)
    log_factors[pairs.first, pairs.second] = log_factors[pairs.second, pairs.first] = careful
    chances = link_probabilities(field, log_factors)
    links = Links.unknown(len(field.items))._replace(
        log_bayes_factor=log_factors, probability=chances, n_people=field.n_people.copy()
    )

    pairs = pairs[is_read[pairs.first, pairs.second]]
    strengths = strengths_of(fitted, pairs)
    _, errors, _, n_people = strengths.correlations
    has_enough = n_people.round() >= FEWEST_PEOPLE
    measures = zip(
        (links.strength, links.error, links.lower, links.upper),
        (strengths.values, errors, *strengths.bounds),
    )
    for table, values in (
        *((table, np.where(has_enough, values, np.nan)) for table, values in measures),
        (links.n_people, n_people),
        (links.is_bent, strengths.is_bent),
    ):
        table[pairs.first, pairs.second] = table[pairs.second, pairs.first] = values
    has_direction = np.array([item.has_direction for item in field.items])
    links.is_signed[:] = np.outer(has_direction, has_direction)

    is_sure = chances[pairs.first, pairs.second] >= SURE
    is_tried = is_sure & np.isfinite(strengths.values)
    moderations = moderations_of(fitted, pairs, strengths, is_tried, chances >= LIKELY)
    return Reading(links, moderations, fitter.has_converged)
