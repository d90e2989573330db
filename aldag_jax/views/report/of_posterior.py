"""The report's contents for a posterior, in plain words."""

from collections.abc import Sequence

from aldag_jax.data.item_scales import Scales
from aldag_jax.field.finding import NO_FINDINGS
from aldag_jax.model.reading.finding import Findings
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.summary import group_verdict, size_text, tier_advice, verdict
from aldag_jax.views.exports import spreadsheet_csv
from aldag_jax.views.networks.drawing import Drawing
from aldag_jax.views.networks.intervals import ROWS_PER_COLUMN, centrality_drawing, strength_drawing
from aldag_jax.views.networks.matrix import matrix_drawing
from aldag_jax.views.networks.network import Networks
from aldag_jax.views.report import opening
from aldag_jax.views.report.headline import finding_headline
from aldag_jax.views.report.links import WITH_A_FINDING, controls, posterior_links
from aldag_jax.views.report.parts import bullets, folded, hint, paper_table
from aldag_jax.views.report.variables import posterior_sections
from aldag_jax.views.tables.contents import STRENGTH, centrality_table, difference_table, sign_note
from aldag_jax.views.text import as_html

_MOST_POSSIBLE = 20  # a longer list would not be read
_MOST_LISTED_FINDINGS = 100
_WIDEST_IN_A_PAIR = 620  # pixels, of a picture that may have another beside it
_SHARES = "The percentages are those of a plain crosstab."


def posterior_contents(results: Results, scales: Scales) -> opening.Contents:
    networks, n = Networks(results, scales), len(results.place)
    found = list(map(finding_headline, results.findings[: opening.MOST_FINDINGS]))
    drawings = {
        "graph": networks.whole(),
        "matrix": matrix_drawing(results, scales),
        "centrality": centrality_drawing(results),
        "strengths": strength_drawing(results, ROWS_PER_COLUMN),
    }
    graph = [
        "<h2>What goes with what</h2>",
        controls("Links", [WITH_A_FINDING], has_probabilities=True),
        opening.graph_figure(drawings["graph"].to_svg(anchors=True), n),
        hint(
            "Two answers are linked if they go together even when others are allowed for. "
            "That is no evidence of cause. Choose a variable or a link to see it."
        ),
        "<h2>The same links as a matrix</h2>",
        _pictures([drawings["matrix"]]),
    ]
    advice = tier_advice(results, as_flag=True)
    links = folded(
        "The table of links", hint(f"{STRENGTH} {sign_note(results)}"), posterior_links(results)
    )
    body = [
        f'<p class="verdict">{size_text(results)}. {as_html(verdict(results))}</p>',
        "" if results.by is None else f'<p class="verdict">{as_html(group_verdict(results))}</p>',
        f'<p class="caution hint">{as_html(advice)}</p>' if advice else "",
        *opening.cautions(results.network.notes),
        *opening.graph_and_findings(graph, n, found, hint(_SHARES) if found else _absent(results)),
        *_further_findings(results),
        *([] if results.by is None else _groups(results, networks)),
        "<h2>The strongest links and the most central variables</h2>",
        _pictures([drawings["strengths"], drawings["centrality"]]),
        hint(STRENGTH),
        folded("The table of centrality", paper_table(centrality_table(results))),
        "<h2>Every link and variable</h2>",
        f'<div id="links">{links}</div>',
        hint("Open a variable for its answers, as the single best model estimates them."),
        posterior_sections(results),
    ]
    if results.by is not None:
        drawings["groups"] = networks.side_by_side()
    tables = {
        "findings": Findings(results.findings[:_MOST_LISTED_FINDINGS]).to_frame(),
        "centrality": results.centrality.reset_index(),
        **({} if results.by is None else {"differences": results.differences}),
    }
    files = {f"{name}.csv": spreadsheet_csv(own) for name, own in tables.items()}
    files |= {f"{name}.svg": own.to_svg() for name, own in drawings.items()}
    return opening.Contents(body, files | opening.chart_files(found))


def _absent(results: Results) -> str:
    """A link with a label may have no finding, and yet does not hold throughout."""
    if results.likely_links.is_labelled.any():
        return f"<p>{NO_FINDINGS}</p>"
    return "<p>No finding: as far as these rows can tell, every link holds throughout.</p>"


def _further_findings(results: Results) -> list[str]:
    """The possible ones are apart and folded, so that none is taken for a result."""
    parts, first = [], opening.MOST_FINDINGS
    if rest := results.findings[first:_MOST_LISTED_FINDINGS]:
        items = (f"<li>{as_html(own._lines[0])}{hint(own._lines[1])}</li>" for own in rest)
        parts.append(f'<ol class="prose" start="{first + 1}">{"".join(items)}</ol>')
    if possible := results.all_findings[len(results.findings) :][:_MOST_POSSIBLE]:
        caution = hint("The evidence for these falls short. Treat them as questions for new data.")
        parts.append(folded("Possible findings", caution, bullets(possible)))
    return parts


def _groups(results: Results, networks: Networks) -> list[str]:
    table = difference_table(results)
    n_differing = int(results.differences.differs.sum())
    findings = [
        f"Finding {number}. {own._lines[0]}"
        for number, own in enumerate(results.findings, 1)
        if results.groups.name in own.context
    ]
    return [
        f'<h2 id="groups">{as_html(table.title)}</h2>',
        f"<p>{as_html(group_verdict(results))}</p>",
        bullets(findings) if findings else "",
        _pictures(networks.by_group),
        hint(
            "Each group has the same layout and the same scale of widths. Widths vary by chance "
            "too: only a link with a number surely differs. A group has no link where it was not "
            "asked, or too few answered."
        ),
        paper_table(table._replace(rows=table.rows[:n_differing])) if n_differing else "",
        folded("Every variable and link", paper_table(table)),
    ]


def _pictures(drawings: Sequence[Drawing]) -> str:
    figures = (
        f'<figure class="{"wide" if own.size.real > _WIDEST_IN_A_PAIR else "half"}">'
        f"{own.to_svg()}</figure>"
        for own in drawings
    )
    return f'<div class="pictures">{"".join(figures)}</div>'
