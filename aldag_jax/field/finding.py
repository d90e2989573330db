"""A network's finding: as it is kept, and as users hold it."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import pandas as pd

from aldag_jax.data.level_sets import Levels
from aldag_jax.data.phrases import answer_words, question_words, set_off
from aldag_jax.data.values import Level, Name, is_number
from aldag_jax.data.variables import NOT_ASKED, Variable
from aldag_jax.data.words.lists import is_among
from aldag_jax.errors import AldagError, real_number
from aldag_jax.field.evidence import LIKELY, SURE
from aldag_jax.markup import frame_html, text_html

NO_FINDINGS = "No finding: no exception to a link is both probable and clear enough to tell."


class Side(NamedTuple):
    """A link's strength among those with some answers, times the sign of the whole link."""

    levels: Levels
    strength: float
    lower: float
    upper: float
    n_people: float


class Moderation(NamedTuple):
    first: int
    second: int
    moderator: int
    kind: str
    probability: float
    log_bayes_factor: float
    sign: int  # of the whole link; 0 if it has none
    weak: Side
    strong: Side


@dataclass(frozen=True)
class NetworkFinding:
    """The link of `first` and `second` is weaker where `moderator` has one of the levels `side`.

    `weak` is its strength there, and `strong` where the moderator has a level of `other_side`.
    Both are multiplied by the whole link's `sign`, so `weak` is below 0 only if the link turns
    round. The sentence, which `str` gives, has the signs restored.
    """

    first: Name
    second: Name
    moderator: Name
    side: tuple[Level, ...]
    other_side: tuple[Level, ...]
    kind: str  # "context" if the weak side is near 0, or else "moderation"
    probability: float
    sign: int  # 0 for a link that has none
    reverses: bool
    weak: float
    weak_lower: float
    weak_upper: float
    n_weak: float
    strong: float
    strong_lower: float
    strong_upper: float
    n_strong: float
    _text: str = field(repr=False, compare=False)

    @classmethod
    def of(cls, found: Moderation, variables: Sequence[Variable]) -> Self:
        first, second, moderator = (variables[at] for at in found[:3])
        weak, strong = found.weak, found.strong
        return cls(
            first.name,
            second.name,
            moderator.name,
            tuple(moderator.levels[at] for at in weak.levels),
            tuple(moderator.levels[at] for at in strong.levels),
            found.kind,
            found.probability,
            found.sign,
            weak.upper < 0,
            *weak[1:],
            *strong[1:],
            sentence(found, variables),
        )

    def __str__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return text_html(self)


def signed_text(value: float) -> str:
    """With two decimals, a true minus sign, and none on a zero."""
    return f"{round(value, 2) + 0:.2f}".replace("-", "−")


def sentence(found: Moderation, variables: Sequence[Variable]) -> str:
    words = question_words(variables)
    moderator = variables[found.moderator]
    first, second = (_end_words(variables[at], words, found.sign) for at in found[:2])
    present = tuple(sorted({*found.weak.levels, *found.strong.levels}))

    def told(side: Side, unit: str) -> str:
        value, *bounds = ((found.sign or 1) * x for x in (side.strength, side.lower, side.upper))
        lower, upper = map(signed_text, sorted(bounds))
        figures = f"{signed_text(value)}, from {lower} to {upper}; {side.n_people:,.0f}{unit}"
        return f"{answer_words(moderator, side.levels, present)} ({figures})"

    verb = "goes inversely with" if found.sign < 0 else "goes with"
    if found.weak.upper < 0:
        change = "but the other way round"
    else:
        change = "but hardly" if found.kind == "context" else "and less so"
    opening = "Possible: " if found.probability < SURE else ""
    return (
        f"{opening}{first} {verb} {second} where {set_off(words[moderator.name])} is "
        f"{told(found.strong, ' people')}, {change} where it is {told(found.weak, '')}."
    )


def _end_words(variable: Variable, words: Mapping[Name, str], sign: int) -> str:
    higher = higher_answer(variable) if sign else None
    return set_off(words[variable.name]) + ("" if higher is None else f" (towards {higher})")


def higher_answer(variable: Variable) -> str | None:
    """The answer that a link's sign takes as the highest, unless it is a number, yes or a tick."""
    points = scale_points(variable)
    highest: Any = variable.levels[points[-1]]
    if variable.blank is not None and len(points) == 2:
        return "not ticked" if highest == variable.blank else None
    values: list[Any] = [variable.levels[at] for at in points]
    rises = variable.cuts is not None or (all(map(is_number, values)) and values == sorted(values))
    is_yes = len(points) == 2 and (highest is True or is_among("yes", highest))
    return None if rises or is_yes else set_off(str(highest))


def scale_points(variable: Variable) -> list[int]:
    return [at for at in range(variable.n_points) if variable.levels[at] != NOT_ASKED]


def checked_least(least: Any) -> float:
    if not LIKELY <= real_number("least", least) <= 1:
        raise AldagError(f"least must lie between {LIKELY} and 1, not {least!r}.")
    return float(least)


class Sentences(tuple[Any, ...]):
    """A tuple of findings that shows itself as sentences, or as a table."""

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        numbered = (
            f"{number}. {textwrap.indent(str(finding), '   ').lstrip()}"
            for number, finding in enumerate(self, 1)
        )
        return "\n".join(numbered) or NO_FINDINGS

    def _repr_html_(self) -> str:
        return frame_html(self.to_frame()) if self else f"<p>{NO_FINDINGS}</p>"


class NetworkFindings(Sentences):
    def to_frame(self) -> pd.DataFrame:
        names = [entry.name for entry in fields(NetworkFinding) if not entry.name.startswith("_")]
        rows = [[*(getattr(finding, name) for name in names), str(finding)] for finding in self]
        return pd.DataFrame(rows, columns=[*names, "text"])
