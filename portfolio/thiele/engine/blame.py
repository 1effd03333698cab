"""Follows a fault back through a formula to where it arose, for many policies at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.reasons import Lookup, Place, Rule, Source, literal
from thiele.engine.frame import Frame
from thiele.rates.table import TOLERANCE, shown

_UNDEFINED = {
    "quotient": "{} is divided by {}",
    "divide": "{} is divided by {}",
    "log": "the logarithm of {} is taken",
    "sqrt": "the square root of {} is taken",
    "power": "{} is raised to the power {}",
}
_LONGEST_CELL = 60


@dataclass(frozen=True, slots=True)
class Finding:
    """Policies with a fault of one kind. `cause` has {} for each of `values`, which list their own."""

    rows: np.ndarray
    cause: str
    fix: str
    column: str | None = None
    values: tuple[Sequence[str], ...] = ()

    def adding(self, text: str, *values: Sequence[str]) -> "Finding":
        return replace(self, cause=self.cause + text, values=(*self.values, *values))


def spelled(numbers: np.ndarray, digits: int = 12) -> list[str]:
    distinct, which = np.unique(numbers, return_inverse=True)
    return np.array([f"{number:.{digits}g}" for number in distinct.tolist()], object)[which].tolist()


class Blame:
    """`values` holds every node of the formulas for each policy of the frame."""

    def __init__(self, frame: Frame, values: Mapping[Node, np.ndarray]) -> None:
        self.frame, self.values = frame, values

    def findings(self, root: Node, rows: np.ndarray) -> Iterator[tuple[Finding, str | None]]:
        """Why the root is not finite for these rows, and the key of the formula at fault."""
        waiting: list[tuple[Node, np.ndarray, str | None]] = [(root, rows, None)]
        while waiting:
            node, rows, key = waiting.pop()
            if isinstance(node.data, Place):
                key = node.data.key
            for arg, at_fault in self._suspects(node, rows):
                if (chosen := at_fault[rows]).any():
                    waiting.append((arg, rows[chosen], key))
                    rows = rows[~chosen]
            if len(rows):
                yield from ((finding, key) for finding in self._origin(node, rows))

    def _suspects(self, node: Node, rows: np.ndarray) -> Iterator[tuple[Node, np.ndarray]]:
        """The arguments that could have passed a fault on, each with the policies for which it has one."""
        values = self.values
        if node.op == "select":
            test = values[node.args[0]]
            yield from zip(node.args, (np.isnan(test), test != 0, test == 0), strict=True)
        elif isinstance(node.data, Rule | Lookup):
            yield from ((arg, np.isnan(values[arg])) for arg in node.args[1:])
        else:
            yield from ((arg, np.isnan(values[arg])) for arg in node.args)
            yield from ((arg, np.isinf(values[arg])) for arg in node.args if arg.value is None)

    def _origin(self, node: Node, rows: np.ndarray) -> Iterator[Finding]:
        if isinstance(node.data, Source):
            yield from self._cells(node.data, rows)
        elif isinstance(node.data, Lookup):
            yield from self._lookup(node.data, [self.values[arg][rows] for arg in node.args[1:]], rows)
        elif isinstance(rule := node.data, Rule):
            spell = self._words if rule.shows_text else spelled
            values = tuple(spell(self.values[arg][rows]) for arg in node.args[1:])
            yield Finding(rows, rule.cause, rule.fix, rule.column, values)
        elif node.op in _UNDEFINED:
            values = tuple(spelled(self.values[arg][rows]) for arg in node.args)
            fix = "Check the values, or guard the formula with `if`"
            yield Finding(rows, f"the result is undefined: {_UNDEFINED[node.op]}", fix, None, values)
        else:
            yield Finding(rows, "the result is too large to be a number", "Check the formula and its values")

    def _words(self, codes: np.ndarray) -> list[str]:
        return [_quoted(self.frame.vocabulary.spellings[code]) for code in codes.astype(int).tolist()]

    def _cells(self, source: Source, rows: np.ndarray) -> Iterator[Finding]:
        batch, column = self.frame.batch, source.column
        if source.form == "supplied":
            yield Finding(rows, "the premium cannot be worked out", "Give the policy a premium", "premium")
            return
        is_date = source.form in ("duration", "entry_age")
        if source.form == "entry_age" and isinstance(source.issue, str):
            unissued = np.isnan(batch.dates(source.issue))[rows]
            if unissued.any():
                yield from self._cells(Source("duration", source.issue), rows[unissued])
            rows = rows[~unissued]
        empty = batch.empty(column)[rows]
        if empty.any():
            yield Finding(rows[empty], "the cell is empty, but its value is needed", "Fill it in", column)
        if not empty.all():
            codes, words = batch.words(column)
            written = np.array([*map(_quoted, words), "''"], object)[codes[rows[~empty]]].tolist()
            if is_date:
                cause, fix = (
                    "{} cannot be read as a date",
                    "Write it like 2026-12-31, or set date_format in the model",
                )
            else:
                cause, fix = (
                    "{} is not a number",
                    "Write a plain number; for a decimal comma, set decimal in the model",
                )
            yield Finding(rows[~empty], cause, fix, column, (written,))

    def _lookup(self, lookup: Lookup, keys: list[np.ndarray], rows: np.ndarray) -> Iterator[Finding]:
        """Policies that come to the same cell share one message, but for their numbers."""
        table = lookup.table
        cells = [
            x if key.is_text else np.searchsorted(key.levels, x + TOLERANCE, side="right")
            for key, x in zip(table.keys, keys, strict=True)
        ]
        order = np.lexsort(cells)
        changes = np.flatnonzero(np.diff(np.array(cells)[:, order]).any(axis=0)) + 1
        marks = {key.name: f"\0{k}\0" for k, key in enumerate(table.keys) if not key.is_text}
        for alike in np.split(order, changes):
            example = {
                key.name: self.frame.vocabulary.spellings[int(x[alike[0]])]
                if key.is_text
                else float(x[alike[0]])
                for key, x in zip(table.keys, keys, strict=True)
            }
            cause, fix = table.failure(example, marks)
            parts = cause.split("\0")
            values = tuple(spelled(keys[int(k)][alike]) for k in parts[1::2])
            at_fault = next(
                (k for k, key in enumerate(table.keys) if f"value for {key.name} " in cause), None
            )
            column = None if at_fault is None else lookup.columns[at_fault]
            yield Finding(rows[alike], "{}".join(map(literal, parts[::2])), fix, column, values)


def _quoted(cell: str) -> str:
    return shown(cell if len(cell) <= _LONGEST_CELL else f"{cell[:_LONGEST_CELL]}…")
