"""Forms that were dealt at random. They look like gates, but the blanks that they make are gaps."""

import itertools

import numpy as np
from scipy.special import chdtrc

from aldag_jax.data.notes import Note, Notes, Topic, quoted
from aldag_jax.field.field import Field, Item
from aldag_jax.field.responses import Responses

_LEVEL = 0.001  # the chance that a form seems to go with any of the other answers


def without_forms(responses: Responses, notes: Notes) -> Responses:
    for gate, variable in enumerate(responses.variables):
        if _leads_to_different_blocks(responses, gate) and _goes_with_nothing(responses, gate):
            responses = responses.with_skips_as_gaps(gate)
            text = (
                f"Took {quoted(variable.name)} as a form that was dealt at random, since it leads "
                "to different questions and goes with nothing that everyone answered. The "
                "questions that it left out count as gaps."
            )
            notes.append(Note(text, Topic.SKIP_PATTERN))
    return responses


def _leads_to_different_blocks(responses: Responses, gate: int) -> bool:
    """Whether each of two follow-ups is asked after an answer that skips the other."""
    name = responses.variables[gate].name
    skipping = {
        frozenset(answer for skip in variable.skips if skip.gate == name for answer in skip.answers)
        for variable in responses.variables
    }
    return any(a - b and b - a for a, b in itertools.combinations(skipping, 2))


def _goes_with_nothing(responses: Responses, gate: int) -> bool:
    """Of the variables that everyone who was asked the gate was asked."""
    is_asked = responses.asked_all([gate])
    others = [
        variable
        for variable, is_skipped in enumerate(responses.is_skipped)
        if variable != gate and (is_skipped is None or not (is_skipped & is_asked).any())
    ]
    field = Field.of(responses, [gate, *others], np.flatnonzero(is_asked))
    p_values = [_p_value(field, other) for other in range(1, len(field.items))]
    return all(p_value > _LEVEL / len(p_values) for p_value in p_values)


def _p_value(field: Field, other: int) -> float:
    """A score test of the first item's levels against another's leading contrasts."""
    gate, item = field.items[0], field.items[other]
    both = (field.codes[0] >= 0) & (field.codes[other] >= 0)
    table = np.zeros((gate.scale.n_levels, item.scale.n_levels))
    np.add.at(table, (field.codes[0, both], field.codes[other, both]), field.weights[both])
    table = table[table.any(axis=1)]
    if len(table) < 2:
        return 1.0
    basis = _orthonormal(item, table.sum(axis=0))
    statistic = ((table @ basis) ** 2 / table.sum(axis=1, keepdims=True)).sum()
    degrees = (len(table) - 1) * basis.shape[1]
    return float(chdtrc(degrees, statistic)) if degrees else 1.0


def _orthonormal(item: Item, counts: np.ndarray) -> np.ndarray:
    """The leading contrasts, made anew for these counts."""
    shares = counts / counts.sum()
    centred = item.leading - shares @ item.leading
    values, vectors = np.linalg.eigh(centred.T @ (centred * shares[:, None]))
    varies = ~np.isclose(values, 0)
    return centred @ vectors[:, varies] / np.sqrt(values[varies])
