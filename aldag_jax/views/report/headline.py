"""A report's findings, each with its chart."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aldag_jax.data.privacy import fewest_rows_shown
from aldag_jax.model.bayes_net import BayesNet
from aldag_jax.model.reading.alike import worth_reading
from aldag_jax.model.reading.crosstabs import Sides
from aldag_jax.model.reading.finding import Finding
from aldag_jax.model.reading.sentences import Telling
from aldag_jax.model.reading.statements import contrasted_statements, discreet
from aldag_jax.views.report.charts import Chart, chart_of
from aldag_jax.views.report.parts import hint
from aldag_jax.views.text import as_html

_STATEMENTS_TRIED = 6  # for each variable
_FEWEST_ROWS = 30  # of a statement that is worth a chart
_CONTEXT_WORTH = 2  # times that of another kind, which is harder to read


class Headline(NamedTuple):
    text: str
    second_line: str
    chart: Chart

    def card(self, number: int) -> str:
        return (
            f'<article class="finding"><p><b>{number}.</b> {as_html(self.text)}</p>\n'
            + (hint(self.second_line) if self.second_line else "")
            + f'<p class="measure">{as_html(self.chart.measure)}</p>'
            f'<div class="chart">{self.chart.as_html()}</div></article>'
        )


def cards(found: Sequence[Headline], first: int) -> str:
    return "\n".join(own.card(number) for number, own in enumerate(found, first))


def finding_headline(finding: Finding) -> Headline:
    return Headline(*finding._lines, chart_of(finding._telling))


def model_headlines(network: BayesNet) -> list[Headline]:
    """Each variable's statement with the clearest contrast."""
    clearest = []
    for child in range(len(network.variables)):
        if found := list(_candidates(network, child)):
            clearest.append(max(found, key=lambda pair: pair[0]))
    clearest.sort(key=lambda pair: -pair[0])
    return [headline for _, headline in clearest]


def _candidates(network: BayesNet, child: int) -> Iterator[tuple[float, Headline]]:
    """A variable's statements that the rows bear out, with how much each is worth reading."""
    variable, fewest_rows = network.variables[child], fewest_rows_shown(network.notes)
    for own in contrasted_statements(network, child, _STATEMENTS_TRIED, _FEWEST_ROWS):
        statement, contrasts, box, there, _ = own
        if there is None or not statement.supported:
            continue
        here = contrasts.within(box, there.axis)
        if here is None or (worth := worth_reading(here, there)) <= 0:
            continue
        worth *= statement.n_rows**0.5 * (_CONTEXT_WORTH if statement.kind == "context" else 1)
        names = (variable.name, *statement.independent_of, *statement.among, *statement.context)
        named = (network.variables[network.position(name)] for name in names)
        questions = " · ".join(f"{v.title}: {v.description}" for v in named if v.description)
        sides = Sides(variable, contrasts, here, there)
        chart = chart_of(Telling(sides, statement.kind, False, fewest_rows))
        yield worth, Headline(str(discreet(own, fewest_rows)), questions, chart)
