"""Each variable's section: its question, links, trends or stages, and what is said of it."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from aldag_jax.data.privacy import fewest_rows_shown
from aldag_jax.data.variables import Variable
from aldag_jax.errors import plural
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.bayes_net import BayesNet
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.sentences import TOO_FEW
from aldag_jax.model.reading.statements import contrasted_statements, discreet
from aldag_jax.model.trees.decision_tree import tree_of
from aldag_jax.model.trees.trends import AVERAGING_NOTE, Trend, are_averaged, trends_of
from aldag_jax.views.colours import level_colours
from aldag_jax.views.report.parts import Html, bullets, hint, table
from aldag_jax.views.text import as_html

# Over all the variables, so that the page stays small.
_MOST_STATEMENTS, _MOST_CELLS = 300, 7000
_MOST_STATEMENTS_EACH, _MOST_SITUATIONS_NAMED = 12, 3
_LEADING_CELLS = 3  # of a line, before its percentages: its text, its rows and its bar
_FEWEST_LINES = 2  # so that a table still has a heading and a line under it


def model_sections(model: Aldag) -> str:
    network, edges, sections = network_of(model), labelled_edges(model), []
    titles, fewest_rows = network.titles, fewest_rows_shown(network.notes)
    n_statements = min(_MOST_STATEMENTS_EACH, max(1, _MOST_STATEMENTS // len(titles)))
    for number, (name, child) in enumerate(zip(model.order, network.order)):
        parents = (f"{titles[e.parent]} ({e.label_text})" for e in edges if e.child == name)
        found = contrasted_statements(network, child, n_statements, 0)
        statements = bullets(discreet(own, fewest_rows) for own in found)
        said = hint("The statements that cover most rows:") + statements if found else ""
        opening = f"Parents: {', '.join(parents) or 'none'}."
        sections.append(_section(network, child, number, opening, said))
    return "\n".join(sections)


def posterior_sections(results: Results) -> str:
    """Without the best model's statements, most of which the other models would not make."""
    network, sections = results.network, []
    for at, name in enumerate(network.names):
        others = (end for arc in results.likely_links.arc if at in arc for end in arc if end != at)
        linked = ", ".join(network.variables[other].title for other in others)
        findings = [
            f"Finding {number}. {own._lines[0]}"
            for number, own in enumerate(results.findings, 1)
            if name in (own.variable, own.parent)
        ]
        said = bullets(findings) if findings else ""
        opening = f"Linked to {linked}." if linked else "It has no likely link."
        sections.append(_section(network, at, at, opening, said))
    return "\n".join(sections)


def _section(network: BayesNet, child: int, number: int, opening: str, closing: str) -> str:
    variable = network.variables[child]
    title = as_html(variable.title)
    question = f' <span class="question">{as_html(variable.description)}</span>'
    answers = _family(network, child, _MOST_CELLS // len(network.variables))
    return (
        f'<details class="variable"><summary><b>{title}</b>{question}</summary>'
        f'<section id="variable-{number}"><h3>{title}</h3>{question}'
        f"<p>{as_html(opening)}</p>{answers}{closing}</section></details>"
    )


def _bar(shares: Float[np.ndarray, " levels"], colours: list[str]) -> Html:
    ends = np.cumsum(shares) * 100
    stops = ",".join(f"{colour} 0 {end:.0f}%" for colour, end in zip(colours, ends))
    return Html(f'<span class="bar" style="background:linear-gradient(90deg,{stops})"></span>')


def _family(network: BayesNet, child: int, most_cells: int) -> str:
    variable = network.variables[child]
    most = max(_FEWEST_LINES, most_cells // (len(variable.levels) + _LEADING_CELLS))
    trends = trends_of(network, child)
    if not trends:
        return _stages(network, child, most)
    return _trends(variable, trends, most, _fewest_rows(network))


def _header(first: str, variable: Variable, colours: list[str]) -> list[str]:
    keys = [
        Html(f'<i style="background:{c}"></i>{as_html(x)}')
        for c, x in zip(colours, variable.levels)
    ]
    return [first, "Rows", "Percentages", *keys]


def _line(
    text: str,
    rows: float,
    shares: Float[np.ndarray, " levels"],
    colours: list[str],
    fewest_rows: float,
) -> list[object]:
    if rows < fewest_rows:
        return [text, np.nan, TOO_FEW, *[np.nan] * len(colours)]
    return [text, float(rows), _bar(shares, colours), *(100 * shares).tolist()]


def _fewest_rows(network: BayesNet) -> float:
    """The probabilities of a model without rows are nobody's answers."""
    return fewest_rows_shown(network.notes) if network.n_rows else 0


def _blank_line(text: str, colours: list[str]) -> list[object]:
    return [text, np.nan, "", *[np.nan] * len(colours)]


def _trends(variable: Variable, trends: Sequence[Trend], most: int, fewest_rows: float) -> str:
    """As many whole trends as fit in `most` lines, or else the start of the first."""
    colours = level_colours(variable.levels, variable.ordered, variable.n_points)
    lines, n_shown = [], most
    for trend in trends:
        lines.append(_blank_line(Html(f"<b>{as_html(trend.heading)}</b>"), colours))
        for step in trend.steps:
            text = Html(f'<span class="branch">{as_html(step.text)}</span>')
            lines.append(_line(text, step.n_rows, step.probabilities, colours, fewest_rows))
        if len(lines) <= most:
            n_shown = len(lines)
    result = table(_header("Trends", variable, colours), lines[:n_shown], 0)
    if are_averaged(trends):
        result += hint(AVERAGING_NOTE)
    if len(lines) > n_shown:
        result += hint(f"This is part of {plural(len(trends), 'trend')}. `aldag explain` has more.")
    return result


def _stages(network: BayesNet, child: int, most: int) -> str:
    variable, family = network.variables[child], network.families[child]
    colours, rows = (
        level_colours(variable.levels, variable.ordered, variable.n_points),
        family.seen_by_stage.sum(axis=1),
    )
    shares = network.stage_probabilities[child]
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
    fewest_rows = _fewest_rows(network)
    for text, stage in labelled[:most]:
        if stage is not None and network.has_probabilities:
            body.append(_line(text, rows[stage], shares[stage], colours, fewest_rows))
        else:
            body.append(_blank_line(text, colours))
    first = "Tree" if family.is_decision_tree else "Situations"
    result = table(_header(first, variable, colours), body, 0)
    if len(labelled) > most:
        result += hint(
            f"This is part of {plural(len(rows), 'stage')}. "
            "`aldag export --format stages` has them all."
        )
    return result


def _situations(network: BayesNet, child: int, stage: int) -> str:
    family = network.families[child]
    parents, members = (
        [network.variables[at] for at in family.parents],
        np.argwhere(family.stages == stage),
    )
    texts = [
        ", ".join(f"{parent.title} = {parent.levels[x]}" for parent, x in zip(parents, situation))
        for situation in members[:_MOST_SITUATIONS_NAMED]
    ]
    more = f"; and {len(members) - len(texts)} more" if len(members) > len(texts) else ""
    return "; ".join(texts) + more or "All rows"
