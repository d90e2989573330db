"""The ALDAG as DOT, in layers, with a legend."""

from collections.abc import Mapping

from aldag_jax.data.values import Name
from aldag_jax.model.aldag import Aldag, labelled_edges
from aldag_jax.views.text import as_dot_label

# The paper's colours. Line and arrowhead differ too, for print in grey.
_STYLES = {
    "total": 'color="#000000", style=solid, arrowhead=normal',
    "context": 'color="#d62020", style=dashed, arrowhead=normal',
    "partial": 'color="#1f4fd6", style=dotted, arrowhead=vee',
    "context/partial": 'color="#9b30d0", style=dashed, arrowhead=odiamond',
    "local": 'color="#1a9440", style=solid, arrowhead=onormal',
}


def graph_dot(
    model: Aldag,
    frequencies: Mapping[tuple[Name, Name], float] | None = None,
    *,
    links: bool = False,
) -> str:
    """With `links`, the i-th variable of the order leads to the anchor "#variable-i"."""
    place = {name: at for at, name in enumerate(model.order)}
    lines = [
        "digraph aldag {",
        'graph [fontname="Helvetica", fontsize=11, nodesep=0.3, ranksep=0.45, pad=0.15];',
        'node [fontname="Helvetica", fontsize=13, shape=box, style="rounded,filled",'
        ' fillcolor="#f4f4f4", color="#555555", height=0.4, margin="0.12,0.05"];',
        "edge [penwidth=1.6];",
    ]
    for name, at in place.items():
        link = f', href="#variable-{at}", tooltip=" "' if links else ""
        lines.append(f"v{at} [label=<{as_dot_label(name, 20)}>{link}];")
    edges = labelled_edges(model)
    for parent, child, label, lacking in edges:
        extra = ', label=" ?", fontname="Helvetica"' if lacking else ""
        if frequencies is not None:
            extra += (
                f", penwidth={0.5 + 3.5 * frequencies.get((parent, child), 0):.2f}, arrowsize=0.8"
            )
        lines.append(f"v{place[parent]} -> v{place[child]} [{_STYLES[label]}{extra}];")
    if edges:
        used = [label for label in _STYLES if any(edge[2] == label for edge in edges)]
        lines += _legend(used, _deepest(model, place))
    captions = []
    if frequencies is not None:
        captions.append("Width: share of resamples with the edge")
    if any(edge.unsupported for edge in edges):
        captions.append("? The label, or half of it, rests on unobserved situations alone")
    if captions:
        lines.append(f"label=<{'<BR/>'.join(captions)}>;")
    return "\n  ".join(lines) + "\n}\n"


def _deepest(model: Aldag, place: Mapping[Name, int]) -> int:
    depth: dict[Name, int] = {}
    for child, parents in model.parents.items():
        depth[child] = 1 + max((depth[parent] for parent in parents), default=0)
    return place[max(depth, key=depth.__getitem__)]


def _legend(labels: list[str], anchor: int) -> list[str]:
    """One row under the graph; invisible edges hold it together and centre it."""
    lines = ['subgraph legend { rank=sink; node [shape=plain, style="", fontsize=11, height=0];']
    for at, label in enumerate(labels):
        lines += [
            f'  key{at} [label=" "]; name{at} [label=" {label}"];',
            f"  key{at} -> name{at} [{_STYLES[label]}, minlen=2];",
            *([f"  name{at - 1} -> key{at} [style=invis];"] if at else []),
        ]
    middle = f"{'name' if len(labels) % 2 else 'key'}{len(labels) // 2}"
    return [*lines, "}", f"v{anchor} -> {middle} [style=invis];"]
