"""The three checks together, summed up in plain sentences."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.sources import Source
from aldag_jax.errors import AldagError, whole_number
from aldag_jax.evaluation.bagging import Bootstrap, bootstrap
from aldag_jax.evaluation.cross_validation import CrossValidation, cross_validate
from aldag_jax.evaluation.null_test import AsymmetryTest, asymmetry_test
from aldag_jax.evaluation.resampling import local_dataset
from aldag_jax.model.aldag import Aldag, labelled_edges
from aldag_jax.search.learning import learn
from aldag_jax.search.options import split_options

_STABLE = 0.8
_UNSTABLE = 0.5
_LEVEL = 0.05
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    model: Aldag
    cross_validation: CrossValidation
    bootstrap: Bootstrap
    asymmetry_test: AsymmetryTest

    @property
    def edges(self) -> pd.DataFrame:
        """The model's edges, with the shares of resamples that link the pair (`adjacency`), have
        the edge in this direction (`frequency`), and have it with this label too (`with_label`).
        """
        seen = {
            (row["parent"], row["child"]): row for row in self.bootstrap.edges.to_dict("records")
        }
        shares = []
        for parent, child, label, _ in labelled_edges(self.model):
            own, reverse = seen.get((parent, child), {}), seen.get((child, parent), {})
            frequency = own.get("frequency", 0.0)
            shares.append(
                ((own or reverse).get("adjacency", 0.0), frequency, frequency * own.get(label, 0))
            )
        columns = ["adjacency", "frequency", "with_label"]
        return self.model.edges.join(pd.DataFrame(shares, columns=columns, dtype=float))

    @property
    def summary(self) -> tuple[str, ...]:
        return (self._prediction(), self._asymmetry(), *self._stability())

    def _prediction(self) -> str:
        assert self.model.search is not None
        options, table = self.model.search.options, self.cross_validation.table
        is_own = [table[name] == options[name] for name in ("method", "k", "score")]
        own = table[is_own[0] & is_own[1] & is_own[2]].iloc[0]
        verdict = "about as well as"
        if abs(own.gain) > 2 * own.gain_se + 1e-6:
            verdict = "better than" if own.gain > 0 else "worse than"
        best = self.cross_validation.recommended
        advice = f"method {best['method']}, k = {best['k']}, score {best['score']}"
        if best["method"] == "dag":
            advice = f"the plain network (method dag) with k = {best['k']}"
        return (
            f"This setting predicts held-out rows {verdict} the plain network "
            f"({own.gain:+.1f} ± {own.gain_se:.1f} in log-likelihood). To predict, use {advice}."
        )

    def _asymmetry(self) -> str:
        test = self.asymmetry_test
        verdict = "So the gain is no evidence of asymmetry, though it does not rule it out."
        if test.p_value <= _LEVEL:
            verdict = "So the data has more asymmetry than chance would give."
        elif 1 / (1 + len(test.null_gains)) > _LEVEL:
            verdict = "There were too few simulations to tell; use at least 19."
        return f"{test!r} {verdict}"

    def _stability(self) -> list[str]:
        edges = self.edges
        if edges.empty:
            return ["The model has no edges."]

        def named(rows: pd.DataFrame) -> str:
            pairs = [f"{parent} – {child}" for parent, child in zip(rows.parent, rows.child)]
            more = f" and {len(pairs) - _MOST_NAMED} more" if len(pairs) > _MOST_NAMED else ""
            return f": {', '.join(pairs[:_MOST_NAMED])}{more}." if pairs else "."

        stable, unstable = edges[edges.adjacency >= _STABLE], edges[edges.adjacency < _UNSTABLE]
        return [
            f"Stable, in at least {_STABLE:.0%} of resamples: {len(stable)} of {len(edges)} links"
            + named(stable),
            f"Of those, {(edges.frequency >= _STABLE).sum()} kept their direction as often, "
            f"and {(edges.with_label >= _STABLE).sum()} their label too.",
            f"Not to be relied on, in under {_UNSTABLE:.0%} of resamples: {len(unstable)} of "
            f"{len(edges)} links" + named(unstable),
        ]

    def __repr__(self) -> str:
        return "\n".join(self.summary)


def validate(
    data: Dataset | Source,
    *,
    folds: int = 10,
    n_resamples: int = 100,
    n_simulations: int = 99,
    **options: Any,
) -> Validation:
    """Learn a model, then cross-validate, bootstrap and test it. Options are those of `learn`.

    Cross-validation also tries every lower k, and both BIC and EBIC.
    """
    whole_number("n_resamples", n_resamples, 1)
    whole_number("n_simulations", n_simulations, 1)
    settings, _ = split_options(**options)
    if settings.method == "dag":
        raise AldagError("Validation sets an ALDAG against method 'dag'. Choose another method.")
    data = local_dataset(data)
    model = learn(data, **options)
    grid: dict[str, Any] = {
        "k": sorted({*range(1, min(settings.k, len(data.variables))), settings.k}),
        "score": list(dict.fromkeys(["bic", "ebic", settings.score])),
    }
    return Validation(
        model,
        cross_validate(data, folds=folds, **(options | grid)),
        bootstrap(data, n_resamples=n_resamples, **options),
        asymmetry_test(data, n_simulations=n_simulations, **options),
    )
