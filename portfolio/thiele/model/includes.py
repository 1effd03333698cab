"""Read the files that a model includes, and merge them into one."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from thiele import limits
from thiele.errors import InputError
from thiele.files.text import read_bytes
from thiele.model.document import SLASHES, has_escape, read_toml, write_toml
from thiele.model.merging import Merger, arrows, parents_first
from thiele.model.section import Section, shown
from thiele.names import header
from thiele.rates.source import with_full_paths

_OF_FORMULAS = ("assumptions", "pricing", "columns")  # where false is the number 0
_NEVER_FALSE = ("interest", "discount")  # so for these it still removes
_TOO_LARGE = (
    f"with the files that it includes, the model passes the limit of {limits.MODEL_BYTES // 1_000_000} MB",
    "Move its large tables to files of their own",
)


@dataclass(frozen=True, slots=True)
class Document:
    """A model with all that it includes."""

    top: Section
    source: bytes  # which loads without the included files
    digests: tuple[tuple[str, str], ...]  # each file's name and SHA-256, the model's own first


def with_includes(top: Section, source: bytes, check_format: Callable[[Section], None]) -> Document:
    files = _Files(top, source)
    if "include" not in top:
        return Document(top, source, files.digests())
    order = parents_first(files.includes, files.refuse_circle)
    for path in order[:-1]:
        if "format" in files.tops[path]:
            check_format(files.tops[path])
    if files.is_incomplete:  # so every name that is missing would be a further problem
        raise InputError(*top.problems)
    merged = _merge(files, order).merged(top)
    _refuse_hidden_tables(merged)
    source = write_toml(_standing_alone(merged), top.file)
    if len(source) > limits.MODEL_BYTES:
        top.refuse("include", *_TOO_LARGE)
    return Document(merged, source, files.digests())


class _Files:
    """Each file by its real path, so that it is read once however it is reached."""

    def __init__(self, top: Section, source: bytes) -> None:
        path = os.path.realpath(top.file)
        self.tops, self._sources, self._bytes = {path: top}, {path: source}, len(source)
        self.includes: dict[str, list[str]] = {}
        earlier_problems = len(top.problems)
        self._waiting = [path]
        while self._waiting:
            path = self._waiting.pop(0)
            found = (self._read(self.tops[path], name) for name in _listed(self.tops[path]))
            self.includes[path] = list(dict.fromkeys(filter(None, found)))
        self.is_incomplete = len(top.problems) > earlier_problems

    def digests(self) -> tuple[tuple[str, str], ...]:
        return tuple(
            (self.tops[path].file, hashlib.sha256(source).hexdigest())
            for path, source in self._sources.items()
        )

    def refuse_circle(self, circle: list[str]) -> None:
        cause = f"the files include one another in a circle: {arrows(self.tops[p].file for p in circle)}"
        self.tops[circle[0]].refuse("include", cause, "Move what they share to a file of its own")
        self.is_incomplete = True

    def _read(self, includer: Section, name: str) -> str | None:
        if has_escape(name) or "\0" in name:
            includer.refuse("include", r"a backslash was read as an escape, such as \t for a tab", SLASHES)
            return None
        file = includer.folder / name.replace("\\", "/")
        path = os.path.realpath(file)
        if path in self.tops:
            return path
        try:
            source = read_bytes(file, limits.MODEL_BYTES + 1)
        except InputError as error:
            (problem,) = error.problems
            includer.refuse("include", f"{file} cannot be included: {problem.cause}", problem.fix)
            return None
        self._bytes += len(source)
        if self._bytes > limits.MODEL_BYTES:
            includer.refuse("include", *_TOO_LARGE)
            raise InputError(*includer.problems)
        if not includer.check_count("include", len(self.tops), limits.INCLUDED_FILES, "included files"):
            raise InputError(*includer.problems)
        values = read_toml(source, str(file))
        self.tops[path] = replace(
            includer, values=values, file=str(file), folder=file.parent, is_included=True
        )
        self._sources[path] = source
        self._waiting.append(path)
        return path


def _listed(top: Section) -> list[str]:
    return [] if top.values.get("include") == [] else top.texts("include")


def _merge(files: _Files, order: list[str]) -> Merger:
    """Settings, and the entries of each top-level table, are replaced whole."""
    merger = Merger()
    beneath: dict[str, set[str]] = {}  # the files that each one includes, at any depth
    for path in order:
        top = files.tops[path]
        beneath[path] = set().union(*({files.tops[p].file} | beneath[p] for p in files.includes[path]))
        for key, value in top.values.items():
            if key == "include" or (key == "format" and top.is_included):
                continue
            if isinstance(value, dict):
                _merge_entries(merger.table(top, key), top.section(key), beneath[path])
                continue
            if merger.values.get(key) != value:  # files may agree on a setting
                _refuse_rival(merger, key, top, key, beneath[path])
            (merger.remove if value is False else merger.put)(top, key)
    return merger


def _merge_entries(merger: Merger, section: Section, beneath: set[str]) -> None:
    spellings = {header(name): name for name in merger.values} if section.key == "columns" else {}
    for name, value in section.values.items():
        earlier = spellings.pop(header(name), name)
        _refuse_rival(merger, earlier, section, name, beneath)
        if earlier != name:
            merger.discard(earlier)
        is_inherited = name in merger.values
        if value is False and (section.key not in _OF_FORMULAS or (is_inherited and name in _NEVER_FALSE)):
            merger.remove(section, name)
        elif is_inherited and section.key == "products" and _is_part_of_a_product(value):
            cause = "this would replace the whole of the included product, but it has no states"
            section.refuse(name, cause, "Change a shared assumption, or add a product that is `like` it")
        else:
            merger.put(section, name)


def _is_part_of_a_product(value: object) -> bool:
    return isinstance(value, dict) and value.keys().isdisjoint({"states", "like"})


def _refuse_rival(merger: Merger, earlier: str, section: Section, name: str, beneath: set[str]) -> None:
    """Only a file that includes another may replace what that one defines."""
    rivals = [home.file for home in merger.homes.get(earlier, ()) if home.file not in beneath]
    if rivals:
        cause = f"{shown(name)} is also defined in {rivals[-1]}, and neither file includes the other"
        section.refuse(
            name, cause, "Define it in one of them, or let the one that should win include the other"
        )


def _refuse_hidden_tables(top: Section) -> None:
    tables, assumptions = top.tables.get("tables"), top.tables.get("assumptions")
    if tables is None or assumptions is None:
        return
    for name in assumptions.values:
        if name in tables and (file := tables.home(name).file) != assumptions.home(name).file:
            cause = f"{shown(name)} is an assumption here, and a table in {file}"
            assumptions.refuse(name, cause, "Rename one of them")


def _standing_alone(top: Section) -> Mapping[str, Any]:
    """The merged values with full paths, since the files' own started from different folders."""

    def full(section: Section, name: str) -> object:
        return with_full_paths(section.values[name], section.home(name).folder)

    values = dict(top.values)
    if tables := top.tables.get("tables"):
        values["tables"] = {name: full(tables, name) for name in tables.values}
    if (capital := top.tables.get("capital")) and "correlation" in capital:
        values["capital"] = {**capital.values, "correlation": full(capital, "correlation")}
    return values
