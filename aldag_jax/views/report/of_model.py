"""The report's contents for a single model, in the paper's terms."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from aldag_jax.errors import plural
from aldag_jax.evaluation.validation import Validation
from aldag_jax.field.finding import NO_FINDINGS
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.labels import LABELS
from aldag_jax.views.exports import spreadsheet_csv
from aldag_jax.views.figure import Figure, edge_frequencies, has_graphviz
from aldag_jax.views.graph import graph_dot
from aldag_jax.views.networks.model_graph import model_drawing
from aldag_jax.views.report import opening
from aldag_jax.views.report.headline import model_headlines
from aldag_jax.views.report.links import controls, model_links
from aldag_jax.views.report.parts import bullets, folded, hint
from aldag_jax.views.report.variables import model_sections

_MEANINGS = {
    "total": "every level of the parent matters, in every context",
    "context": "in some context of the other parents, this parent does not matter",
    "partial": "in some context, some of the parent's levels are alike",
    "context/partial": "both of those, in different contexts",
    "local": "some situations are alike, with no such pattern",
}
_GAP = "A gap is the percentage of answers that would have to change to make two groups alike."


def model_contents(model: Aldag, validation: Validation | None) -> opening.Contents:
    network, n = network_of(model), len(model.order)
    frequencies = edge_frequencies(validation.bootstrap) if validation else None
    found = model_headlines(network)[: opening.MOST_FINDINGS]
    labels = [edge.label for edge in labelled_edges(model)]
    meanings = bullets(f"{label}: {meaning}." for label, meaning in _MEANINGS.items())
    graph = [
        "<h2>What depends on what</h2>",
        controls("Label", LABELS, has_probabilities=False),
        opening.graph_figure(_graph(model, frequencies, anchors=True), n),
        hint(
            "Choose a variable or a link to see it. An arrow shows how the distribution is "
            "factorised; it is no evidence of cause."
        ),
        f'<div class="hint">{meanings}</div>',
    ]
    absent = NO_FINDINGS if set(labels) - {"total"} else "No finding: every link holds throughout."
    body = [
        f'<p class="verdict">{_verdict(labels)}</p>',
        hint(
            f"{plural(n, 'variable')} and {plural(round(model.n_rows), 'row')}. An asymmetry is a "
            "dependence that holds only in some contexts, or between some answers."
        ),
        *opening.cautions(network.notes),
        *opening.graph_and_findings(graph, n, found, hint(_GAP) if found else f"<p>{absent}</p>"),
        "<h2>Every link and variable</h2>",
        f'<div id="links">{folded("The table of links", model_links(model))}</div>',
        hint("Open a variable for its parents, its stages and its statements."),
        model_sections(model),
    ]
    files = {
        "findings.csv": spreadsheet_csv(
            pd.DataFrame({"text": [own.text for own in found]}, dtype=object)
        ),
        "graph.svg": _graph(model, frequencies, anchors=False),
    }
    return opening.Contents(body, files | opening.chart_files(found))


def _graph(model: Aldag, frequencies: Mapping[Any, float] | None, *, anchors: bool) -> str:
    if not has_graphviz():
        return model_drawing(model).to_svg(anchors=anchors)
    return Figure(graph_dot(model, frequencies, anchors=anchors)).to_svg()


def _verdict(labels: list[str]) -> str:
    if not labels:
        return "The model has no edges, and so no asymmetry."
    n_asymmetric = len(labels) - labels.count("total")
    verb = "has" if n_asymmetric == 1 else "have"
    return (
        f"Of this model's {plural(len(labels), 'edge')}, {n_asymmetric} {verb} an asymmetry. "
        "A single model cannot say how probable that is; `aldag analyse` can."
    )
