"""The options of a table in a model file, checked once."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from thiele.errors import InputError, suggest
from thiele.files.layout import column_index, is_separator
from thiele.names import header
from thiele.rates.place import Place

LAYOUT = ("header", "columns", "separator")  # the options that say where a spreadsheet's figures are

_LETTERS = re.compile(r"\s*([A-Za-z]{1,3})\s*(?::\s*([A-Za-z]{1,3})\s*)?")


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    file: str | None = None
    rename: Mapping[str, str] | None = None
    value: str | None = None
    keys: tuple[str, ...] | None = None
    across: str | None = None
    where: Mapping[str, float | str] | None = None
    sheet: str | None = None
    header: int | None = None
    columns: tuple[int, ...] | None = None  # from 0
    separator: str | None = None
    decimal: str | None = None
    part: int | None = None
    scale: float = 1.0
    interpolate: str | None = None
    extend: bool = False
    close: bool = False
    select_rows: str | None = None
    survivors: bool = False
    improvement_from: int | None = None

    def possible_keys(self, titles: Iterable[str]) -> list[str]:
        """Of a source with these headers, before it is read."""
        return [header(name) for name in (*titles, self.across or "", *(self.rename or {}).values())]

    def refuse(self, place: Place, source: str, *names: str) -> None:
        """An option that means nothing for this kind of source is an error, never ignored."""
        for name in names:
            if getattr(self, name) is not None:
                raise place.error(f"{name} does not apply to {source}", "Remove it")


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def _is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _is_names(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_name, value))


def _is_filter(value: object) -> bool:
    return isinstance(value, Mapping) and all(
        _is_name(name) and (isinstance(wanted, str) or is_number(wanted)) for name, wanted in value.items()
    )


def _is_renaming(value: object) -> bool:
    return isinstance(value, Mapping) and all(map(_is_name, (*value, *value.values())))


def _column_indexes(letters: object) -> tuple[int, ...]:
    """A,C:E is 0, 2, 3 and 4. Anything that is not such a list has none."""
    indexes: dict[int, None] = {}
    for span in letters.split(",") if isinstance(letters, str) else ():
        if not (found := _LETTERS.fullmatch(span)):
            return ()
        first, last = sorted((column_index(found[1]), column_index(found[2] or found[1])))
        indexes |= dict.fromkeys(range(first, last + 1))
    return tuple(indexes)


def _one_of(*choices: str) -> tuple[Callable[[Any], bool], str]:
    quoted = " or ".join(f'"{choice}"' for choice in choices)
    return lambda value: isinstance(value, str) and value in choices, quoted


_FLAG = (lambda value: isinstance(value, bool), "true or false")
RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "file": (_is_name, 'a path, "bundled:NAME" or "soa:NUMBER"'),
    "rename": (_is_renaming, 'a new name for each header, such as { "Term (years)" = "t" }'),
    "value": (_is_name, 'the name of a column, such as "qx"'),
    "keys": (_is_names, 'a list of column names, such as ["sex", "age"]'),
    "across": (_is_name, 'the name of a key, such as "policy_year"'),
    "where": (_is_filter, "one value for each column, such as { year = 2021 }"),
    "sheet": (_is_name, "the name of a sheet"),
    "header": (lambda value: type(value) is int and value >= 1, "the number of the header's row, from 1"),
    "columns": (lambda value: bool(_column_indexes(value)), 'a spreadsheet\'s letters, such as "A,H:M"'),
    "separator": (is_separator, 'one character, such as "," or ";" or "\\t"'),
    "decimal": _one_of(".", ","),
    "part": (lambda value: type(value) is int and value >= 1, "a whole number from 1"),
    "scale": (
        lambda value: is_number(value) and not isinstance(value, bool) and value != 0,
        "a number other than 0, such as 0.001",
    ),
    "interpolate": _one_of("linear", "forward", "log"),
    "extend": _FLAG,
    "close": _FLAG,
    "select_rows": _one_of("entry_age", "age"),
    "survivors": _FLAG,
    "improvement_from": (lambda value: type(value) is int and 1000 <= value <= 9999, "a year, such as 2012"),
}
_EXCLUSIVE = (
    ("across", "value"),
    ("close", "extend"),
    ("close", "improvement_from"),
    ("improvement_from", "interpolate"),
    ("improvement_from", "select_rows"),
    ("improvement_from", "survivors"),
)


def is_option(name: str, value: object) -> bool:
    """Among the labels of a join. The later options are ordinary words, so a label may have their name."""
    return name in RULES and (name not in (*LAYOUT, "close") or RULES[name][0](value))


def read_options(raw: Mapping[str, Any], place: Place) -> Options:
    problems = []
    for name, value in raw.items():
        if name not in RULES:
            fix = suggest(name, [*RULES, "by"])
            problems.append(place.within(name).problem(f"{name!r} is not an option of a table", fix))
        elif not RULES[name][0](value):
            problems.append(place.within(name).problem(f"{name} must be {RULES[name][1]}"))
    problems += [
        place.problem(f"{one} and {other} cannot be used together", "Remove one of them")
        for one, other in _EXCLUSIVE
        if raw.get(one) and raw.get(other)
    ]
    if problems:
        raise InputError(*problems)
    checked = dict(raw)
    if "keys" in raw:
        checked["keys"] = tuple(raw["keys"])
    if "columns" in raw:
        checked["columns"] = _column_indexes(raw["columns"])
    if "across" in raw:
        checked["across"] = header(raw["across"])
    return Options(**checked)
