"""Scales made of intensifiers and negations around one adjective, or around two opposites."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from aldag_jax.data.words.lists import (
    Words,
    alternatives,
    is_among,
    phrases_in,
    plain,
    unnumbered,
    valued,
    word_file,
)

_NEUTRAL_AMONG_DEGREES = 0.4  # after "Not at all", "Neutral" follows "Slightly"
_SHORTEST_STEM = 4  # letters, so that "in" or "on" alone makes no opposite


class Phrase(NamedTuple):
    factor: float  # of its modifiers
    stem: Words  # what they modify


def _words(kind: str) -> frozenset[str]:
    return alternatives(word_file("grammar")[kind])


@functools.cache
def _modifiers() -> dict[str, float]:
    return valued(word_file("grammar")["modifiers"])


def without_opening(answer: str) -> str:
    """Such as "Yes,"."""
    opening, _, rest = answer.partition(",")
    has_opening = is_among("yes", opening) or is_among("no", opening)
    return rest if has_opening and rest.strip() else answer


def gist(answer: str) -> str:
    """Its plain words, without a number, an opening, or a remark in brackets."""
    return plain(without_opening(re.sub(r"(?<=\S)\s+\(.*\)$", "", unnumbered(answer))))


def parsed(text: str) -> Phrase:
    factor, stem = 1.0, []
    for words, own in phrases_in(text.split(), _modifiers()):
        if own is None:
            stem.append(words)
        elif factor < 0 and own < 0:  # a second negation only repeats the first
            factor = min(factor, own)
        else:
            factor *= own
    return Phrase(factor, tuple(stem))


def is_neutral(answer: str) -> bool:
    text = gist(answer)
    if text in _words("neutral") or plain(answer.partition("/")[0]) in _words("neutral"):
        return True
    # The French "ne" looks like the Italian "né", which comes twice.
    joiners = [word for word in text.split() if word in _words("joiners")]
    return bool(joiners) and joiners != ["ne"]


def _root(word: str) -> str:
    """Without the endings of gender and number."""
    return word[:_SHORTEST_STEM] + word[_SHORTEST_STEM:].rstrip("aeos")


@functools.cache
def _roots(kind: str) -> frozenset[str]:
    return frozenset(map(_root, _words(kind)))


def _phrase(answer: str) -> Phrase:
    factor, stem = parsed(gist(answer))
    return Phrase(factor, tuple(_root(word) for word in stem if word not in _words("fillers")))


def is_a_rating(answer: str) -> bool:
    """Whether it has a degree or a known pole, unlike "Unemployed"."""
    factor, stem = _phrase(answer)
    return abs(factor) != 1 or bool(set(stem) & (_roots("positive") | _roots("negative")))


def places_by_grammar(answers: Sequence[str]) -> list[float] | None:
    phrases = {answer: _phrase(answer) for answer in answers if not is_neutral(answer)}
    stems = Counter(phrase.stem for phrase in phrases.values() if phrase.stem)
    if len(stems) <= 1:
        return _degrees(answers, phrases)
    poles = sorted(stems, key=lambda stem: (-stems[stem], len(stem), stem))[:2]
    for answer, phrase in list(phrases.items()):
        names_both = {*poles[0], *poles[1]} <= set(phrase.stem) and phrase.stem not in poles
        if names_both or gist(answer) in _words("moderate"):
            del phrases[answer]
    if {phrase.stem for phrase in phrases.values()} != set(poles):
        return None
    negative = _negative_of(*poles)
    if negative is None:
        if min(stems[pole] for pole in poles) < 2:
            return None
        negative = min(poles)  # each has degrees, so they are opposites; either may come first
    signed = {a: -own.factor if own.stem == negative else own.factor for a, own in phrases.items()}
    return [signed.get(answer, 0.0) for answer in answers]


def _degrees(answers: Sequence[str], phrases: dict[str, Phrase]) -> list[float] | None:
    factors = {answer: phrase.factor for answer, phrase in phrases.items()}
    graded = [phrase for phrase in phrases.values() if abs(phrase.factor) != 1]
    is_graded = any(phrase.stem or phrase.factor > 0 for phrase in graded)  # "None" alone is not
    is_negated = any(phrase.factor < 0 and phrase.stem for phrase in phrases.values())
    if not (is_graded or is_negated):
        return None
    negations = [factor for factor in factors.values() if factor < 0]
    starts_from_nothing = len(negations) == 1 and negations[0] < -1
    middle = _NEUTRAL_AMONG_DEGREES if starts_from_nothing else 0.0
    words = {word for phrase in phrases.values() for word in phrase.stem}
    sign = -1 if words & _roots("negative") and not negations else 1
    return [sign * factors.get(answer, middle) for answer in answers]


def _negative_of(first: Words, second: Words) -> Words | None:
    """The lower of two stems that are known to be opposites."""
    for low, high in ((first, second), (second, first)):
        own, other = set(low) - set(high), set(high) - set(low)
        stems = [word for word in other if len(word) >= _SHORTEST_STEM]
        negated = {_root(prefix + word) for prefix in _words("negative_prefixes") for word in stems}
        if own & negated or (own & _roots("negative") and other & _roots("positive")):
            return low
    return None
