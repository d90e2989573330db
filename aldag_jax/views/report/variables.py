"""Each variable's section: its question, its parents, its tree or table, and its statements."""

import numpy as np
from jaxtyping import Float

from aldag_jax.errors import plural
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.network import Network
from aldag_jax.model.trees.decision_tree import tree_of
from aldag_jax.views.colours import level_colours
from aldag_jax.views.report.parts import Html, bullets, hint, table
from aldag_jax.views.text import as_html

# Over all the variables, so that the page stays small.
_MOST_STATEMENTS, _MOST_CELLS = 300, 7000
_MOST_SITUATIONS_NAMED = 3


def variable_sections(model: Aldag) -> str:
    edges, n = labelled_edges(model), len(model.order)
    network, sections = network_of(model), []
    for number, (name, child) in enumerate(zip(model.order, network.order)):
        parents = ", ".join(f"{e.parent} ({e.label_text})" for e in edges if e.child == name)
        statements = model.statements(name, n=min(12, max(1, _MOST_STATEMENTS // n)))
        question = f' <span class="question">{as_html(model.descriptions.get(name, ""))}</span>'
        said = hint("The statements that cover most rows:") + bullets(statements)
        sections.append(
            f'<details class="variable"><summary><b>{as_html(name)}</b>{question}</summary>'
            f'<section id="variable-{number}"><h3>{as_html(name)}</h3>{question}'
            "<p>Parents: "
            f"{as_html(parents or 'none')}.</p>{_stages(network, child, _MOST_CELLS // n)}"
            f"{said if statements else ''}</section></details>"
        )
    return "\n".join(sections)


def _bar(shares: Float[np.ndarray, " levels"], colours: list[str]) -> Html:
    ends = np.cumsum(shares) * 100
    stops = ",".join(f"{colour} 0 {end:.0f}%" for colour, end in zip(colours, ends))
    return Html(f'<span class="bar" style="background:linear-gradient(90deg,{stops})"></span>')


def _stages(network: Network, child: int, most_cells: int) -> str:
    variable, family = network.variables[child], network.families[child]
    colours, rows = (
        level_colours(variable.levels, variable.ordered),
        family.seen_by_stage.sum(axis=1),
    )
    shares, most = network.stage_probabilities[child], max(2, most_cells // (len(colours) + 3))
    labelled: list[tuple[str, int | None]] = []
    if family.is_decision_tree:
        for depth, branch in list(tree_of(network, child).walk())[1:]:
            indent = f'class="branch" style="margin-left:{depth - 1}em"'
            text = f"<span {indent}>{as_html(branch.text)}</span>"
            labelled.append((Html(text), None if branch.branches else branch.stage))
    else:
        largest = np.sort(np.argsort(-rows, kind="stable")[: most + 1])
        labelled = [(_situations(network, child, stage), stage) for stage in largest.tolist()]
    body = []
    for text, stage in labelled[:most]:
        cells: list[object] = [np.nan, "", *[np.nan] * len(colours)]
        if stage is not None and network.has_probabilities:
            cells = [
                float(rows[stage]),
                _bar(shares[stage], colours),
                *(100 * shares[stage]).tolist(),
            ]
        body.append([text, *cells])
    keys = [
        Html(f'<i style="background:{c}"></i>{as_html(x)}')
        for c, x in zip(colours, variable.levels)
    ]
    result = table(
        ["Tree" if family.is_decision_tree else "Situations", "Rows", "Percentages", *keys], body, 0
    )
    if len(labelled) > most:
        result += hint(
            f"This is part of {plural(len(rows), 'stage')}. "
            "`aldag export --format stages` has them all."
        )
    return result


def _situations(network: Network, child: int, stage: int) -> str:
    family = network.families[child]
    parents, members = (
        [network.variables[at] for at in family.parents],
        np.argwhere(family.stages == stage),
    )
    texts = [
        ", ".join(f"{parent.name} = {parent.levels[x]}" for parent, x in zip(parents, situation))
        for situation in members[:_MOST_SITUATIONS_NAMED]
    ]
    more = f"; and {len(members) - len(texts)} more" if len(members) > len(texts) else ""
    return "; ".join(texts) + more or "All rows"
