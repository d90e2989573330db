"""Small pieces of HTML. Users' text is escaped here, and nowhere does it reach a script."""

import base64
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from aldag_jax.data.values import is_number
from aldag_jax.views.tables.contents import DIGITS, Table
from aldag_jax.views.text import as_html


class Html(str):
    """Text that is markup already."""


def escaped(value: Any) -> str:
    return value if isinstance(value, Html) else as_html(value)


def bullets(items: Iterable[Any]) -> str:
    return "<ul>" + "".join(f"<li>{escaped(item)}</li>" for item in items) + "</ul>"


def hint(text: Any) -> str:
    return f'<p class="hint">{escaped(text)}</p>'


def folded(summary: str, *parts: str) -> str:
    return f"<details><summary>{escaped(summary)}</summary>{''.join(parts)}</details>"


def table(
    header: Sequence[Any],
    rows: Sequence[Sequence[Any]],
    digits: int = 2,
    attributes: Sequence[str] = (),
) -> str:
    """`attributes` are markup for each row."""

    def text(value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:,.{digits}f}"
        return f"{value:,}" if is_number(value) else escaped(value)

    kinds = [' class="number"' * any(map(is_number, own)) for _, *own in zip(header, *rows)]
    head = "".join(f"<th{kind}>{escaped(name)}</th>" for kind, name in zip(kinds, header))
    body = "".join(
        f"<tr{own}>"
        + "".join(f"<td{kind}>{text(cell)}</td>" for kind, cell in zip(kinds, row))
        + "</tr>"
        for row, own in zip(rows, attributes or [""] * len(rows))
    )
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="table" tabindex="0">{whole}</div>'


def paper_table(own: Table) -> str:
    return table(own.header, own.rows, DIGITS) + hint(own.note)


def frame_table(frame: pd.DataFrame, digits: int) -> str:
    names = {name: str for name in ("parent", "child") if name in frame}
    header = [name.replace("_", " ") for name in frame.columns]
    return table(header, frame.astype(names).astype(object).to_numpy().tolist(), digits)


def download(name: str, content: str) -> Html:
    kind = "image/svg+xml" if name.endswith(".svg") else "text/csv"
    # Excel takes a CSV file for UTF-8 only if it starts with a byte-order mark.
    raw = content.encode("utf-8-sig" if kind == "text/csv" else "utf-8", "backslashreplace")
    data = base64.b64encode(raw).decode()
    return Html(f'<a download="{name}" href="data:{kind};base64,{data}">{name}</a>')
