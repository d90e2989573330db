"""What the tables hold, whatever they are written to."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aldag_jax.data.level_sets import series
from aldag_jax.data.phrases import rising_level
from aldag_jax.data.values import Name
from aldag_jax.markup import visible
from aldag_jax.model.reading.differences import COLUMNS
from aldag_jax.model.reading.results import Results
from aldag_jax.model.reading.summary import SIGN_WORDS, size_text

DIGITS = 2
STRENGTH = (
    "Strength runs from 0 to 1. Take two people who differ at one end of a link, and agree on what "
    "else the other end follows: it is the share of that end's answers by which they differ, on "
    "average."
)
_INTERVAL = "Lower and upper bound a 95% interval."
_KINDS = {
    "context": "only for some",
    "partial": "only between some answers",
    "moderation": "varies in strength",
}

Cell = str | int | float | None


class Table(NamedTuple):
    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str


def tables_of(results: Results) -> list[Table]:
    tables = [link_table(results), finding_table(results), centrality_table(results)]
    return tables if results.by is None else [*tables, difference_table(results)]


def _table(name: str, title: str, header: Sequence[Any], rows: list[list[Any]], note: str) -> Table:
    """Rounded, and without the columns that are empty."""
    cells = [list(map(_cell, row)) for row in rows]
    used = [at for at in range(len(header)) if not rows or any(r[at] is not None for r in cells)]
    kept = [[row[at] for at in used] for row in cells]
    return Table(name, visible(title), [visible(header[at]) for at in used], kept, visible(note))


def _cell(value: Any) -> Cell:
    if isinstance(value, float):
        return None if math.isnan(value) else round(value, DIGITS) + 0.0  # never −0
    if isinstance(value, int):
        return value
    return visible(value) if value else None


def _named(results: Results, name: Name) -> list[str]:
    """Its title, and its question where that says more."""
    variable = results.network.variables[results.place[name]]
    return [variable.title, variable.description if variable.description != variable.title else ""]


def sign_note(results: Results) -> str:
    variables = results.network.variables
    higher = [f"{level} for {v.title}" for v in variables if (level := rising_level(v)) is not None]
    note = "A positive link joins higher answers to higher ones."
    return f"{note} The higher answer is {series(higher, 'and')}." if higher else note


def link_table(results: Results) -> Table:
    rows = []
    for link in results.likely_links.itertuples():
        (first, asked_first), (second, asked_second) = (
            _named(results, name) for name in (link.parent, link.child)
        )
        figures = link.link, link.strength, link.lower, link.upper
        words = SIGN_WORDS.get(link.sign), ", ".join(map(str, link.findings))
        arrow = "→" if link.is_directed else ""
        rows.append([first, arrow, second, *figures, *words, asked_first, asked_second])
    header = ["Variable", "Order", "Linked to", "Probability", "Strength", "Lower", "Upper"]
    header += ["Sign", "Finding", "Question", "Linked question"]
    note = (
        f"{size_text(results)}. Links of probability 0.5 or more. {STRENGTH} {_INTERVAL} "
        f"{sign_note(results)} A link is an association, and no evidence of cause."
    )
    return _table("Links", "Links between the variables", header, rows, note)


def finding_table(results: Results) -> Table:
    rows = []
    for number, own in enumerate(results.findings, 1):
        sentence, evidence = own._lines
        rows.append([number, sentence, _KINDS[own.kind], evidence])
    note = (
        "Percentages are those of a plain crosstab of the rows that answered, with any weights. "
        "None is given from fewer than 10 people. Findings were searched for among all the links, "
        "so the differences may be somewhat smaller in new data."
    )
    if not rows:
        note = "No exception to a link is both probable and clear. That is no proof of none."
    header = ["No.", "Finding", "The link", "Evidence"]
    return _table("Findings", "Where the links do not hold throughout", header, rows, note)


def centrality_table(results: Results) -> Table:
    rows = []
    ranked = results.centrality.sort_values("strength", ascending=False, kind="stable")
    for name, *figures in ranked.itertuples():
        title, question = _named(results, name)
        rows.append([title, *figures, question])
    note = (
        "Strength is the sum over a variable's links of probability 0.5 or more. "
        f"{_INTERVAL} It allows for doubt about which links exist. "
        "Variables whose intervals overlap may rank the other way."
    )
    header = ["Variable", "Strength", "Lower", "Upper", "Links", "Question"]
    return _table("Centrality", "Centrality of the variables", header, rows, note)


def difference_table(results: Results) -> Table:
    titles, groups = results.network.titles, results.groups
    rows: list[list[Any]] = []
    likely = set(results.likely_links.arc)
    for name, parent, differs, *figures in results.differences.itertuples(index=False):
        verdict = "yes" if differs else "no"
        if parent is None and (results.by, results.place[name]) not in likely:
            figures = [math.nan] * len(figures)  # the strength of a link that is probably not there
        if parent is not None and differs:
            signs = set(results.grouped_links[results.place[parent], results.place[name]].signs)
            verdict = "yes, in sign" if {1, -1} <= signs else verdict
        rows.append([titles[name], titles.get(parent), verdict, *figures])
    rows.sort(key=lambda row: (row[2] == "no", -np.nan_to_num(row[3], nan=-1)))
    header = ["Variable", "Linked to", "Differs", "Difference", "Lower", "Upper"]
    header += list(results.differences.columns[len(COLUMNS) :])
    note = (
        "A variable differs if, with probability 0.9, the groups answer it differently even when "
        "their other answers agree. Its difference is the strength of that, where it is likely. A "
        "link differs if a finding says so, and one of its ends may then be listed too. Its "
        "difference is its largest strength in a group less its smallest. Strengths are drawn "
        "together unless they surely differ, and are blank where too few were asked. "
        f"{_INTERVAL} It does not allow for the number of comparisons. "
        "“No” is no proof that the groups are alike."
    )
    return _table("Differences", f"Differences by {groups.title}", header, rows, note)


def text_of(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.{DIGITS}f}" if isinstance(cell, float) else str(cell)


def widths_of(table: Table, most: int) -> list[int]:
    """In characters."""
    columns = zip(table.header, *table.rows)
    return [min(most, max(len(text_of(cell)) for cell in column)) for column in columns]


def are_numbers(table: Table) -> list[bool]:
    columns = zip(table.header, *table.rows)
    return [any(isinstance(cell, int | float) for cell in column) for column in columns]
