"""Scales of amounts, such as "Under 18", "6-12 months" or "Twice a week"."""

import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.data.words.grammar import without_opening
from aldag_jax.data.words.lists import alternatives, folded, holds, phrases_in, valued, word_file

# An answer becomes a letter for each of its parts, so that a regular expression can read it.
_LETTERS = {"under": "<", "over": ">", "times": "T", "per": "P", "ranks": "R"}
_VALUED_LETTERS = {"numbers": "N", "multipliers": "K", "units": "U", "every": "E", "intervals": "I"}
_OTHER = "w"
_PERIOD = re.compile(r"(?<=[NUT])PU|E(Nw?N?)?U|I")
_SIGNS_OF_AN_AMOUNT = re.compile(r"^N|[<>UIKT]|RN|N[wP]?N")
_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d\d)*[.,'’ ]\d{3})+(?!\d)"
_PART = re.compile(rf"(?P<grouped>{_GROUPED})|(?P<number>\d+(?:[.,]\d+)?)|[^\W\d_]+")
_FEET_AND_INCHES = re.compile(r"(\d)\s*(?:['’′]|ft\.?|feet)\s*(\d{1,2})(?!\d)\s*(?:in\b|inches)?")
_SYMBOLS = {
    r"[<≤]": " under ",
    r"[>≥]|(?<=\w)\s?\+": " over ",
    r"(?<=[^\W\d])\s?/\s?(?=[^\W\d])": " per ",
    r"\ban$|(?<=\d) an\b": " year ",  # the French one
    r"(?<=[^\W\d])['’]": "",
}
_NEGATIVE = re.compile(r"\D*(?<!\w)[-−][$€£]?\d")
_INCHES_PER_FOOT = 12
# Of answers with the same amount.
_BELOW, _AT, _FROM, _ABOVE = range(4)


class Amount(NamedTuple):
    number: float  # the first in the answer
    side: int
    unit: float | None = None  # what the number is multiplied by
    is_rate: bool = False
    is_evident: bool = False  # the number is no mere name, as it is in "Group 2"


@functools.cache
def _known() -> dict[str, tuple[str, float]]:
    file, result = word_file("amounts"), dict[str, tuple[str, float]]()
    for kind, letter in _LETTERS.items():
        result |= dict.fromkeys(alternatives(file[kind]), (letter, 0.0))
    for kind, letter in _VALUED_LETTERS.items():
        result |= {phrase: (letter, value) for phrase, value in valued(file[kind]).items()}
    return result


def _holds(answer: str, kind: str) -> bool:
    return holds(answer, alternatives(word_file("amounts")[kind]))


def _parts(answer: str) -> tuple[str, list[float]]:
    """A letter and a value for each."""
    text = _FEET_AND_INCHES.sub(
        lambda found: f"{int(found[1]) * _INCHES_PER_FOOT + int(found[2])} inches ", folded(answer)
    )
    for symbol, spelled in _SYMBOLS.items():
        text = re.sub(symbol, spelled, text)
    words, numerals = [], {}
    for found in _PART.finditer(text):
        word = re.sub(r"\D", "", found[0]) if found["grouped"] else found[0].replace(",", ".")
        words.append(word)
        if found.lastgroup:
            numerals[word] = "N", float(word)
    parts = [own or (_OTHER, 0.0) for _, own in phrases_in(words, _known() | numerals)]
    return "".join(letter for letter, _ in parts), [value for _, value in parts]


def amount_in(answer: str) -> Amount | None:
    letters, values = _parts(answer)
    is_evident = bool(_SIGNS_OF_AN_AMOUNT.search(letters))
    side = _BELOW if "<" in letters else _ABOVE if ">" in letters else _AT
    days = None
    if period := _PERIOD.search(letters):
        found = dict(reversed([*zip(period[0], values[period.start() :])]))
        days = math.prod(value for letter, value in found.items() if letter in "ENUI")
        letters = letters[: period.start()]
    if "N" not in letters and "U" not in letters and days is None:
        return None
    numbers = [value for letter, value in zip(letters, values) if letter == "N"] or [1.0]
    number, start = numbers[0], max(0, letters.find("N"))
    # In "10-20k" the thousands go with both numbers, and in "500-1k" they do not.
    if (at := letters.find("K", start)) >= 0 and (at == start + 1 or number <= numbers[-1]):
        number *= values[at]
    unit = values[at] if (at := letters.find("U", start)) >= 0 else None
    if days is not None:
        unit = (unit or 1) / days
    sign = -1 if _NEGATIVE.match(answer) else 1
    side = _FROM if len(numbers) > 1 else side
    return Amount(sign * number, side, unit, days is not None, is_evident)


def places_by_amount(answers: Sequence[str]) -> list[tuple[float, int]] | None:
    amounts = {answer: own for answer in answers if (own := amount_in(without_opening(answer)))}
    if not all(own.is_evident for own in amounts.values()):
        return None
    if len(amounts) < 2 or not _are_comparable([own for own in amounts.values() if own.number]):
        return None
    has_units = all(own.unit for own in amounts.values() if own.number)
    places = {
        answer: (own.number * ((own.unit or 1) if has_units else 1), own.side)
        for answer, own in amounts.items()
    }
    is_rate = any(own.is_rate for own in amounts.values())
    is_time_ago = not is_rate and any(_holds(answer, "ago") for answer in amounts)
    for answer in answers:
        if answer not in places and _holds(answer, "nothing"):
            places[answer] = (math.inf if is_time_ago else -math.inf), _AT
        elif answer not in places and _holds(answer, "seldom"):
            places[answer] = 0, _ABOVE
    return [places[answer] for answer in answers] if len(places) == len(answers) else None


def _are_comparable(amounts: Sequence[Amount]) -> bool:
    """An amount may leave its unit out only if all have the same."""
    units = {own.unit for own in amounts}
    if len(units - {None}) <= 1:
        return True
    return None not in units and len({own.is_rate for own in amounts}) == 1


def bound_in(answer: str) -> float | None:
    """A number within an open end of a measure, such as "90 or older" or "<5"."""
    amount = amount_in(answer)
    if amount is None or amount.side not in (_BELOW, _ABOVE) or not re.search(r"\d", answer):
        return None
    return amount.number if amount.side == _ABOVE else amount.number - abs(amount.number) / 1000
