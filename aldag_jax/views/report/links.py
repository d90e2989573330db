"""The table of links, and the controls that filter it and the graph."""

from aldag_jax.data.values import Name
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.labels import LABELS
from aldag_jax.model.posterior import Posterior, ranked_links
from aldag_jax.model.reading.links import DECIDED, LIKELY
from aldag_jax.views.report.parts import Html, table
from aldag_jax.views.text import as_html

_LEAST_LISTED, _MOST_LISTED = 0.1, 600


def controls(has_probabilities: bool) -> str:
    """Hidden until the script shows them, since they do nothing without it."""
    options = "".join(f"<option>{label}</option>" for label in LABELS)
    probability = (
        f'<label>Probability at least <input id="least" type="range" min="{_LEAST_LISTED}" max="1" '
        f'step="0.05" value="{LIKELY}"> <output id="least-shown"></output></label>'
    )
    return (
        '<div id="controls" hidden><label>Search <input id="search" type="search" '
        'placeholder="name or question"></label><label>Label <select id="label">'
        f'<option value="">any</option>{options}</select></label>'
        f"{probability * has_probabilities}</div>"
    )


def links_table(subject: Aldag | Posterior) -> str:
    model = subject if isinstance(subject, Aldag) else subject.model
    place = {name: at for at, name in enumerate(model.order)}

    titles = network_of(model).titles

    def named(name: Name) -> Html:
        question = as_html(model.descriptions.get(name, ""))
        return Html(
            f'<a href="#variable-{place[name]}">{as_html(titles[name])}</a> '
            f'<span class="question">{question}</span>'
        )

    def marks(parent: Name, child: Name, label: str, probability: float) -> str:
        ends = f"{place[parent]}-{place[child]}"
        return f' data-link="{ends}" data-label="{label}" data-probability="{probability:.4f}"'

    if isinstance(subject, Aldag):
        edges = labelled_edges(model)[:_MOST_LISTED]
        rows = [[named(e.parent), "→", named(e.child), e.label_text] for e in edges]
        return table(["Parent", "", "Child", "Label"], rows, 2, [marks(*e[:3], 1) for e in edges])
    links = ranked_links(subject)
    found = list(links[links.link >= _LEAST_LISTED][:_MOST_LISTED].itertuples())
    cells = [
        [
            *(named(own.parent), "→" if own.direction >= DECIDED else "—", named(own.child)),
            *(own.link, own.direction, round(100 * own.strength)),
            *({1: "rising", -1: "falling"}.get(own.sign, ""), own.label, own.label_share),
        ]
        for own in found
    ]
    header = [
        "Parent",
        "",
        "Child",
        "Link",
        "This direction",
        "Strength",
        "Trend",
        "Label",
        "This label",
    ]
    return table(
        header, cells, 2, [marks(own.parent, own.child, own.label, own.link) for own in found]
    )
