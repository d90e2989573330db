"""`report`: the page, from the answer at the top to the details at the end."""

import base64
import hashlib
from importlib import resources

import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.notes import Topic
from aldag_jax.errors import plural
from aldag_jax.evaluation.validation import Validation
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of, summary
from aldag_jax.model.posterior import Posterior, n_asymmetric_links
from aldag_jax.model.reading.finding import NO_FINDINGS, SURE
from aldag_jax.version import __version__
from aldag_jax.views.exports import spreadsheet_csv
from aldag_jax.views.figure import Figure, edge_frequencies
from aldag_jax.views.graph import graph_dot
from aldag_jax.views.report import appendix
from aldag_jax.views.report.headline import Headline, headline_cards, headlines, verdict_text
from aldag_jax.views.report.links import controls, links_table
from aldag_jax.views.report.methods import methods_paragraph, python_call
from aldag_jax.views.report.parts import bullets, download, folded, hint
from aldag_jax.views.report.variables import variable_sections
from aldag_jax.views.text import as_html

_FIRST_FINDINGS, _MOST_FINDINGS = 3, 7  # beside the graph, and with a chart at all
_MOST_POSSIBLE = 20  # a longer list would not be read
_MOST_EDGES, _MOST_SAVED_FINDINGS = 3000, 100  # in the downloads, which the page itself holds
_MOST_CAUTIONS = 3  # above the graph
_LARGE_GRAPH = 12  # variables, above which the graph is styled as a large one
_CAUTIONS = (
    Topic.CHANCE,
    Topic.LIMITED,
    Topic.UNSETTLED,
    Topic.NEVER_TOGETHER,
    Topic.DETERMINED,
    Topic.PREVIEWS,
    Topic.SKIP_PATTERN,
    Topic.SURVEY_WEIGHTS,
)
_MEANINGS = {
    "total": "every level of the parent matters, in every context",
    "context": "in some context of the other parents, this parent does not matter",
    "partial": "in some context, some of the parent's levels are alike",
    "context/partial": "both of those, in different contexts",
    "local": "some situations are alike, with no such pattern",
}


def report(
    model: Aldag | Posterior,
    path: FilePath | None = None,
    *,
    data: Dataset | Source | None = None,
    validation: Validation | None = None,
    title: str = "ALDAG report",
    command: str | None = None,
) -> str:
    """One self-contained HTML page, which is also written to `path` if that is given.

    Args:
        model: The model or the posterior to describe.
        path: Where to write the page.
        data: The model's training data. With it, the plain network is learned for comparison.
        validation: The result of `validate`, to add the stability checks.
        title: The page's heading.
        command: The command line that made the report.
    """
    best = model.model if isinstance(model, Posterior) else model
    network_of(best)
    frequencies = edge_frequencies(validation.bootstrap) if validation else None
    graph = Figure(graph_dot(model, frequencies, anchors=True))
    found = headlines(model, _MOST_FINDINGS)
    reading = "Each tree or table is that of the single best model." if best is not model else ""
    links = folded("The table of links", _link_hint(model), links_table(model))
    body = [
        *_opening(model, best, title, graph, found),
        "<h2>Every link and variable</h2>",
        f'<div id="links">{links}</div>',
        hint(f"Open a variable for its parents, its stages and its statements. {reading}"),
        variable_sections(best),
        *_to_take_away(model, best, command, Figure(graph_dot(model, frequencies)), found),
        "<h2>Details</h2>",
        folded("How the data was read", *appendix.data_parts(best)),
        folded(
            "The model against the plain network",
            f"<p>{'<br>'.join(map(as_html, summary(best)))}</p>",
            *appendix.comparison_parts(best, data),
        ),
        *([folded("Stability", *appendix.validation_parts(validation))] if validation else []),
    ]
    page = _whole(title, body)
    if path is not None:
        write_atomically(path, page)
    return page


def _whole(title: str, body: list[str]) -> str:
    style, script = (
        (resources.files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    # The browser runs this one script and no other, and fetches nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f"<title>{as_html(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            *body,
            f"<script>{script}</script>\n</body>\n</html>\n",
        ]
    )


def _opening(
    subject: Aldag | Posterior, best: Aldag, title: str, graph: Figure, found: list[Headline]
) -> list[str]:
    what = f"{plural(len(best.order), 'variable')} and {plural(round(best.n_rows), 'row')}"
    if isinstance(subject, Posterior):
        what += f", averaged over {subject.n_draws:,} models"
    cautions = [note.text for note in network_of(best).notes if note.topic in _CAUTIONS]
    first, rest = found[:_FIRST_FINDINGS], found[_FIRST_FINDINGS:]
    meanings = bullets(f"{label}: {meaning}." for label, meaning in _MEANINGS.items())
    more = headline_cards(best, rest, len(first) + 1)
    gap = "A gap is the percentage of answers that would have to change to make two groups alike."
    size = ' class="large"' if len(best.order) > _LARGE_GRAPH else ""
    return [
        f"<h1>{as_html(title)}</h1>",
        f'<p class="verdict">{as_html(verdict_text(subject))}</p>',
        hint(
            f"{what}. An asymmetry is a dependence that holds only in some contexts, "
            "or between some answers."
        ),
        *(f'<p class="caution hint">{as_html(note)}</p>' for note in cautions[:_MOST_CAUTIONS]),
        '<div class="opening"><div><h2>What depends on what</h2>',
        controls(isinstance(subject, Posterior)),
        f'<figure id="graph"{size}>{graph.to_svg()}</figure>',
        '<div id="panel" tabindex="-1" hidden><button id="close">Close</button>'
        '<div id="shown"></div></div>',
        hint(
            "Choose a variable or a link to see it. An arrow shows how the distribution is "
            "factorised; it is no evidence of cause."
        ),
        f'<div class="hint">{meanings}</div>',
        "</div><div><h2>Findings</h2>",
        headline_cards(best, first, 1) or f"<p>{_no_findings(subject)}</p>",
        hint(gap) if found else "",
        "</div></div>",
        f'<h2>More findings</h2><div class="more">{more}</div>' if rest else "",
        *_possible(subject),
    ]


def _no_findings(subject: Aldag | Posterior) -> str:
    """A link with a label may have no finding, and yet does not hold throughout."""
    if isinstance(subject, Posterior):
        has_labels = n_asymmetric_links(subject) > 0
    else:
        has_labels = any(edge.label != "total" for edge in labelled_edges(subject))
    if has_labels:
        return NO_FINDINGS
    return "No finding: as far as these rows can tell, every link holds throughout."


def _possible(subject: Aldag | Posterior) -> list[str]:
    """Apart and folded, so that none is taken for a result."""
    if not isinstance(subject, Posterior):
        return []
    possible = [own for own in subject._findings if own.support < SURE][:_MOST_POSSIBLE]
    caution = hint("The evidence for these falls short. Treat them as questions for new data.")
    return [folded("Possible findings", caution, bullets(possible))] if possible else []


def _link_hint(subject: Aldag | Posterior) -> str:
    if not isinstance(subject, Posterior):
        return ""
    return hint(
        "Link is the probability of an edge either way. The next figure is the share of it in this "
        "direction, and the last the share of that with this label. Strength is the mean gap, in "
        "points, between two rows that differ in the parent alone."
    )


def _to_take_away(
    subject: Aldag | Posterior,
    best: Aldag,
    command: str | None,
    graph: Figure,
    found: list[Headline],
) -> list[str]:
    findings = pd.DataFrame({"text": [own.text for own in found]}, dtype=object)
    if isinstance(subject, Posterior):
        findings = subject.findings(_MOST_SAVED_FINDINGS).to_frame()
    variables = [
        (n, best.descriptions.get(n, ""), "; ".join(map(str, best.levels[n]))) for n in best.levels
    ]
    files = {
        "edges.csv": spreadsheet_csv(subject.edges[:_MOST_EDGES]),
        "findings.csv": spreadsheet_csv(findings),
        "variables.csv": spreadsheet_csv(
            pd.DataFrame(variables, columns=["variable", "question", "levels"], dtype=object)
        ),
        "graph.svg": graph.to_svg(),
        **{f"finding-{at}.svg": own.chart.as_file() for at, own in enumerate(found, 1)},
    }
    versions = dict(best.search.versions) if best.search else {"aldag_jax": __version__}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return [
        '<h2>To take away</h2><div class="prose">',
        f'<p id="methods">{as_html(methods_paragraph(subject))}</p>',
        *(f"<pre>{as_html(line)}</pre>" for line in (command, python_call(subject)) if line),
        hint(f"Versions: {listed}."),
        f'<p class="downloads">{" ".join(download(*file) for file in files.items())}</p></div>',
    ]
