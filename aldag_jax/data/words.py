"""Recognising the words of `words.toml`."""

import functools
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from importlib import resources
from typing import Any

_LONGEST = 60
_ENDINGS = re.compile(r"(?<=\w)(/[aeoi]|\([aeoi]\))(?!\w)")
_NUMBERING = re.compile(r"^\W*\d+\W+(?=\w)|\s*\(\d+\)$")


def plain(text: Any) -> str:
    letters = unicodedata.normalize("NFKD", _ENDINGS.sub("", str(text)[: 2 * _LONGEST].casefold()))
    letters = "".join(x for x in letters if not unicodedata.combining(x) and x not in "'’")
    return " ".join(re.findall(r"[^\W_]+", letters))


@functools.cache
def _file() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "words.toml").read_text("utf-8"))


@functools.cache
def _alternatives(text: str) -> frozenset[str]:
    return frozenset(map(plain, text.split("|")))


def is_among(kind: str, value: Any) -> bool:
    if not isinstance(value, str) or len(value) > _LONGEST:
        return False
    return plain(_NUMBERING.sub("", value)) in _alternatives(_file()[kind])


@functools.cache
def _scales() -> list[dict[str, float]]:
    modifiers = [
        (x, float(by)) for by, own in _file()["modifiers"].items() for x in _alternatives(own)
    ]
    result = []
    for scale in _file()["scales"].values():
        listed = {x: float(place) for place, own in scale.items() for x in _alternatives(own)}
        places = {}
        for answer, pole in listed.items():
            words = answer.split()
            for at in range(len(words) + 1) if abs(pole) == 1 else ():
                for modifier, factor in modifiers:
                    places[" ".join([*words[:at], modifier, *words[at:]])] = pole * factor
        result.append(places | listed)
    return result


def places_on_a_scale(values: Sequence[Any]) -> list[float] | None:
    """Each answer's place, if they are all different points of one known scale."""
    if len(values) < 2 or not all(isinstance(v, str) and len(v) <= _LONGEST for v in values):
        return None
    answers = [plain(_NUMBERING.sub("", value)) for value in values]
    openings, neutral = (_alternatives(_file()[kind]) for kind in ("neutral_openings", "neutral"))
    middle = {x: 0.0 for x in answers if x in neutral or x.partition(" ")[0] in openings}
    for scale in _scales():
        places = {scale.get(answer, middle.get(answer)): answer for answer in answers}
        if None not in places and len(places) == len(values):
            return [place for place in places if place is not None]
    return None
