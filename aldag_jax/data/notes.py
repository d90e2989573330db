"""What the library has to say of data or of a result. Users get the text; code goes by topic."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass


class Topic(enum.StrEnum):
    OTHER = "other"
    DROPPED_ROWS = "dropped rows"  # figures: the rows dropped, and all rows
    DESIGN_EFFECT = "design effect"  # figures: the respondents, what they count as, and the ratio
    SURVEY_WEIGHTS = "survey weights"
    SKIP_PATTERN = "skip pattern"
    NEVER_TOGETHER = "never together"
    CHANCE = "chance"
    UNSETTLED = "unsettled"
    LIMITED = "limited"
    PLAN = "plan"


@dataclass(frozen=True)
class Note:
    text: str
    topic: Topic = Topic.OTHER
    figures: tuple[float, ...] = ()  # rounded as the text has them


Notes = list[Note | str]  # while data is prepared, text alone stands for a note of no topic


def as_notes(notes: Iterable[Note | str]) -> tuple[Note, ...]:
    return tuple(Note(note) if isinstance(note, str) else note for note in notes)


def texts_of(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(note.text for note in notes)
