"""The commands that ask a saved model: query, predict, sample and export."""

from typing import Any

import click

import aldag_jax as ax
from aldag_jax.cli import flags, printing
from aldag_jax.cli.inputs import protect

_model = click.argument("model_file", metavar="MODEL")
_smoothing = click.option(
    "--smoothing", type=float, help="Added to each stage's counts; 0 for none."
)


def _load(path: str, smoothing: float | None, output: str | None = None) -> "ax.Aldag":
    protect(output, path)
    model = ax.load(path)
    return model if smoothing is None else model.with_smoothing(smoothing)


@click.command()
@_model
@click.argument("target")
@flags.repeated("--given", "VARIABLE=LEVEL", flags.assignments, "Evidence; repeat for more.")
@flags.repeated(
    "--do", "VARIABLE=LEVEL", flags.assignments, "An intervention, if edges are causal."
)
@_smoothing
@flags.as_json
def query(
    model_file: str, target: str, given: Any, do: Any, smoothing: float | None, as_json: bool
) -> None:
    """Print the distribution of TARGET."""
    answer = _load(model_file, smoothing).query(target, given=given, do=do)
    frame = answer.rename_axis("level").reset_index()
    if as_json:
        return printing.as_json({"target": answer.index.name, "distribution": frame})
    printing.table(
        frame.astype({"level": str}).set_axis([answer.index.name, "probability"], axis=1), 4
    )


@click.command()
@_model
@click.argument("file")
@click.argument("target")
@click.option("--unseen", default="error", help="error (the default), or missing to sum it out.")
@_smoothing
@flags.group("reading", *flags.FILE)
@flags.output("Write the CSV here.")
@flags.as_json
def predict(
    model_file: str,
    file: str,
    target: str,
    unseen: str,
    smoothing: float | None,
    reading: dict[str, Any],
    output: str | None,
    as_json: bool,
) -> None:
    """Predict TARGET for each row of FILE, as CSV."""
    from aldag_jax.data.sources import load_table
    from aldag_jax.data.table import FileOptions
    from aldag_jax.model.aldag import most_probable
    from aldag_jax.views.exports import spreadsheet_csv

    if as_json and output:
        raise click.UsageError("--json prints to standard output. Leave out --output.")
    protect(output, file)
    model = _load(model_file, smoothing, output)
    table: Any = load_table(file, FileOptions(**reading))
    probabilities = model.predict_proba(table, target, unseen=unseen)
    printing.notes(table.notes)
    frame = probabilities.add_prefix("P(").add_suffix(")")
    frame.insert(0, probabilities.columns.name, most_probable(probabilities), allow_duplicates=True)
    if as_json:
        return printing.as_json(frame)
    printing.deliver(spreadsheet_csv(frame), output)


@click.command()
@_model
@click.option("-n", "n", type=int, default=1000, show_default=True, help="The number of rows.")
@_smoothing
@flags.group("options", *flags.DEVICE)
@flags.output("Write the CSV here.")
def sample(
    model_file: str, n: int, smoothing: float | None, options: dict[str, Any], output: str | None
) -> None:
    """Draw synthetic rows, as CSV."""
    from aldag_jax.views.exports import spreadsheet_csv

    rows = _load(model_file, smoothing, output).sample(n, **options)
    printing.deliver(spreadsheet_csv(rows), output)


@click.command()
@_model
@click.option("--format", help="bif, graphml, bnlearn, stagedtrees, edges or stages.")
@_smoothing
@flags.output("Write here. A name that ends in .bif or .graphml implies the format.")
def export(
    model_file: str, format: str | None, smoothing: float | None, output: str | None
) -> None:
    """Write the model for another program."""
    text = ax.export(_load(model_file, smoothing, output), output, format=format)
    if output:
        printing.wrote(output)
    else:
        click.echo(text, nl=False)


COMMANDS = [query, predict, sample, export]
