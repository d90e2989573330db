"""The order of a column's answers: by their numbers, by grammar, or on a known ladder."""

import datetime
import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

from aldag_jax.data.values import Level, is_number, loose_key
from aldag_jax.data.words.amounts import places_by_amount
from aldag_jax.data.words.grammar import is_a_rating, is_neutral, places_by_grammar
from aldag_jax.data.words.ladders import places_on_a_ladder
from aldag_jax.data.words.lists import LONGEST_ANSWER, is_among, listed, plain

_MOST_ANSWERS = 120  # on a scale, such as one of years of age
_NUMBERED = re.compile(
    r"[(\[]?(?P<first>[-+−]?\d+)(?:$|\s*[=:)\]]|\.\s|\s*[-–.]\s*[^\W\d])|.*\((?P<last>[-+−]?\d+)\)$"
)
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d(:\d\d)?$|.*\d ?[ap]\.?m\b", re.I)
_DAY_AND_MONTH = re.compile(r"\d{1,2} (\w+)( \d+)?|(\w+) \d\d")


def looks_like_a_date(value: Any) -> bool:
    if not isinstance(value, str):
        return isinstance(value, datetime.date)
    found = _DAY_AND_MONTH.fullmatch(plain(value))
    return bool(_DATE.match(value) or (found and (found[1] or found[3]) in listed("months")))


def numbering(answers: Sequence[Level]) -> list[int] | None:
    """The number that each answer is, or is marked with, as in "1 = Calm"."""
    found = [_NUMBERED.match(str(answer)) for answer in answers]
    numbers = [int((own["first"] or own["last"]).replace("−", "-")) for own in found if own]
    return numbers if len(set(numbers)) == len(answers) else None


def places_in_words(answers: Sequence[Any]) -> list[float] | None:
    if len(answers) < 2 or not all(
        isinstance(x, str) and len(x) <= LONGEST_ANSWER for x in answers
    ):
        return None
    for method in (places_by_grammar, places_on_a_ladder):
        if (places := method(answers)) and len(set(places)) == len(places):
            return places
    return None


def scale_order(answers: Sequence[Level]) -> list[Level] | None:
    """From the lowest, if they are different points of one scale and not all plain numbers."""
    if not 2 <= len(answers) <= _MOST_ANSWERS or any(map(looks_like_a_date, answers)):
        return None
    if not all(isinstance(answer, str) or is_number(answer) for answer in answers):
        return None
    by_text = {str(answer): answer for answer in answers}
    order = _ordered_texts(tuple(sorted(by_text))) if len(by_text) == len(answers) else None
    return [by_text[text] for text in order] if order else None


@functools.lru_cache(maxsize=1024)  # the items of a questionnaire share few scales
def _ordered_texts(texts: tuple[str, ...]) -> list[str] | None:
    if all(is_number(loose_key(text)) for text in texts) or max(map(len, texts)) > LONGEST_ANSWER:
        return None
    if all(is_among("yes", text) or is_among("no", text) for text in texts):
        return None
    # Two categories, such as "smoker" and "non-smoker", need no order.
    is_rated = len(texts) > 2 or any(is_a_rating(x) or is_among("ends", x) for x in texts)
    by_number = numbering, _between_worded_ends, places_by_amount
    for method in (*by_number, places_in_words) if is_rated else by_number:
        places: Sequence[Any] | None = method(texts)
        if places and len(set(places)) == len(texts):
            return [text for _, text in sorted(zip(places, texts))]
    return None


def _between_worded_ends(texts: Sequence[str]) -> list[float] | None:
    """As in "Not at all", 2, 3, 4, "Very much". A word may fill a gap in the middle too."""
    places = {text: float(text) for text in texts if re.fullmatch(r"-?\d+", text)}
    numbers = sorted(places.values())
    ends = [text for text in texts if text not in places and not is_neutral(text)]
    middles = [text for text in texts if text not in places and text not in ends]
    gaps = [low + 1 for low, high in itertools.pairwise(numbers) if high - low > 1]
    if len(numbers) < 2 or len(ends) != 2 or len(middles) != len(gaps) or len(gaps) > 1:
        return None
    if (sides := places_in_words(ends)) is None:
        return None
    low, high = (text for _, text in sorted(zip(sides, ends)))
    places |= {low: numbers[0] - 1, high: numbers[-1] + 1, **dict(zip(middles, gaps))}
    return [places[text] for text in texts]
