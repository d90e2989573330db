"""`aldag network`: what goes with what, given all other answers."""

import functools
from pathlib import Path
from typing import Any

import click

import aldag_jax as ax
from aldag_jax.cli import flags, printing, screen
from aldag_jax.cli.inputs import Input, protect, takes_input
from aldag_jax.cli.outputs import written_first
from aldag_jax.files import check_writable


def _outputs(context: click.Context, parameter: click.Parameter, paths: tuple[str, ...]) -> Any:
    for path in paths:
        check_writable(path)
        if Path(path).suffix.lower() != ".json":
            raise click.BadParameter(f"{path} must end in .json.")
    return paths


@click.command()
@click.option(
    "-o",
    "--output",
    "outputs",
    metavar="PATH",
    multiple=True,
    callback=_outputs,
    help="Save the network (.json). It holds no one's answers.",
)
@flags.group(
    "options",
    flags.TIERS,
    flags.BY,
    flags.SCALES,
    click.option("--stability", type=int, metavar="N", help="Refit N subsamples; 140 is usual."),
    *flags.DEVICE,
)
@takes_input
@flags.as_json
def network(
    source: Input, options: dict[str, Any], outputs: tuple[str, ...], as_json: bool
) -> None:
    """Start here: which answers in FILE go together, given all the others, and for whom.

    Incomplete rows are kept, and numbers are cut into ten bins, unless --missing and --bins say
    otherwise. FILE may also be a saved network, to print it again.
    """
    from aldag_jax.field.printout import document_of, essential_notes, lines_of
    from aldag_jax.field.request import DEFAULT_BINS, check_options

    for path in outputs:
        protect(path, source.file, source.reading.get("questions"), options.get("scales"))
    if source.is_model:
        net = source.saved_network(options)
    else:
        check_options(**options)
        if "by" in options:
            source.include(options["by"])
        net = ax.network(source.data(quiet=True, missing="keep", bins=DEFAULT_BINS), **options)
    with written_first(dict.fromkeys(outputs, net.save)):
        if as_json:
            printing.as_json(document_of(net))
        else:
            notes = screen.note_lines(net.notes, essential_notes(net), "printed with --json")
            results = functools.partial(lines_of, net)
            printing.lines(screen.one_screen(results, notes, screen.MOST_LINES - len(outputs)))
