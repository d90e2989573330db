"""What a report opens with: the verdict, and the findings with their charts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aldag_jax.data.values import Name
from aldag_jax.errors import plural
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.network import Network
from aldag_jax.model.posterior import Posterior, verdict
from aldag_jax.model.reading.alike import worth_reading
from aldag_jax.model.reading.statements import contrasted_statements
from aldag_jax.views.report.charts import Chart, chart_of
from aldag_jax.views.report.parts import hint
from aldag_jax.views.text import as_html

_STATEMENTS_TRIED = 6  # for each variable
_FEWEST_ROWS = 30  # of a statement that is worth a chart
_CONTEXT_WORTH = 2  # times that of another kind, which is harder to read


class Headline(NamedTuple):
    text: str
    names: tuple[Name, ...]  # of the variables that it speaks of
    chart: Chart


def verdict_text(subject: Aldag | Posterior) -> str:
    if isinstance(subject, Posterior):
        return verdict(subject)
    labels = [edge.label for edge in labelled_edges(subject)]
    if not labels:
        return "The model has no edges, and so no asymmetry."
    n_asymmetric = len(labels) - labels.count("total")
    verb = "has" if n_asymmetric == 1 else "have"
    return (
        f"Of this model's {plural(len(labels), 'edge')}, {n_asymmetric} {verb} an asymmetry. "
        "A single model cannot say how probable that is; `aldag analyse` can."
    )


def headlines(subject: Aldag | Posterior, n: int) -> list[Headline]:
    if isinstance(subject, Aldag):
        return _of_model(subject, n)
    return [
        Headline(
            str(own),
            (own.variable, own.parent, *own.context),
            chart_of(*own._sides, own.kind == "moderation", own._is_reversed),
        )
        for own in subject.findings(n)
    ]


def _of_model(model: Aldag, n: int) -> list[Headline]:
    """Each variable's statement with the clearest contrast."""
    network = network_of(model)
    clearest = []
    for child in range(len(network.variables)):
        if found := list(_candidates(network, child)):
            clearest.append(max(found, key=lambda pair: pair[0]))
    clearest.sort(key=lambda pair: -pair[0])
    return [headline for _, headline in clearest[:n]]


def _candidates(network: Network, child: int) -> Iterator[tuple[float, Headline]]:
    """A variable's statements that the rows bear out, with how much each is worth reading."""
    variable = network.variables[child]
    statements = contrasted_statements(network, child, _STATEMENTS_TRIED, _FEWEST_ROWS)
    for statement, contrasts, box, there in statements:
        if there is None or not statement.supported:
            continue
        here = contrasts.within(box, there.axis)
        if here is None or (worth := worth_reading(here, there)) <= 0:
            continue
        worth *= statement.n_rows**0.5 * (_CONTEXT_WORTH if statement.kind == "context" else 1)
        names = (variable.name, *statement.independent_of, *statement.among, *statement.context)
        yield worth, Headline(str(statement), names, chart_of(variable, contrasts, here, there))


def headline_cards(model: Aldag, found: Sequence[Headline], first: int) -> str:
    cards = []
    for number, own in enumerate(found, first):
        questions = (
            f"{network_of(model).titles[name]}: {model.descriptions[name]}"
            for name in own.names
            if name in model.descriptions
        )
        cards.append(
            f'<article class="finding"><p><b>{number}.</b> {as_html(own.text)}</p>'
            + (hint(text) if (text := " · ".join(questions)) else "")
            + f'<p class="measure">{as_html(own.chart.measure)}</p>'
            f'<div class="chart">{own.chart.as_html()}</div></article>'
        )
    return "\n".join(cards)
