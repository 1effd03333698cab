"""Lay TOML tables over one another, remembering where each entry was written."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from thiele import limits
from thiele.errors import suggest
from thiele.model.section import Section, shown

T = TypeVar("T", bound=Hashable)


class Merger:
    """A later entry replaces an earlier one of its name, in that one's position."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.homes: dict[str, tuple[Section, ...]] = {}
        self.tables: dict[str, Merger] = {}  # the entries that are themselves merged, name by name

    def put(self, section: Section, name: str) -> None:
        self.values[name] = section.values[name]
        self.tables.pop(name, None)
        homes = self.homes.get(name, ()) + section.homes_of(name)
        self.homes[name] = homes[-limits.FORMULA_DEPTH - 1 :]  # no formula may reach further down

    def table(self, section: Section, name: str) -> Merger:
        """The merger for the entries of this table."""
        merger = self.tables.get(name, Merger())
        self.put(section, name)
        self.tables[name] = merger
        return merger

    def remove(self, section: Section, name: str) -> None:
        if name in self.values:
            self.discard(name)
        else:
            nearest = suggest(name, self.values)
            fix = nearest if nearest.endswith("?") else "Leave it out, or write 0 if you mean the number"
            section.refuse(name, f"false removes an inherited entry, but there is no {shown(name)}", fix)

    def discard(self, name: str) -> None:
        del self.values[name], self.homes[name]
        self.tables.pop(name, None)

    def merged(self, at: Section) -> Section:
        """The result, which stands in the place of the section `at`."""
        tables = {}
        for name, merger in self.tables.items():
            tables[name] = merger.merged(self.homes[name][-1].section(name))
        values = self.values | {name: table.values for name, table in tables.items()}
        return replace(at, values=values, homes=self.homes, tables=tables)


def parents_first(parents: Mapping[T, Sequence[T]], refuse_circle: Callable[[list[T]], None]) -> list[T]:
    """Everything once, after its parents and otherwise as listed. A circle is reported, and cut there."""
    done: dict[T, None] = {}
    path: dict[T, Iterator[T]] = {}  # a loop, since a line of descent can outgrow Python's stack
    for start in parents:
        path[start] = iter(() if start in done else parents[start])
        while path:
            child = next(reversed(path))
            parent = next(path[child], None)
            if parent is None:
                del path[child]
                done[child] = None
            elif parent in path:
                line = list(path)
                refuse_circle([child, *line[line.index(parent) :]])
            elif parent not in done:
                path[parent] = iter(parents[parent])
    return list(done)


def arrows(circle: Iterable[str]) -> str:
    names = list(circle)
    return " -> ".join(names if len(names) <= 10 else [*names[:9], "…", names[-1]])
