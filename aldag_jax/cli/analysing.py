"""`aldag analyse`: the posterior, printed and reported."""

import math
import shlex
import sys
import textwrap
from typing import Any

import click

import aldag_jax as ax
from aldag_jax.cli import flags, printing
from aldag_jax.cli.environment import load_graphviz
from aldag_jax.cli.inputs import Input, protect, takes_input
from aldag_jax.cli.spelling import with_flags
from aldag_jax.files import check_writable

_MOST_LINES = 60
_MOST_NOTE_LINES = 16
_WIDTH = 100


def _outputs(context: click.Context, parameter: click.Parameter, paths: tuple[str, ...]) -> Any:
    for path in paths:
        if check_writable(path).suffix.lower() not in (".html", ".htm", ".json"):
            raise click.BadParameter(
                f"{path} must end in .html for the report, or .json for the posterior."
            )
    return paths


@click.command()
@click.option(
    "-o",
    "--output",
    "outputs",
    metavar="PATH",
    multiple=True,
    callback=_outputs,
    help="An .html report, or the posterior as .json; repeat for both.",
)
@click.option("--title", help="The report's heading.")
@flags.group(
    "effort",
    click.option("--total-time", type=float, help="Seconds to size the work for, and to stop at."),
    click.option("--n-draws", type=int, help="Models to draw.  [default: 1000]"),
    click.option("--method", help="auto (the default), exact or mcmc."),
)
@flags.group(
    "search",
    click.option(
        "-k", "k", type=int, help="The most parents; by default 3, or fewer to keep --total-time."
    ),
    *flags.PRIOR,
    *flags.CONSTRAINTS,
    flags.TIME_LIMIT,
    *flags.DEVICE,
)
@takes_input
@flags.as_json
def analyse(
    source: Input,
    search: dict[str, Any],
    effort: dict[str, Any],
    outputs: tuple[str, ...],
    title: str | None,
    as_json: bool,
) -> None:
    """Start here: the links and findings in FILE, each with its probability.

    Incomplete rows are kept, unless --missing says otherwise.
    """
    from aldag_jax.search.analysis import analyse as run
    from aldag_jax.search.setup.options import split_options

    split_options(**search)
    for path in outputs:
        protect(path, source.file)
    if pages := [path for path in outputs if not path.lower().endswith(".json")]:
        load_graphviz("The report")
    if "time_limit" in search:
        effort["total_time"] = min(effort.get("total_time", math.inf), search.pop("time_limit"))
    data = source.data(quiet=True, missing="keep")
    post = run(data, search, announce=lambda text: printing.notes([text]), **effort)
    if as_json:
        printing.as_json(_document(post, data))
    else:
        printing.lines(summary(post, _MOST_LINES - len(outputs)))
    for path in outputs:
        if path in pages:
            heading, command = (
                title or f"What depends on what in {source.name}",
                ["aldag", *sys.argv[1:]],
            )
            ax.report(post, path, title=heading, command=shlex.join(command))
        else:
            post.save(path)
        printing.wrote(path + ("" if path in pages else ", which holds the prepared rows"))


def _wrapped(lines: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="     ", break_on_hyphens=False)
    return [part for line in lines for part in wrapper.wrap(line) or [""]]


def summary(post: "ax.Posterior", most: int) -> list[str]:
    """What was read and chosen, the verdict, the links and the findings, in so many lines."""
    from aldag_jax.data.notes import Topic
    from aldag_jax.model.posterior import summary_lines

    notes = [_wrapped([f"Note: {with_flags(note)}"]) for note in post.notes]
    # The search's own notes come last, and are never cut.
    n_own = sum(
        note.topic in (Topic.LIMITED, Topic.UNSETTLED, Topic.PLAN) for note in post._network.notes
    )
    reading, own = notes[:-n_own], notes[-n_own:]
    n_shown = len(reading)
    while sum(map(len, [*reading[:n_shown], *own])) > _MOST_NOTE_LINES:
        n_shown -= 1
    head = [line for note in (*reading[:n_shown], *own) for line in note]
    if n_shown < len(reading):
        head.append(
            f"{len(reading) - n_shown} more notes are in the report, and in `aldag inspect`."
        )
    for n_links, n_findings in ((12, 5), (8, 5), (8, 4), (6, 3), (4, 2), (3, 1)):
        lines = [*head, "", *_wrapped(summary_lines(post, n_links, n_findings))]
        if len(lines) <= most:
            break
    return lines[:most]


def _document(post: "ax.Posterior", data: "ax.Dataset") -> dict[str, Any]:
    from aldag_jax.model.posterior import sampler_of, verdict

    figures = (
        "exact",
        "n_draws",
        "log_evidence",
        "log_bayes_factor",
        "diagnostics",
        "limited",
        "edges",
        "notes",
    )
    search = post.model.search
    assert search is not None
    return {
        "n_rows": data.n_rows,
        "design_effect": data.design_effect,
        "columns": printing.columns_of(data),
        "k": search.options["k"],
        "method": sampler_of(post),
        "options": {name: value for name, value in search.options.items() if name != "method"},
        "verdict": verdict(post),
        **{name: getattr(post, name) for name in figures},
        "findings": list(map(printing.record, post.findings(len(data.columns) ** 2))),
        "model": {"score": post.model.score, "order": post.model.order, "edges": post.model.edges},
    }
