"""The bootstrap: how stable each edge is, and the average of the resampled models."""

import functools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.encoding import encode
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.values import Name, label_index
from aldag_jax.errors import whole_number
from aldag_jax.evaluation.resampling import local_dataset, resample
from aldag_jax.markup import frame_html, text_html
from aldag_jax.model.aldag import Aldag, most_probable, network_of
from aldag_jax.model.answers import inference
from aldag_jax.model.bayes_net import BayesNet
from aldag_jax.model.labels import LABELS
from aldag_jax.progress import progress
from aldag_jax.search.assembly import model_families
from aldag_jax.search.batches import in_batches
from aldag_jax.search.learning import learn_structures
from aldag_jax.search.setup.options import split_options
from aldag_jax.search.setup.prepared import Prepared
from aldag_jax.search.setup.problem import Problem, Workspace
from aldag_jax.search.setup.settling import settle_method


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The resampled structures, each with probabilities from all the rows.

    As a model it is their equal mixture, with `log_prob`, `predict_proba` and `predict`.
    """

    models: tuple[Aldag, ...]

    @property
    def edges(self) -> pd.DataFrame:
        """A row for each edge seen, with shares of the resamples, most frequent first.

        `frequency` is for this direction and `adjacency` for either. Each label's column is its
        share of the resamples that have the edge.
        """
        networks = [network_of(model) for model in self.models]
        labels = Counter(
            (parent, child, label)
            for network in networks
            for child, family in enumerate(network.families)
            for parent, label in zip(family.parents, family.labels)
        )
        seen = Counter(edge[:2] for edge in labels.elements())
        edges = sorted(seen, key=lambda edge: (-seen[edge], edge))
        names = networks[0].names
        return pd.DataFrame(
            {
                "parent": label_index(names[parent] for parent, _ in edges),
                "child": label_index(names[child] for _, child in edges),
                "frequency": [seen[edge] / len(networks) for edge in edges],
                "adjacency": [(seen[edge] + seen[edge[::-1]]) / len(networks) for edge in edges],
            }
            | {label: [labels[*edge, label] / seen[edge] for edge in edges] for label in LABELS}
        )

    def log_prob(self, data: Source | Dataset, *, unseen: str = "error") -> pd.Series:
        codes, index, _ = encode(network_of(self.models[0]).variables, data, unseen)
        return pd.Series(self._log_joint(codes, ()), index, name="log_prob")

    def predict_proba(
        self, data: Source | Dataset, target: Name, *, unseen: str = "error"
    ) -> pd.DataFrame:
        network = network_of(self.models[0])
        at = network.position(target)
        codes, index, _ = encode(network.variables, data, unseen, ignore=at)
        return inference.posterior(self._log_joint(codes, (at,)), network.variables[at], index)

    def predict(self, data: Source | Dataset, target: Name, *, unseen: str = "error") -> pd.Series:
        return most_probable(self.predict_proba(data, target, unseen=unseen))

    def _log_joint(
        self, codes: np.ndarray, kept: tuple[int, ...]
    ) -> Float[np.ndarray, "*kept rows"]:
        joints = (inference.log_joint(network_of(model), codes, kept) for model in self.models)
        return functools.reduce(np.logaddexp, joints) - math.log(len(self.models))

    def _repr_html_(self) -> str:
        return text_html(f"Bootstrap of {len(self.models)} resamples") + frame_html(self.edges)

    def __repr__(self) -> str:
        table = self.edges.to_string(index=False, float_format="%.2f", max_rows=40)
        return f"Bootstrap of {len(self.models)} resamples\n{table}"


def bootstrap(data: Dataset | Source, *, n_resamples: int = 200, **options: Any) -> Bootstrap:
    """Repeat the search on resampled rows. Other options, `seed` too, are those of `learn`.

    Each resample shuffles the columns, so that ties between directions do not look like evidence.
    """
    return resampled(data, n_resamples, options)


def resampled(
    source: Dataset | Source, n_resamples: int, options: dict[str, Any], deadline: float = math.inf
) -> Bootstrap:
    n_resamples = whole_number("n_resamples", n_resamples, 1)
    settings, runtime = split_options(**options)
    data = local_dataset(source, options)
    prepared = Prepared(data, settings, runtime)
    method = settle_method(prepared.sizing(), n_resamples)
    whole, tables, data = prepared.problem(), prepared.tables, prepared.mean
    rng, models = np.random.default_rng(settings.seed), []

    def draw(number: int) -> tuple[Dataset, list[int]]:
        # The resamples take the filled tables in turn.
        rows = resample(tables[number * len(tables) // n_resamples], rng)
        columns = list(range(len(data.variables)))
        if method != "cmi":  # for which the column order is an option, not a tie rule
            rng.shuffle(columns)
        return rows, columns

    with progress("Bootstrap", n_resamples) as advance:
        for batch in in_batches([whole], map(draw, range(n_resamples)), deadline):
            datasets, columns = [rows for rows, _ in batch], np.array([own for _, own in batch])
            problem = Problem(Workspace(datasets, runtime, columns), settings)
            outcome, _, stagings = learn_structures(problem, method)
            orders = np.take_along_axis(columns, outcome.orders, axis=1).tolist()
            for order, families in zip(
                orders, model_families(problem, stagings, whole.workspace.counts)
            ):
                network = BayesNet(
                    data.variables, tuple(order), families, data.n_rows, settings.scoring.prior
                )
                models.append(Aldag(network))
            advance(len(batch))
    return Bootstrap(tuple(models))
