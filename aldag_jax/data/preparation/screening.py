"""Telling identifiers, timestamps and free text from variables."""

import datetime
import re
from typing import Any

import numpy as np
from jaxtyping import Float

from aldag_jax.data.table import Column
from aldag_jax.data.values import is_number
from aldag_jax.data.variables import MOST_LEVELS, MOST_NUMERIC_LEVELS

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|index|serial|row|timestamp)([\W_]|$))|[a-z](ID|Id)$"
    r"|(?i:^(case|resp|respondent|subject|user|person|record|participant|patient)_?(id|no|num)?$)"
)
_TIME = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4})([T ,].*)?"
    r"|\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?|\d+ days?,? \d+:\d\d:\d\d.*"
)
_LEAST_UNIQUE = 8


def reason_to_leave_out(column: Column, counts: Float[np.ndarray, " values_and_missing"]) -> str:
    """Why the column is no variable, or "" if it is one."""
    seen = counts[:-1] > 0
    values: list[Any] = [value for value, used in zip(column.values, seen) if used]
    n_filled = counts[:-1].sum()
    many = len(values) > MOST_NUMERIC_LEVELS
    all_differ = len(values) >= _LEAST_UNIQUE and len(values) == n_filled
    if not values:
        return "it is empty"
    if many and _ID_NAME.search(str(column.name)):
        return "it looks like an identifier"
    if all(map(is_number, values)):
        if not all(isinstance(value, int) for value in values):
            return ""
        nearly_all = all_differ or (many and len(values) > 0.95 * n_filled)
        is_counter = max(values) - min(values) < 1.1 * len(values)
        is_serial = min(values) >= 10**7 and len(str(min(values))) == len(str(max(values)))
        named = _ID_NAME.search(str(column.name))
        is_id = nearly_all and (named or (many and (is_counter or is_serial)))
        return "it looks like an identifier" if is_id else ""
    if column.declared and not all_differ:
        return ""
    if (many or all_differ) and all(map(_is_time, values)):
        return "it holds dates or times"
    is_remark = counts[-1] > n_filled == len(values) and all(" " in str(v) for v in values)
    is_scattered = len(values) > 20 and len(values) > n_filled / 2
    if all_differ or is_remark or is_scattered or len(values) > MOST_LEVELS:
        return f"its {len(values):,} different values look like identifiers or free text"
    return ""


def _is_time(value: Any) -> bool:
    return isinstance(value, datetime.date) or bool(_TIME.fullmatch(str(value)))
