"""Results as HTML for Jupyter, with neither markup nor mathematics taken from their text."""

import html
from typing import Any

_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def text_html(text: Any) -> str:
    opening = f'<div class="{_NO_MATHEMATICS}" style="white-space: pre-wrap">'
    return f"{opening}{html.escape(str(text))}</div>"


def frame_html(frame: Any) -> str:
    import pandas as pd

    with pd.option_context("display.max_colwidth", None):
        options = {"float_format": lambda x: f"{round(x, 3):,.10g}", "na_rep": "", "max_rows": 200}
        return frame.to_html(index=False, classes=_NO_MATHEMATICS, **options)
