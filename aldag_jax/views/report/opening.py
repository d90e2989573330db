"""What a report has for its subject, and its first screen: the graph beside the findings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from aldag_jax.data.notes import Note, Topic
from aldag_jax.views.report.headline import Headline, cards
from aldag_jax.views.text import as_html

MOST_FINDINGS = 7  # with a chart
_FIRST_FINDINGS = 3  # beside the graph
_MOST_CAUTIONS = 3
_LARGE, _WIDE = 12, 48  # variables, above which the graph is large, and takes the page's width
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
# In place of the notes that speak of the method, which stand in full at the end.
_PLAIN_WORDS = {
    Topic.LIMITED: "Some variables may have more links than the search had room for, so a missing "
    "link is no proof of none. See “How the data was read”.",
    Topic.UNSETTLED: "The search had not settled, so take the probabilities as rough. "
    "See “How the data was read”.",
}


class Contents(NamedTuple):
    """The parts of the page that differ between a model and a posterior."""

    body: Sequence[str]
    files: Mapping[str, str]  # to download


def cautions(notes: Sequence[Note]) -> list[str]:
    texts = (_PLAIN_WORDS.get(own.topic, own.text) for own in notes if own.topic in _CAUTIONS)
    shown = list(dict.fromkeys(texts))[:_MOST_CAUTIONS]
    return [f'<p class="caution hint">{as_html(text)}</p>' for text in shown]


def graph_figure(svg: str, n_variables: int) -> str:
    size = "wide" if n_variables > _WIDE else "large" if n_variables > _LARGE else "small"
    return (
        f'<figure id="graph" class="{size}">{svg}</figure>'
        '<div id="panel" tabindex="-1" hidden><button id="close">Close</button>'
        '<div id="shown"></div></div>'
    )


def graph_and_findings(
    graph: Sequence[str], n_variables: int, found: Sequence[Headline], remark: str
) -> list[str]:
    """`remark` closes the findings, or stands for them."""
    n_first = MOST_FINDINGS if n_variables > _WIDE else _FIRST_FINDINGS
    first, rest = found[:n_first], found[n_first:]
    if n_variables > _WIDE:
        opening = [f'<h2>Findings</h2><div class="more">{cards(first, 1)}</div>', remark, *graph]
    else:
        findings = "<h2>Findings</h2>", cards(first, 1), remark
        opening = ['<div class="opening"><div>', *findings, "</div><div>", *graph, "</div></div>"]
    more = f'<h2>More findings</h2><div class="more">{cards(rest, len(first) + 1)}</div>'
    return [*opening, more] if rest else opening


def chart_files(found: Sequence[Headline]) -> dict[str, str]:
    return {f"finding-{at}.svg": own.chart.as_file() for at, own in enumerate(found, 1)}
