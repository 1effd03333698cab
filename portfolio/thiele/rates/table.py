"""A table as the engine reads it: a dense grid with every lookup rule already applied."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from thiele.errors import suggest
from thiele.names import folded, is_age, plain_code
from thiele_kernels.tolerances import SAME_TIME_YEARS

TOLERANCE = SAME_TIME_YEARS  # of any key
LOWEST = -1e18  # the level at which a row written ≤ 20 starts; finite, as slopes multiply the distance to it
_SHOWN_RANGES = 6


def is_age_key(name: str) -> bool:
    """Whether a key is an age: age, entry_age, age_2, entry_age_2, and so on."""
    return is_age(name.removeprefix("entry_"))


def shown(value: float | str) -> str:
    """A key's value as a message gives it."""
    return repr(value) if isinstance(value, str) else f"{value:.12g}"


def along(values: Any, slopes: Any, distance: Any, logarithmic: bool) -> Any:
    """Interpolated values, so far past their levels."""
    return values * np.exp(slopes * distance) if logarithmic else values + slopes * distance


@dataclass(frozen=True, eq=False)
class Key:
    """One axis of a table. Its levels are folded words, or ascending float64 numbers."""

    name: str
    levels: tuple[str, ...] | np.ndarray
    is_exact: bool = False  # a number must be one of the levels

    @property
    def is_text(self) -> bool:
        return isinstance(self.levels, tuple)

    def position(self, value: float | str) -> int | None:
        """The matching word, or the last level at or below a number. None if there is none."""
        if isinstance(self.levels, tuple):
            word = plain_code(folded(value if isinstance(value, str) else shown(value)))
            return self.levels.index(word) if word in self.levels else None
        if isinstance(value, str) or math.isnan(value):
            return None
        above = int(np.searchsorted(self.levels, value + TOLERANCE, side="right"))
        is_found = above and not (self.is_exact and value - self.levels[above - 1] > TOLERANCE)
        return above - 1 if is_found else None

    def coverage(self, filled: np.ndarray) -> str:
        """The levels marked in `filled`, in words: "0 to 49, 51 to 110".

        An age never gets "and over", since it may carry on for one sex, say, and not for the other.
        """
        if self.is_text:
            parts = [shown(self.levels[i]) for i in np.flatnonzero(filled)]
        elif self.is_exact:
            levels = np.asarray(self.levels)[filled]
            runs = np.split(levels, np.flatnonzero(np.diff(levels) != 1) + 1)
            parts = [" to ".join(dict.fromkeys(map(shown, run[[0, -1]]))) for run in runs if len(run)]
        else:
            edges = np.flatnonzero(np.diff(filled, prepend=False, append=False))
            parts = [self._span(first, after - 1) for first, after in edges.reshape(-1, 2)]
        return ", ".join(parts[:_SHOWN_RANGES]) + (", …" if len(parts) > _SHOWN_RANGES else "")

    def _span(self, first: int, last: int) -> str:
        low, high = shown(self.levels[first]), shown(self.levels[last])
        span = (
            f"up to {high}" if self.levels[first] == LOWEST else low if first == last else f"{low} to {high}"
        )
        return f"{span} and over" if last == len(self.levels) - 1 and not is_age_key(self.name) else span


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has one axis a key, and NaN wherever a lookup fails.

    With `slopes` the last key is interpolated: value + slope * (x - level). With `forward` as well, that
    gives y = t ln(1 + spot), so the spot rate is expm1(y / t), and expm1(slope) at t = 0. With `logarithmic`
    the slopes are those of the logarithm: value * exp(slope * (x - level)).
    `files` holds the name and SHA-256 of everything that was read, and `notes` their origins and caveats.
    `as_of` is the reference date of a curve whose file gives one.
    """

    name: str
    keys: tuple[Key, ...]
    values: np.ndarray
    slopes: np.ndarray | None = None
    forward: bool = False
    files: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    as_of: date | None = None
    improvement_from: int | None = None  # the base year, where the values are factors of improvement
    logarithmic: bool = False

    def __post_init__(self) -> None:
        for array in (self.values, self.slopes, *(key.levels for key in self.keys)):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def lookup(self, /, **keys: float | str) -> float:
        """The value at these keys, or NaN where the lookup fails."""
        found = [key.position(keys[key.name]) for key in self.keys]
        cell = tuple(position for position in found if position is not None)
        if len(cell) < len(found):
            return math.nan
        value = float(self.values[cell])
        if self.slopes is None:
            return value
        x, slope = float(keys[self.keys[-1].name]), float(self.slopes[cell])
        value = float(along(value, slope, x - float(self.keys[-1].levels[cell[-1]]), self.logarithmic))
        return math.expm1(value / x if x > 0 else slope) if self.forward else value

    def failure(
        self, keys: Mapping[str, float | str], spelled: Mapping[str, str] | None = None
    ) -> tuple[str, str]:
        """The cause and the fix of a lookup that gave NaN. The first key without a value is at fault.

        `spelled` has what to write in place of some keys' values.
        """
        spelled = {name: shown(value) for name, value in keys.items()} | dict(spelled or {})
        filled = ~np.isnan(self.values)
        if self.slopes is not None:
            filled &= ~np.isnan(self.slopes)
        matched: list[str] = []
        for key in self.keys:
            value = keys[key.name]
            position = key.position(value)
            if position is None or not filled[position].any():
                covered = filled.reshape(len(filled), -1).any(axis=1)
                among = f" with {', '.join(matched)}" if matched else ""
                cause = (
                    f"the table {self.name!r} has no value for {key.name} {spelled[key.name]}{among}; "
                    f"it covers {key.name} {key.coverage(covered)}"
                )
                return cause, _fix(self, key, value, position, covered)
            filled = filled[position]
            matched.append(f"{key.name} {spelled[key.name]}")
        return f"the table {self.name!r} gives no finite value for {', '.join(matched)}", "Check its rows"


def _fix(table: Table, key: Key, value: float | str, position: int | None, covered: np.ndarray) -> str:
    if isinstance(key.levels, tuple):
        words = [word for word, has_value in zip(key.levels, covered, strict=True) if has_value]
        fix = suggest(value if isinstance(value, str) else shown(value), words)
        if len(words) == 1 and not fix.endswith("?"):  # as in a column of remarks
            fix += f". If {key.name} is no key, give the table keys = […]"
        return fix
    if isinstance(value, str) or math.isnan(value):
        return f"Give {key.name} as a number"
    if key.is_exact:
        return f"Add that {key.name} to the table, or run fewer simulations"
    if position is None or not covered[:position].any():
        return f"Check the policy's {key.name}, or add rows at the start of the table"
    is_timed = key.name == "t" and any(other.is_exact for other in table.keys)
    if (is_timed or (table.logarithmic and key is table.keys[-1])) and not covered[position:].any():
        return f"Add rows for a longer horizon of {key.name}, or give the table extend = true"
    if is_age_key(key.name) and not covered[position:].any():
        return "Shorten the term, close the table with a rate of 1 (close = true), or give it extend = true"
    return "Fill in that cell of the table"
