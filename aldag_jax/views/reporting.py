"""The one-file HTML report."""

import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.reading import as_dataset
from aldag_jax.data.values import Name, is_number
from aldag_jax.errors import AldagError
from aldag_jax.evaluation.validation import Validation
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of, summary
from aldag_jax.model.scores import xlogx
from aldag_jax.search.learning import learn_models
from aldag_jax.search.opening import open_problem
from aldag_jax.search.options import Options, split_options
from aldag_jax.version import __version__
from aldag_jax.views.figure import Figure, edge_frequencies, plot
from aldag_jax.views.graph import graph_dot
from aldag_jax.views.text import as_html

_STATEMENTS_SHOWN = 12
_NOTHING_EXTERNAL = "default-src 'none'; style-src 'unsafe-inline'"
_MEANINGS = {
    "total": "every level of the parent matters, in every context",
    "context": "in some context of the other parents, this parent does not matter",
    "partial": "in some context, some of the parent's levels are alike",
    "context/partial": "both of those, in different contexts",
    "local": "some situations are alike, with no such pattern",
}


def report(
    model: Aldag,
    path: FilePath | None = None,
    *,
    data: Dataset | Source | None = None,
    validation: Validation | None = None,
    title: str = "ALDAG report",
    command: str | None = None,
) -> str:
    """One self-contained HTML page, which is also written to `path` if that is given.

    Args:
        model: The model to describe.
        path: Where to write the page.
        data: The model's training data. With it, the plain network is learned for comparison.
        validation: The result of `validate`, to add the stability checks.
        title: The page's heading.
        command: The command line that made the report, shown at its end.
    """
    frequencies = edge_frequencies(validation.bootstrap) if validation else None
    graph = Figure(graph_dot(model, frequencies, links=True)).to_svg()
    links = "".join(
        f'<a href="#variable-{at}">{as_html(n)}</a> ' for at, n in enumerate(model.order)
    )
    used = {label for _, _, label, _ in labelled_edges(model)}
    body = [
        f"<h1>{as_html(title)}</h1>",
        f"<p>{'<br>'.join(map(as_html, summary(model)))}</p>",
        *_data_section(model),
        '<h2 id="graph">The graph</h2>',
        f"<figure>{graph}</figure><nav>{links}</nav>",
        _list(f"{label}: {meaning}." for label, meaning in _MEANINGS.items() if label in used),
        '<p class="hint">An arrow shows how the distribution is factorised. '
        "It is no evidence of cause.</p>",
        *_comparison_section(model, data),
        *(_validation_section(validation) if validation else []),
        "<h2>The variables</h2>",
        *(_variable_section(model, name, at) for at, name in enumerate(model.order)),
        *_reproduction_section(model, validation, command),
    ]
    style = (resources.files(__package__) / "report.css").read_text("utf-8")
    page = "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_EXTERNAL}">',
            f"<title>{as_html(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            *body,
            "</body>\n</html>\n",
        ]
    )
    if path is not None:
        write_atomically(path, page)
    return page


def _list(items: Iterable[Any]) -> str:
    return "<ul>" + "".join(f"<li>{as_html(item)}</li>" for item in items) + "</ul>"


def _table(header: Sequence[Any], rows: Sequence[Sequence[Any]], digits: int = 2) -> str:
    def text(value: Any) -> str:
        return f"{value:,.{digits}f}" if isinstance(value, float) else as_html(value)

    kinds = [
        ' class="number"' if rows and is_number(rows[0][at]) else "" for at in range(len(header))
    ]
    head = "".join(f"<th{kind}>{as_html(name)}</th>" for kind, name in zip(kinds, header))
    body = "".join(
        "<tr>" + "".join(f"<td{kind}>{text(cell)}</td>" for kind, cell in zip(kinds, row)) + "</tr>"
        for row in rows
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="table">{table}</div>'


def _frame(frame: pd.DataFrame, digits: int) -> str:
    header = [name.replace("_", " ") for name in frame.columns]
    return _table(header, frame.astype(object).to_numpy().tolist(), digits)


def _data_section(model: Aldag) -> list[str]:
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
    header = ["Variable", "Levels (rows)", "Preparation"][: 3 if any(row[2] for row in rows) else 2]
    notes = _list(model.notes) if model.notes else "<p>Nothing was guessed or left out.</p>"
    return ["<h2>How the data was read</h2>", _table(header, rows), notes]


def _comparison_section(model: Aldag, data: Dataset | Source | None) -> list[str]:
    if not model.n_rows:
        return []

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
        if data.n_rows != model.n_rows or dict(data.levels) != dict(model.levels):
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
        "<h2>Against the plain network</h2>",
        _table(["Model", "Edges", "Parameters", "Log-likelihood", "BIC"], rows),
        f'<p class="hint">A lower BIC is better. {hint}</p>',
    ]


def _validation_section(validation: Validation) -> list[str]:
    return [
        "<h2>Stability</h2>",
        _list(validation.summary),
        "<h3>Held-out log-likelihood</h3>",
        _frame(validation.cross_validation.table, 1),
        f"<h3>Edges in {len(validation.bootstrap.models)} resamples</h3>",
        '<p class="hint">The share with the link in either direction (adjacency), in this '
        "direction (frequency), and with this label too.</p>",
        _frame(validation.edges, 2),
    ]


def _variable_section(model: Aldag, name: Name, number: int) -> str:
    subtree = model.subtree(name)
    parents = [f"{a} ({label})" for a, b, label, _ in labelled_edges(model) if b == name]
    parts = [
        f'<section id="variable-{number}"><h3>{as_html(name)}</h3>',
        f"<p>Parents: {as_html(', '.join(parents) or 'none')}.</p>",
    ]
    try:
        parts.append(f"<figure>{plot(subtree).to_svg()}</figure>")
    except AldagError as error:
        parts.append(f'<p class="hint">{as_html(error)}</p>')
    if statements := model.statements(name):
        parts.append(_list(statements[:_STATEMENTS_SHOWN]))
    if rest := statements[_STATEMENTS_SHOWN:]:
        more = f"{len(rest)} more statements, with fewer rows, no pattern or no support"
        parts.append(f"<details><summary>{more}</summary>{_list(rest)}</details>")
    rows = [
        [
            stage,
            f"{round(cells['count'].sum(), 1):,.12g}",
            *(
                f"{p:.2f}" + ("" if math.isnan(low) else f" ({low:.2f}–{high:.2f})")
                for p, low, high in zip(cells.probability, cells.lower, cells.upper)
            ),
        ]
        for stage, cells in subtree.stage_table().groupby("stage")
    ]
    parts += [
        _table(["Stage", "Rows", *subtree.levels], rows),
        '<p class="hint">Probabilities with 95% intervals, which take the staging as given. '
        '<a class="back" href="#graph">Back to the graph</a></p></section>',
    ]
    return "\n".join(parts)


def _reproduction_section(
    model: Aldag, validation: Validation | None, command: str | None
) -> list[str]:
    parts = ["<h2>To reproduce</h2>"]
    if command:
        parts.append(f"<pre>{as_html(command)}</pre>")
    versions = {"aldag_jax": __version__}
    if search := model.search:
        always = ("k", "method", "score", "seed")
        shown = {
            n: v for n, v in search.options.items() if n in always or v != getattr(Options, n, None)
        }
        call = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        parts.append(f"<pre>{as_html(f'ax.learn(data, {call})')}</pre>")
        versions = dict(search.versions)
    if validation:
        sizes = len(validation.bootstrap.models), len(validation.asymmetry_test.null_gains)
        parts.append("<p>The checks used {} resamples and {} simulations.</p>".format(*sizes))
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return [*parts, f"<p>Versions: {as_html(listed)}.</p>"]
