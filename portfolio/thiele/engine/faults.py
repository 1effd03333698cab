"""The bad rows of a batch, each with the first fault that was found in it."""

from collections.abc import Callable, Iterable, Mapping
from itertools import repeat
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa

from thiele.engine import diagnosis
from thiele.engine.blame import Finding
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.launch import STATUS, Sums
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members, restricted
from thiele.engine.passes.contract import Start
from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, texts


def row_problem(row: Mapping[str, Any]) -> Problem:
    """A row of `Faults.table`."""
    place = {name: row[name] for name in ("file", "row", "policy_id", "column")}
    return Problem(cause=row["reason"], fix=row["fix"], **place)


class Faults:
    """Unless bad rows are skipped only the first matters, so every row after a bad one counts as bad too."""

    def __init__(self, frame: Frame, skip: bool) -> None:
        self.frame, self.skip = frame, skip
        self.is_bad = np.zeros(frame.size, bool)
        self._findings: list[Finding] = []

    def __bool__(self) -> bool:
        return bool(self._findings)

    def add(self, rows: np.ndarray, explain: Callable[[np.ndarray], Iterable[Finding]]) -> None:
        rows = np.sort(rows[~self.is_bad[rows]])
        if len(rows):
            self._findings += explain(rows if self.skip else rows[:1])
            self.is_bad[rows if self.skip else slice(rows[0], None)] = True

    def refuse(self, rows: np.ndarray, cause: str, fix: str, column: str | None = None) -> None:
        self.add(rows, lambda some: [Finding(some, cause, fix, column)])

    def sound(self, members: Members) -> Members:
        return restricted(members, ~self.is_bad) if self else members

    def run(
        self,
        program: Program,
        basis: Basis,
        start: Start,
        order: np.ndarray,
        into: Mapping[str, np.ndarray],
        sums: Sums | None = None,
        cuts: np.ndarray | None = None,
    ) -> None:
        """Run a program that makes passes over the basis, and diagnose the policies that it fails for."""
        outcome = self.frame.run(program, order, into, sums, stop_at_fault=not self.skip, cuts=cuts)
        if outcome.has_faults:
            done = order[: outcome.done]
            self.diagnose(done[np.isnan(into[STATUS][done])], basis, start, program, sums.rows if sums else 1)
            if outcome.done < len(order):  # the rest could take long to fail in the same way
                self.raise_first()

    def diagnose(
        self, rows: np.ndarray, basis: Basis, start: Start, passes: Program, sheet_rows: int = 1
    ) -> None:
        self.add(rows, lambda some: diagnosis.of_passes(self.frame, some, basis, start, passes, sheet_rows))

    def raise_first(self, can_skip: bool = True) -> NoReturn:
        (row,) = self.table().slice(0, 1).to_pylist()
        fix = row["fix"]
        if can_skip:
            fix += "" if fix.endswith("?") else "."
            fix += " To see every problem run thiele check; to value the other rows pass --on-error skip"
        raise InputError(row_problem(row | {"fix": fix}))

    def table(self) -> pa.Table:
        """The rows in their order. `kind` is the reason without the row's own values."""
        findings, batch = self._findings, self.frame.batch
        rows = np.concatenate([finding.rows for finding in findings]).astype(np.int64)
        order = np.argsort(rows)
        which = np.repeat(np.arange(len(findings)), [len(finding.rows) for finding in findings])[order]
        reasons: list[str] = []
        for f in findings:
            reasons += map(f.cause.format, *f.values) if f.values else repeat(f.cause.format(), len(f.rows))
        has_column = np.array([finding.column is not None for finding in findings])
        return pa.table(
            {
                "file": texts([batch.file]).take(from_numpy(np.zeros(len(rows), np.int8))),
                "row": from_numpy(batch.row_numbers()[rows[order]].astype(np.int64)),
                "policy_id": self.frame.ids().take(from_numpy(rows[order])).cast(pa.string()),
                "column": texts([f.column or "" for f in findings]).take(
                    from_numpy(which, ~has_column[which])
                ),
                "reason": texts(reasons).take(from_numpy(order)),
                "kind": texts([f.cause.format(*"…" * len(f.values)) for f in findings]).take(
                    from_numpy(which)
                ),
                "fix": texts([finding.fix for finding in findings]).take(from_numpy(which)),
            }
        )
