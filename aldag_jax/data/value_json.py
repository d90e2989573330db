"""Names and levels in JSON, with their types."""

import datetime
import math
from typing import Any

import pandas as pd

from aldag_jax.data.values import Level


def to_json(value: Level) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, tuple):
        return {"tuple": [to_json(item) for item in value]}
    if isinstance(value, datetime.date):
        return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, pd.Interval):
        ends = [end.item() if hasattr(end, "item") else end for end in (value.left, value.right)]
        return {"interval": [*map(to_json, ends), value.closed]}
    return value


def from_json(item: Any) -> Level:
    match item:
        case None | bool() | int() | str():
            return item
        case float() if math.isfinite(item):
            return item
        case {"float": "inf" | "-inf" as text}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(map(from_json, items))
        case {"date": str(text)}:
            return datetime.date.fromisoformat(text)
        case {"timestamp": str(text)}:
            return pd.Timestamp(text)
        case {"interval": [left, right, str(closed)]}:
            return pd.Interval(from_json(left), from_json(right), closed)
    raise ValueError(f"{str(item)[:40]} is not a name or a level")
