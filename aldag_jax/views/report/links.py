"""The table of links, and the controls that filter it and the graph."""

from collections.abc import Sequence

from aldag_jax.data.variables import Variable
from aldag_jax.field.evidence import LIKELY
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.arcs import Arc
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.summary import SIGN_WORDS
from aldag_jax.views.report.parts import Html, table
from aldag_jax.views.text import as_html

WITH_A_FINDING = "with a finding"
_LEAST_LISTED, _MOST_LISTED = 0.1, 900


def controls(caption: str, choices: Sequence[str], has_probabilities: bool) -> str:
    """Hidden until the script shows them, since they do nothing without it."""
    options = "".join(f"<option>{choice}</option>" for choice in choices)
    probability = (
        f'<label>Probability at least <input id="least" type="range" min="{_LEAST_LISTED}" max="1" '
        f'step="0.05" value="{LIKELY}"> <output id="least-shown"></output></label>'
    )
    return (
        '<div id="controls" hidden><label>Search <input id="search" type="search" '
        f'placeholder="name or question"></label><label>{caption} <select id="label">'
        f'<option value="">any</option>{options}</select></label>'
        f"{probability * has_probabilities}</div>"
    )


def _named(variable: Variable, number: int) -> Html:
    return Html(
        f'<a href="#variable-{number}">{as_html(variable.title)}</a> '
        f'<span class="question">{as_html(variable.description)}</span>'
    )


def _marks(ends: Arc, label: str, probability: float) -> str:
    return ' data-link="{}-{}" data-label="{}" data-probability="{:.4f}"'.format(
        *ends, label, probability
    )


def model_links(model: Aldag) -> str:
    network, rows, marks = network_of(model), [], []
    place = {name: at for at, name in enumerate(model.order)}
    for edge in labelled_edges(model)[:_MOST_LISTED]:
        parent, child = (
            _named(network.variables[network.position(name)], place[name]) for name in edge[:2]
        )
        rows.append([parent, "→", child, edge.label_text])
        marks.append(_marks((place[edge.parent], place[edge.child]), edge.label, 1))
    return table(["Parent", "", "Child", "Label"], rows, 2, marks)


def posterior_links(results: Results) -> str:
    links, rows, marks = results.links, [], []
    for link in links[links.link >= _LEAST_LISTED][:_MOST_LISTED].itertuples():
        first, second = (_named(results.network.variables[at], at) for at in link.arc)
        figures = link.link, link.strength, link.lower, link.upper
        words = SIGN_WORDS.get(link.sign, ""), ", ".join(map(str, link.findings))
        rows.append([first, "→" if link.is_directed else "—", second, *figures, *words])
        marks.append(_marks(link.arc, WITH_A_FINDING if link.findings else "", link.link))
    header = ["Variable", "", "Linked to", "Probability", "Strength", "Lower", "Upper"]
    return table([*header, "Sign", "Finding"], rows, 2, marks)
