"""Read typed values from the model's TOML, collecting every problem rather than stopping at the first."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

from thiele.errors import InputError, Problem, suggest
from thiele.model.parser import parse_formula
from thiele.model.syntax import Formula
from thiele.model.tokens import is_name
from thiele.names import folded, is_running

Choice = TypeVar("Choice", bound=str)

CHOICES: Mapping[str, tuple[Any, ...]] = {
    "age_basis": ("last", "nearest", "next", "exact"),
    "duration_basis": ("exact", "month"),
    "missing_premium": ("solve", "error"),
    "decimal": (".", ","),
    "decrements": ("dependent", "sequential", "independent"),
    "fractional": ("constant_force", "udd"),
}
_SHOWN_CHARACTERS = 60
_MOST_PROBLEMS = 1_000  # bounds the time that a wholly wrong file takes
_MOVE_UP = "Move it above this section's [heading]"


def shown(value: object) -> str:
    """A TOML value as a message mentions it."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list" if value else "an empty list"
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value).lower()
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…"


@dataclass(frozen=True, slots=True)
class Section:
    """One TOML table. A reader that meets a problem records it, and gives None or its default."""

    values: Mapping[str, Any]
    key: str
    file: str
    problems: list[Problem]
    folder: Path  # where the file's paths start
    is_included: bool = False
    # Of a merged section: where each entry was written, the winner last; and the tables merged in their turn.
    homes: Mapping[str, tuple[Section, ...]] = field(default_factory=dict)
    tables: Mapping[str, Section] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def homes_of(self, name: str) -> tuple[Section, ...]:
        return self.homes.get(name, (self,))

    def home(self, name: str | None) -> Section:
        """The section in which an entry was written."""
        return self if name is None else self.homes_of(name)[-1]

    def key_of(self, name: str | None) -> str:
        if name is None:
            return self.key
        part = name if re.fullmatch(r"[\w-]+", name) else json.dumps(name, ensure_ascii=False)
        key = self.home(name).key
        return f"{key}.{part}" if key else part

    def place_of(self, name: str) -> str:
        """A formula's key, with its file unless that is the model's own."""
        home = self.home(name)
        return f"{home.key_of(name)} in {home.file}" if home.is_included else home.key_of(name)

    def refuse(self, name: str | None, cause: str, fix: str = "") -> None:
        """Record a problem with one key or, for None, with the whole section."""
        self.record([Problem(file=self.home(name).file, key=self.key_of(name), cause=cause, fix=fix)])

    def record(self, problems: Iterable[Problem]) -> None:
        self.problems.extend(problems)
        if len(self.problems) >= _MOST_PROBLEMS:
            raise InputError(*self.problems)

    def check_keys(self, known: Collection[str], required: Collection[str] = ()) -> None:
        fixes = set()
        for name in self.values:
            if name not in known:
                fixes.add(fix := suggest(name, known))
                self.refuse(name, "this key is unknown", fix)
        for name in required:
            misspelt = suggest(name, [name]) in fixes
            if name not in self and not misspelt:
                self.refuse(None, f"the key {name!r} is missing", "Add it")

    def check_count(self, name: str | None, count: int, limit: int, what: str) -> bool:
        if count > limit:
            self.refuse(name, f"there are {count:,} {what}, and the limit is {limit:,}", "Split the model")
        return count <= limit

    def section(self, name: str) -> Section:
        if name in self.tables:
            return self.tables[name]
        values = self.values.get(name, {})
        if not isinstance(values, dict):
            fix = f"Write it under the heading [{self.key_of(name)}], or as {{ key = value, … }}"
            self.refuse(name, f"keys and values are needed here, not {shown(values)}", fix)
            values = {}
        return replace(self.home(name), values=values, key=self.key_of(name), homes={}, tables={})

    def members(self, limit: int, what: str) -> dict[str, Section]:
        """The sections inside this one, whose names will label results."""
        if not self.check_count(None, len(self.values), limit, what):
            return {}
        self.check_labels(self.values)
        sections = {name: self.section(name) for name in self.values}
        return {name: section for name, section in sections.items() if isinstance(self.values[name], dict)}

    def check_labels(self, labels: Iterable[str], name: str | None = None) -> None:
        """Labels are matched without regard to case, and become text and headers in the results."""
        seen: dict[str, str] = {}
        for label in labels:
            if not label or label != label.strip() or not label.isprintable():
                cause = f"the name {shown(label)} is empty, or has outer spaces or invisible characters"
                self.refuse(name, cause, "Retype it")
            elif (earlier := seen.get(folded(label))) is not None:
                cause = f"{shown(earlier)} and {shown(label)} are the same name, as case is ignored"
                self.refuse(name, cause, "Rename one of them")
            seen[folded(label)] = label

    def text(self, name: str) -> str | None:
        value = self.values.get(name)
        if value is None or (isinstance(value, str) and value):
            return value
        self.refuse(name, f"text is needed here, not {shown(value)}", "Write the text in quotes")
        return None

    def texts(self, name: str) -> list[str]:
        """One name, or a list of them."""
        value = self.values.get(name)
        items: list[Any] = value if isinstance(value, list) else [value]
        if items and all(isinstance(item, str) for item in items):
            return items
        if value is not None:
            fix = 'Put each name in quotes, as in ["first", "second"]'
            self.refuse(name, f"a name or a list of names is needed here, not {shown(value)}", fix)
        return []

    def choice(self, name: str, choices: Collection[Choice]) -> Choice | None:
        value = self.values.get(name)
        if value is None or (isinstance(value, str) and value in choices):
            return self.values.get(name)
        self.refuse(
            name, f"{shown(value)} cannot be used here", f"Use one of: {', '.join(map(repr, choices))}"
        )
        return None

    def setting(self, name: str) -> Any:
        return self.choice(name, CHOICES[name])

    def formula(self, name: str) -> Formula | None:
        value = self.values.get(name)
        if isinstance(value, str | int | float):
            try:
                formula = parse_formula(value, self.key_of(name), self.home(name).file)
                return replace(formula, key=self.place_of(name))
            except InputError as error:
                self.record(error.problems)
        elif value is not None:
            fix = (
                _MOVE_UP
                if isinstance(value, date | time)
                else "Define a table under [tables], and name it here"
            )
            self.refuse(name, f"a number or a formula in quotes is needed here, not {shown(value)}", fix)
        return None

    def can_define(self, name: str) -> bool:
        """Whether a table or an assumption may take this name."""
        value = self.values[name]
        if is_running(name):
            self.refuse(name, f"{name!r} is a running value, which Thiele supplies", "Choose another name")
        elif not is_name(name):
            fix = "Use letters, digits and _, start with a letter, and avoid words such as if, and, not"
            self.refuse(name, "a formula could not mention this name", fix)
        elif value in CHOICES.get(name, ()):
            self.refuse(name, "this setting would have no effect here", _MOVE_UP)
        else:
            return True
        return False

    def assumptions(self) -> dict[str, Formula]:
        return {
            name: formula for name in self.values if self.can_define(name) and (formula := self.formula(name))
        }
