"""Follows a fault back through a formula to where it arose, for many policies at once."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thiele.engine.formulas.date_spans import USE_YEARS
from thiele.engine.formulas.inputs import Computed, Source
from thiele.engine.formulas.notes import Lookup, Place, Rule, literal
from thiele.engine.policy_columns import PolicyColumns
from thiele.rates.table import TOLERANCE, shown
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.operations import OPERATIONS

_LONGEST_CELL = 60
_DATE = re.compile(r"'\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3(\d\d){1,2})\b")


@dataclass(frozen=True, slots=True)
class Cause:
    """Policies with a fault of one kind. `text` has {} for each of `values`, which list their own."""

    rows: np.ndarray
    text: str
    fix: str
    column: str | None = None
    values: tuple[Sequence[str], ...] = ()

    def adding(self, text: str, *values: Sequence[str]) -> "Cause":
        return replace(self, text=self.text + text, values=(*self.values, *values))


def spelled(numbers: np.ndarray, digits: int = 12) -> list[str]:
    distinct, which = np.unique(numbers, return_inverse=True)
    return np.array([f"{number:.{digits}g}" for number in distinct.tolist()], object)[which].tolist()


class Backtrace:
    """`values` holds every node of the formulas for each policy of the batch."""

    def __init__(self, columns: PolicyColumns, values: Mapping[Node, np.ndarray]) -> None:
        self.columns, self.values = columns, values

    def causes(self, root: Node, rows: np.ndarray) -> Iterator[tuple[Cause, str | None]]:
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
                yield from ((cause, key) for cause in self._origin(node, rows))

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

    def _origin(self, node: Node, rows: np.ndarray) -> Iterator[Cause]:
        if isinstance(node.data, Computed):
            yield Cause(rows, "the premium cannot be worked out", "Give the policy a premium", "premium")
        elif isinstance(node.data, Source):
            yield from self._cells(node.data, rows)
        elif isinstance(node.data, Lookup):
            yield from self._lookup(node.data, [self.values[arg][rows] for arg in node.args[1:]], rows)
        elif isinstance(rule := node.data, Rule):
            spell = self._words if rule.shows_text else spelled
            values = tuple(spell(self.values[arg][rows]) for arg in node.args[1:])
            yield Cause(rows, rule.cause, rule.fix, rule.column, values)
        elif node.op in OPERATIONS and (undefined := OPERATIONS[node.op].undefined):
            values = tuple(spelled(self.values[arg][rows]) for arg in node.args)
            fix = "Check the values, or guard the formula with `if`"
            yield Cause(rows, f"the result is undefined: {undefined}", fix, None, values)
        else:
            yield Cause(rows, "the result is too large to be a number", "Check the formula and its values")

    def _words(self, codes: np.ndarray) -> list[str]:
        return [_quoted(self.columns.vocabulary.spellings[code]) for code in codes.astype(int).tolist()]

    def _cells(self, source: Source, rows: np.ndarray) -> Iterator[Cause]:
        batch, column = self.columns.batch, source.column
        if is_date := bool(source.date_columns):
            *earlier, column = source.date_columns
            for other in earlier:
                is_undated = np.isnan(batch.dates(other))[rows]
                if is_undated.any():
                    yield from self._cells(Source("duration", other), rows[is_undated])
                rows = rows[~is_undated]
        empty = batch.empty(column)[rows]
        if empty.any():
            yield Cause(rows[empty], "the cell is empty, but its value is needed", "Fill it in", column)
        if not empty.all():
            codes, words = batch.words(column)
            written = np.array([*map(_quoted, words), "''"], object)[codes[rows[~empty]]].tolist()
            if is_date:
                cause, fix = (
                    "{} cannot be read as a date",
                    "Write it like 2026-12-31, or set date_format in the model",
                )
            elif all(map(_DATE.match, written)):
                cause, fix = "{} is a date, where a number is needed", USE_YEARS
            else:
                cause, fix = (
                    "{} is not a number",
                    "Write a plain number; for a decimal comma, set decimal in the model",
                )
            yield Cause(rows[~empty], cause, fix, column, (written,))

    def _lookup(self, lookup: Lookup, keys: list[np.ndarray], rows: np.ndarray) -> Iterator[Cause]:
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
                key.name: self.columns.vocabulary.spellings[int(x[alike[0]])]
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
            yield Cause(rows[alike], "{}".join(map(literal, parts[::2])), fix, column, values)


def _quoted(cell: str) -> str:
    return shown(cell if len(cell) <= _LONGEST_CELL else f"{cell[:_LONGEST_CELL]}…")
