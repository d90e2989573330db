"""A variable: its levels, and how raw values become them."""

import bisect
import functools
from dataclasses import dataclass

from aldag_jax.data.values import Level, Matcher, Name, is_number, parse_number

MISSING_LEVEL = "(missing)"
DEFAULT_NA_VALUES = ("NA", "NaN")
MOST_LEVELS = 1000
MOST_VARIABLES = 2000
MOST_NUMERIC_LEVELS = 12


@dataclass(frozen=True)
class Variable:
    name: Name
    levels: tuple[Level, ...]
    recode: tuple[tuple[Level, Level], ...] = ()  # raw value and level; None is missing
    cuts: tuple[float, ...] | None = None  # the inner edges of the bins, each closed on the left
    na_values: tuple[Level, ...] = DEFAULT_NA_VALUES
    missing_level: bool = False  # the last level stands for a missing cell
    ordered: bool = False  # the levels are a scale, on which that for missing cells is no point
    description: str = ""  # the question that was asked
    old_name: Name = None  # in the source, if it was renamed

    @property
    def n_points(self) -> int:
        """The levels but that for missing cells."""
        return len(self.levels) - (self.levels[-1] == MISSING_LEVEL)

    @functools.cached_property
    def _matchers(self) -> tuple[Matcher, Matcher]:
        return Matcher(raw for raw, _ in self.recode), Matcher(self.levels)

    def position(self, level: Level) -> int | None:
        return self._matchers[1].find(level)

    def position_of_raw(self, value: Level) -> int | None:
        """The level for a value as a file has it: -1 if it means missing, None if it is unseen."""
        recoded = self._matchers[0].find(value)
        if recoded is not None:
            value = self.recode[recoded][1]
            if value is None:
                return -1
        number = parse_number(value) if isinstance(value, str) else value
        if self.cuts is not None and is_number(number):
            return bisect.bisect_right(self.cuts, number)  # type: ignore[call-overload]
        found = self.position(value)
        if found is None and isinstance(value, str) and value.startswith("'"):
            return self.position(value[1:])  # our CSV files guard formula-like text this way
        return found
