"""The folded end of the report: how the data was read, and the checks."""

import dataclasses
import math

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.reading import as_dataset
from aldag_jax.errors import AldagError
from aldag_jax.evaluation.validation import Validation
from aldag_jax.model.aldag import Aldag, network_of
from aldag_jax.model.empty_levels import core_dataset, present_levels
from aldag_jax.search.learning import learn_models
from aldag_jax.search.setup.options import split_options
from aldag_jax.search.setup.prepared import Prepared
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
        rows.append([variable.title, levels, "; ".join(steps)])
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
    network = network_of(model)
    tables = tuple(family.as_table() for family in network.families)
    models = {
        "This ALDAG": model,
        "Its graph as a plain network": Aldag(dataclasses.replace(network, families=tables)),
    }
    hint = "With the data at hand, the report also learns a plain network of its own."
    if data is not None:
        models["The plain network, learned"] = _plain_network(model, as_dataset(data))
        hint = "The search gains some BIC by chance alone; the stability checks tell how much."
    rows = [
        [name, len(own.edges), own.n_parameters, own.log_likelihood, own.bic]
        for name, own in models.items()
    ]
    return [
        table(["Model", "Edges", "Parameters", "Log-likelihood", "BIC"], rows),
        f'<p class="hint">A lower BIC is better. {hint}</p>',
    ]


def _plain_network(model: Aldag, data: Dataset) -> Aldag:
    """Over the levels that the model's own score counts."""
    if not math.isclose(data.n_rows, model.n_rows) or dict(data.levels) != dict(model.levels):
        raise AldagError("data is not what the model was learned from. Read it the same way.")
    recorded = dict(model.search.options if model.search else {})
    recorded.pop("by", None)
    options, _ = split_options(**recorded)
    if options.scoring.ignores_empty:
        data = core_dataset(data, present_levels(data.margins))
    prepared = Prepared.opened("report", data, options.for_method("dag").of_learn)
    return learn_models(prepared.problem())[0]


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
