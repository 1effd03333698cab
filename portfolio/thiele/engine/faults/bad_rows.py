"""The bad rows of a batch, each with the first fault that was found in it."""

from collections.abc import Callable, Iterable, Mapping
from itertools import repeat
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa

from thiele.engine.faults import diagnosis
from thiele.engine.faults.causes import Cause
from thiele.engine.policy_columns import Members, PolicyColumns, restricted
from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, texts

SKIP_ADVICE = " To see every problem run thiele check; to value the other rows pass --on-error skip"


def row_problem(row: Mapping[str, Any]) -> Problem:
    """A row of `BadRows.table`."""
    place = {name: row[name] for name in ("file", "row", "policy_id", "column")}
    return Problem(cause=row["reason"], fix=row["fix"], **place)


class BadRows:
    """Unless bad rows are skipped only the first matters, so every row after a bad one counts as bad too."""

    def __init__(self, columns: PolicyColumns, skip: bool) -> None:
        self._columns, self.skip = columns, skip
        self.is_bad = np.zeros(columns.size, bool)
        self._causes: list[Cause] = []

    def __bool__(self) -> bool:
        return bool(self._causes)

    def add(self, rows: np.ndarray, explain: Callable[[np.ndarray], Iterable[Cause]]) -> None:
        rows = np.sort(rows[~self.is_bad[rows]])
        if len(rows):
            self._causes += explain(rows if self.skip else rows[:1])
            self.is_bad[rows if self.skip else slice(rows[0], None)] = True

    def refuse(self, rows: np.ndarray, cause: str, fix: str, column: str | None = None) -> None:
        self.add(rows, lambda some: [Cause(some, cause, fix, column)])

    def sound(self, members: Members) -> Members:
        return restricted(members, ~self.is_bad) if self else members

    def diagnose(self, columns: PolicyColumns, rows: np.ndarray, failure: diagnosis.Failure) -> None:
        """`columns` has all that the failed passes read."""
        self.add(rows, lambda some: diagnosis.of_passes(columns, some, failure))

    def raise_first(self, can_skip: bool = True) -> NoReturn:
        (row,) = self.table().slice(0, 1).to_pylist()
        fix = row["fix"]
        if can_skip:
            fix += "" if fix.endswith("?") else "."
            fix += SKIP_ADVICE
        raise InputError(row_problem(row | {"fix": fix}))

    def table(self) -> pa.Table:
        """The rows in their order. `kind` is the reason without the row's own values."""
        causes, batch = self._causes, self._columns.batch
        rows = np.concatenate([cause.rows for cause in causes]).astype(np.int64)
        order = np.argsort(rows)
        which = np.repeat(np.arange(len(causes)), [len(cause.rows) for cause in causes])[order]
        reasons: list[str] = []
        for f in causes:
            reasons += map(f.text.format, *f.values) if f.values else repeat(f.text.format(), len(f.rows))
        has_column = np.array([cause.column is not None for cause in causes])
        return pa.table(
            {
                "file": texts([batch.file]).take(from_numpy(np.zeros(len(rows), np.int8))),
                "row": from_numpy(batch.row_numbers()[rows[order]].astype(np.int64)),
                "policy_id": self._columns.ids().take(from_numpy(rows[order])).cast(pa.string()),
                "column": texts([f.column or "" for f in causes]).take(from_numpy(which, ~has_column[which])),
                "reason": texts(reasons).take(from_numpy(order)),
                "kind": texts([f.text.format(*"…" * len(f.values)) for f in causes]).take(from_numpy(which)),
                "fix": texts([cause.fix for cause in causes]).take(from_numpy(which)),
            }
        )
