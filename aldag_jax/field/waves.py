"""Which variables in different tiers are one item, asked again in a later wave."""

import re
from collections import Counter

import numpy as np
from jaxtyping import Bool

from aldag_jax.field.parts import NetworkParts

_WAVE = re.compile(
    r"(?<![a-z])(?:(?:wave|time|visit|week|month|year|round|w|t)[_ .-]?\d+"
    r"|(?:pre|post|baseline|follow[_ -]?up|before|after)(?![a-z]))"
    r"|(?<!\d)(?:19|20)\d\d(?!\d)"
)
_LAST_NUMBER = re.compile(r"\d+$")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")


def same_items(parts: NetworkParts) -> Bool[np.ndarray, "variables variables"]:
    """Their names differ only in a mark of the wave: w1_sleep and w2_sleep, sleep and sleep_post.

    A last number counts too, as in sleep1 and sleep2, if it pairs at least two items.
    """
    names = [_WORD_BREAK.sub("_", str(name)).casefold() for name in parts.names]
    by_mark = _alike(parts, [_WAVE.sub("", name) for name in names])
    if by_mark.any():
        return by_mark
    stems = [_LAST_NUMBER.sub("", name) for name in names]
    by_number = _alike(parts, stems)
    return by_number & (len({stems[at] for at in np.flatnonzero(by_number.any(axis=1))}) > 1)


def _alike(parts: NetworkParts, stems: list[str]) -> Bool[np.ndarray, "variables variables"]:
    stems = [re.sub(r"[\W_]+", " ", stem).strip() for stem in stems]
    uses = Counter(zip(stems, parts.tiers))
    is_clear = np.array(
        [bool(stem) and uses[stem, tier] == 1 for stem, tier in zip(stems, parts.tiers)]
    )
    are_equal = np.array(stems)[:, None] == np.array(stems)
    return are_equal & np.outer(is_clear, is_clear) & (parts.tiers[:, None] != parts.tiers)
