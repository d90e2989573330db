"""The commands that show a model, saved or learned on the spot: explain, plot and report."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

import aldag_jax as ax
from aldag_jax.cli import flags, printing
from aldag_jax.cli.environment import load_graphviz
from aldag_jax.cli.inputs import Input, check_search, takes_input

_search = flags.group("search", *flags.SETTING, *flags.SEARCH)


def _need_data(source: Input, flag: str) -> None:
    if source.is_model:
        raise click.UsageError(f"{flag} needs the rows. Give the data file, not a saved model.")


@click.command()
@click.option(
    "-v", "--variable", "variables", multiple=True, help="Only this one; repeat for more."
)
@flags.group(
    "limits",
    click.option("-n", "n", type=int, help="The most statements for each variable."),
    click.option("--min-rows", type=float, help="Only statements that cover so many rows."),
)
@_search
@takes_input
@flags.as_json
def explain(
    source: Input,
    search: dict[str, Any],
    variables: tuple[str, ...],
    limits: dict[str, Any],
    as_json: bool,
) -> None:
    """State the independences in a saved model, or in data."""
    from aldag_jax.model.aldag import labelled_edges

    model, _ = source.model(search)
    edges, entries = labelled_edges(model), []
    for subtree in map(model.subtree, variables or model.order):
        name, statements = subtree.variable, model.statements(subtree.variable, **limits)
        own = [edge for edge in edges if edge.child == name]
        entries.append(
            {
                "variable": name,
                "kind": subtree.kind,
                "parents": [
                    {"parent": a, "label": label, "supported": not lacking, "unsupported": lacking}
                    for a, _, label, lacking in own
                ],
                "statements": list(map(printing.record, statements)),
            }
        )
        if not as_json:
            texts = (f"{e.parent} ({e.label_text.replace(' (', ', ').rstrip(')')})" for e in own)
            heading = f"{name} depends on {', '.join(texts)}." if own else f"{name} has no parents."
            tree = repr(subtree).splitlines()[1:] if subtree.kind == "tree" else []
            printing.lines([heading, *(f"  | {line}" for line in tree)])
            printing.lines(f"  {statement}" for statement in statements)
    if as_json:
        printing.as_json(entries)


@click.command()
@flags.output("The picture: .svg, .png, .pdf, .dot or .tex.", required=True)
@click.option("-v", "--variable", help="Draw this variable's subtree.")
@click.option("--style", default="auto", help="For a subtree: tree or grid.")
@click.option("--staged-tree", is_flag=True, help="Draw the full staged tree.")
@click.option(
    "--bootstrap", type=int, metavar="N", help="Edge widths from N resamples of the data."
)
@_search
@takes_input
def plot(
    source: Input,
    search: dict[str, Any],
    output: str,
    variable: str | None,
    style: str,
    staged_tree: bool,
    bootstrap: int | None,
) -> None:
    """Draw a saved model, or one learned from data."""
    from aldag_jax.views.figure import figure_suffix

    if figure_suffix(output) != ".dot":
        load_graphviz("Drawing")
    if (variable is not None) + staged_tree + (bootstrap is not None) > 1:
        raise click.UsageError("Give at most one of --variable, --staged-tree and --bootstrap.")
    if bootstrap is not None:
        _need_data(source, "--bootstrap")
    model, data = source.model(search)
    resamples = None
    if bootstrap is not None and data is not None:
        resamples = ax.bootstrap(data, n_resamples=bootstrap, **search)
    subject = (
        model.staged_tree()
        if staged_tree
        else model
        if variable is None
        else model.subtree(variable)
    )
    ax.plot(subject, style=style, bootstrap=resamples).save(output)
    printing.wrote(output)


@click.command()
@flags.output("The HTML file.", required=True)
@click.option("--title", help="The page's heading.")
@click.option("--validate", is_flag=True, help="Add the stability checks.")
@flags.group("checks", *flags.CHECKS)
@_search
@takes_input
def report(
    source: Input,
    search: dict[str, Any],
    checks: dict[str, Any],
    output: str,
    title: str | None,
    validate: bool,
) -> None:
    """Write one HTML page on a saved model, or on data."""
    load_graphviz("The report")
    if checks and not validate:
        raise click.UsageError("--folds, --n-resamples and --n-simulations go with --validate.")
    validation, data = None, None
    if validate:
        _need_data(source, "--validate")
        check_search(search)
        data = source.data()
        validation = ax.validate(data, **checks, **search)
        model = validation.model
    else:
        model, data = source.model(search)
    ax.report(
        model,
        output,
        data=data,
        validation=validation,
        title=title or f"ALDAG of {source.example or Path(str(source.file)).name}",
        command=shlex.join(["aldag", *sys.argv[1:]]),
    )
    printing.wrote(output)


COMMANDS = [explain, plot, report]
