"""A single model's graph in the paper's colours, for a report where Graphviz is not installed."""

from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.views.graph import STYLES
from aldag_jax.views.networks.drawing import Drawing
from aldag_jax.views.networks.legend import add_entries, line_entry
from aldag_jax.views.networks.links import Link, Look
from aldag_jax.views.networks.network import Map

_STRENGTH = 0.08  # of every edge, for a thin line


def model_drawing(model: Aldag) -> Drawing:
    network = network_of(model)
    looks = {label: Look(own["color"], own["style"], label) for label, own in STYLES.items()}
    place = {name: at for at, name in enumerate(model.order)}
    links = [
        Link((place[edge.parent], place[edge.child]), _STRENGTH, looks[edge.label], True)
        for edge in labelled_edges(model)
    ]
    variables = [network.variables[at] for at in network.order]
    drawing = Map(variables, links, {}, has_signs=False).drawn(links, "The model's graph")
    used = {link.look for link in links}
    add_entries(drawing, [line_entry(look) for look in looks.values() if look in used])
    return drawing
