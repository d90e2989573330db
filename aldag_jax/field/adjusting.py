"""The doubly robust estimator of an outcome's distribution under each level of a treatment."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from aldag_jax.data.variables import Variable
from aldag_jax.field.clusters import Clusters, student_95
from aldag_jax.field.field import Field
from aldag_jax.field.fit import Fitter
from aldag_jax.field.layout import layout_for
from aldag_jax.field.placed import PlacedField
from aldag_jax.kernels.field.chunks import filled_code
from aldag_jax.kernels.field.conditionals import cell_logits
from aldag_jax.kernels.field.pairs import LEAST_CHANCE
from aldag_jax.kernels.runtime import Runtime

TREATMENT, OUTCOME = 0, 1  # their places among the field's items


class Estimates(NamedTuple):
    """For each level of the treatment and each function of the outcome."""

    values: Float[np.ndarray, "treatments functions"]
    influences: Float[np.ndarray, "rows treatments functions"]  # whose weighted sum is the error


class Adjuster:
    """Its field has the treatment, the outcome, and then the variables to adjust for."""

    def __init__(self, field: Field, seed: int, runtime: Runtime) -> None:
        self.field, self._seed, self._runtime = field, seed, runtime
        self.has_converged = True
        self.is_answered = (field.codes[TREATMENT] >= 0) & (field.codes[OUTCOME] >= 0)
        self.outcome_chances, self.treatment_chances = self._chances(field)
        self.chances = self.treatment_chances  # of each treatment, and of then being answered
        if field.responses.total((~self.is_answered).sum()):
            answering, treatment_chances = self._chances(self._field_of_answering())
            self.chances = treatment_chances * answering[:, :, 1]

    def _chances(
        self, field: Field
    ) -> tuple[Float[np.ndarray, "rows treatments outcomes"], Float[np.ndarray, "rows treatments"]]:
        """Q(outcome | treatment) and Q(treatment), as means over each row's copies."""
        placed = PlacedField(field, layout_for(field, [], self._runtime), self._runtime)
        fitter = Fitter(placed, self._seed, lambda: None, certain=[TREATMENT, OUTCOME])
        mode = fitter.mode()
        self.has_converged &= fitter.has_converged
        model, ends = placed.model(mode), field.items[:2]
        sizes = [end.scale.n_levels for end in ends]
        shape = ends[0].contrasts.shape[1], ends[1].contrasts.shape[1]
        (couplings,) = placed.of_pairs(
            mode.couplings, np.array([TREATMENT]), np.array([OUTCOME]), shape
        )
        pattern = ends[0].contrasts @ couplings @ ends[1].contrasts.T
        of_outcome, of_treatment = (
            np.zeros((len(field.rows), *sizes)),
            np.zeros((len(field.rows), sizes[0])),
        )
        for chunk, rows in zip(placed.chunks.parts, placed.chunks.rows):
            is_real = rows >= 0
            logits = np.asarray(cell_logits(model.here(), chunk.codes), float)[:, is_real]
            codes = chunk.codes[placed.slots[:2]][:, is_real]
            treatments, outcomes = np.where(codes < 0, filled_code(codes), codes)
            first, second = (logits[placed.cells[end, :size]].T for end, size in enumerate(sizes))
            first, second = first - pattern.T[outcomes], second - pattern[treatments]
            table = first[:, :, None] + second[:, None] + pattern
            shares = chunk.weights[is_real] / field.weights[rows[is_real]]
            np.add.at(of_outcome, rows[is_real], shares[:, None, None] * softmax(table, axis=2))
            np.add.at(
                of_treatment, rows[is_real], shares[:, None] * softmax(table, axis=(1, 2)).sum(2)
            )
        return of_outcome, of_treatment

    def _field_of_answering(self) -> Field:
        """With "answered both" in the outcome's place."""
        field, responses = self.field, self.field.responses
        outcome = field.items[OUTCOME].variable
        answered = np.zeros(len(responses.weights), np.int8)
        answered[field.rows] = self.is_answered

        def replaced(values: tuple[object, ...], value: object) -> tuple[Any, ...]:
            return (*values[:outcome], value, *values[outcome + 1 :])

        responses = dataclasses.replace(
            responses,
            variables=replaced(responses.variables, Variable("answered", (False, True))),
            codes=replaced(responses.codes, answered),
            present=replaced(responses.present, (0, 1)),
            pools=replaced(responses.pools, ()),
        )
        return Field.of(responses, field.variables.tolist(), field.rows)

    @property
    def is_treated(self) -> Float[np.ndarray, "rows treatments"]:
        """1 for a row's own treatment, if it has an outcome too."""
        levels = np.arange(self.field.items[TREATMENT].scale.n_levels)
        return (
            (self.field.codes[TREATMENT, :, None] == levels) & self.is_answered[:, None]
        ).astype(float)

    def mean(self, values: Float[np.ndarray, "rows ..."]) -> Float[np.ndarray, "..."]:
        field = self.field
        return field.responses.total(np.tensordot(field.weights, values, 1)) / field.size

    def adjusted(
        self,
        by_level: Float[np.ndarray, "outcomes functions"],
        observed: Float[np.ndarray, "rows functions"],
    ) -> Estimates:
        """The model's prediction for everyone, plus its weighted errors among the treated.

        The weights are scaled to a mean of 1, so that with nothing to adjust for this is the plain
        mean among the treated.
        """
        predicted = self.outcome_chances @ by_level
        weights = self.is_treated / self.chances.clip(LEAST_CHANCE)
        weights = (weights / self.mean(weights).clip(np.finfo(float).tiny))[:, :, None]
        errors = observed[:, None] - predicted
        prediction, correction = self.mean(predicted), self.mean(weights * errors)
        influences = predicted - prediction + weights * (errors - correction)
        return Estimates(prediction + correction, influences / self.field.size)

    def unadjusted(self, observed: Float[np.ndarray, "rows functions"]) -> np.ndarray:
        is_treated = self.is_treated[:, :, None]
        sizes = self.mean(is_treated).clip(np.finfo(float).tiny)
        return self.mean(is_treated * observed[:, None]) / sizes

    def margins(self, influences: Float[np.ndarray, "rows ..."]) -> Float[np.ndarray, "..."]:
        """Half the width of each 95% interval."""
        field, responses = self.field, self.field.responses
        flat = influences.reshape(len(influences), -1)
        variances = responses.total((field.weights**2 / field.people) @ flat**2)
        degrees = np.array(np.inf)
        if responses.design is not None:
            clusters = Clusters(responses.design, field.rows, field.weights)
            variances = np.maximum(variances, clusters.variance(clusters.totals(flat.T)))
            # A treatment that few clusters had leaves few degrees, however many others there are.
            sizes = clusters.totals(self.is_treated.T)
            degrees = clusters.degrees(sizes[:, sizes.any(axis=0)]).min()
        return (student_95(degrees) * np.sqrt(variances)).reshape(influences.shape[1:])
