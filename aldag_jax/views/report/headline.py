"""What a report opens with: the verdict, and the findings with their charts."""

from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.data.values import Name
from aldag_jax.errors import plural
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.model.posterior import Posterior, verdict
from aldag_jax.model.reading.alike import worth_reading
from aldag_jax.model.reading.statements import contrasted_statements
from aldag_jax.views.report.charts import Chart, chart_of
from aldag_jax.views.report.parts import hint
from aldag_jax.views.text import as_html

_STATEMENTS_TRIED = 6  # for each variable
_FEWEST_ROWS = 30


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
    return (
        f"Of this model's {plural(len(labels), 'edge')}, "
        f"{len(labels) - labels.count('total')} have "
        "an asymmetry. A single model cannot say how probable that is; `aldag analyse` can."
    )


def headlines(subject: Aldag | Posterior, n: int) -> list[Headline]:
    if isinstance(subject, Aldag):
        return _of_model(subject, n)
    return [
        Headline(
            str(own),
            (own.variable, own.parent, *own.context),
            chart_of(*own._sides, own.kind == "moderation"),
        )
        for own in subject.findings(n)
    ]


def _of_model(model: Aldag, n: int) -> list[Headline]:
    """Each variable's statement with the clearest contrast."""
    network, ranked = network_of(model), []
    for child, variable in enumerate(network.variables):
        found = []
        for statement, contrasts, box, there in contrasted_statements(
            network, child, _STATEMENTS_TRIED, _FEWEST_ROWS
        ):
            here = there and contrasts.within(box, there.axis)
            if statement.supported and here and there and (worth := worth_reading(here, there)) > 0:
                worth *= statement.n_rows**0.5 * (1 + (statement.kind == "context"))
                names = (
                    variable.name,
                    *statement.independent_of,
                    *statement.among,
                    *statement.context,
                )
                found.append(
                    (
                        worth,
                        Headline(str(statement), names, chart_of(variable, contrasts, here, there)),
                    )
                )
        ranked += sorted(found, key=lambda pair: -pair[0])[:1]
    return [own for _, own in sorted(ranked, key=lambda pair: -pair[0])[:n]]


def headline_cards(model: Aldag, found: Sequence[Headline], first: int) -> str:
    cards = []
    for number, own in enumerate(found, first):
        questions = (
            f"{name}: {model.descriptions[name]}"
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
