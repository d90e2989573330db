"""The folded end of the report: how the data was read, and the checks."""

import math
from typing import Any

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.reading import as_dataset
from aldag_jax.errors import AldagError
from aldag_jax.evaluation.validation import Validation
from aldag_jax.model.aldag import Aldag, network_of
from aldag_jax.model.scores import xlogx
from aldag_jax.search.learning import learn_models
from aldag_jax.search.prepared import open_problem
from aldag_jax.search.setup.options import split_options
from aldag_jax.views.report.parts import bullets, frame_table, table


def data_parts(model: Aldag) -> list[str]:
    network, rows = network_of(model), []
    for variable, family in zip(network.variables, network.families):
        counts = family.stage_counts.sum(axis=0)
        levels = "; ".join(
            f"{level} ({n:,.10g})" for level, n in zip(variable.levels, counts.round(1))
        )
        steps = [f"{old} → {'missing' if new is None else new}" for old, new in variable.recode]
        if variable.cuts:
            steps.append("cut at " + ", ".join(f"{cut:.15g}" for cut in variable.cuts))
        rows.append([str(variable.name), levels, "; ".join(steps)])
    header = [
        "Variable",
        "Levels (rows, filled ones too)"
        if network.families[0].answered is not None
        else "Levels (rows)",
        "Preparation",
    ][: 3 if any(row[2] for row in rows) else 2]
    notes = bullets(model.notes) if model.notes else "<p>Nothing was guessed or left out.</p>"
    return [table(header, rows), notes]


def comparison_parts(model: Aldag, data: Dataset | Source | None) -> list[str]:
    if not model.n_rows:
        return ["<p>The model has no rows.</p>"]

    def row(name: str, n_edges: int, n_parameters: int, likelihood: float) -> list[Any]:
        bic = -2 * likelihood + math.log(model.n_rows) * n_parameters
        return [name, n_edges, n_parameters, likelihood, bic]

    tables = [family.counts for family in network_of(model).families]
    rows = [
        row("This ALDAG", len(model.edges), model.n_parameters, model.log_likelihood),
        row(
            "Its graph as a plain network",
            len(model.edges),
            sum(t.size - t.size // t.shape[-1] for t in tables),
            float(sum(xlogx(t).sum() - xlogx(t.sum(axis=-1)).sum() for t in tables)),
        ),
    ]
    hint = "With the data at hand, the report also learns a plain network of its own."
    if data is not None:
        data = as_dataset(data)
        if not math.isclose(data.n_rows, model.n_rows) or dict(data.levels) != dict(model.levels):
            raise AldagError("data is not what the model was learned from. Read it the same way.")
        options, _ = split_options(**(model.search.options if model.search else {}))
        plain = learn_models(open_problem("report", data, vars(options.for_method("dag"))))[0]
        rows.append(
            row(
                "The plain network, learned",
                len(plain.edges),
                plain.n_parameters,
                plain.log_likelihood,
            )
        )
        hint = "The search gains some BIC by chance alone; the stability checks tell how much."
    return [
        table(["Model", "Edges", "Parameters", "Log-likelihood", "BIC"], rows),
        f'<p class="hint">A lower BIC is better. {hint}</p>',
    ]


def validation_parts(validation: Validation) -> list[str]:
    return [
        bullets(validation.summary),
        "<p><b>Held-out log-likelihood</b></p>",
        frame_table(validation.cross_validation.table, 1),
        f"<p><b>Edges in {len(validation.bootstrap.models)} resamples</b></p>",
        '<p class="hint">The share with the link in either direction (adjacency), in this '
        "direction (frequency), and with this label too.</p>",
        frame_table(validation.edges, 2),
    ]
