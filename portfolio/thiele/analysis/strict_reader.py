"""Results and histories, read by the readers of policy files. Here no bad row can be skipped."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.errors import InputError, Problem, suggest
from thiele.policies import Batch, Needs, PolicyFile, ReadOptions, open_policies
from thiele.policies.headers import ID

_BATCH_ROWS = 1 << 17
_SHOWN_ROWS = 5
# The readers' own fixes name settings of a model, and these commands have no model.
_FIXES = {
    "date_format": "Write the dates as 2026-12-31",
    "decimal =": "Save the numbers without thousands separators, in a CSV file separated by commas",
    "sheet =": "Save the sheet as a file of its own",
}


@contextmanager
def _without_a_model() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        fixes = [next((fix for word, fix in _FIXES.items() if word in p.fix), p.fix) for p in error.problems]
        raise InputError(
            *(replace(p, fix=fix) for p, fix in zip(error.problems, fixes, strict=True))
        ) from None


@dataclass(frozen=True, slots=True)
class Source:
    """A file, a folder of Parquet files, or a table in memory, which messages call `name`."""

    name: str
    files: Sequence[PolicyFile]

    @classmethod
    def open(cls, source: object, name: str) -> "Source":
        with _without_a_model():
            files = open_policies(source, ReadOptions())
        return cls(name if files[0].path is None else str(source), files)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for file in self.files for column in file.columns))

    def batches(self, needs: Needs) -> Iterator[Batch]:
        """Every row, in order. There is at least one."""
        needed, rows = sorted(needs.numbers | needs.dates | needs.words), 0
        for file in self.files:
            name = self.name if file.path is None else file.name
            if absent := [column for column in needed if column not in file.columns]:
                cause, fix = f"there is no column {absent[0]!r}", suggest(absent[0], file.columns)
                listed = f"Add it; the columns are {', '.join(file.columns[:20])}"
                fix = f"{fix} If so, change that header to {absent[0]}" if fix.endswith("?") else listed
                raise InputError(Problem(file=name, cause=cause, fix=fix))
            with _without_a_model():
                pieces = file.pieces(needs, _BATCH_ROWS)
            for batch in (batch for piece in pieces for batch in piece.batches(0)):
                batch.file = name
                for positions, cause, fix in batch.broken():
                    refuse(batch, np.isin(np.arange(batch.size), positions), None, cause, fix)
                rows += batch.size
                yield batch
        if not rows:
            raise InputError(Problem(file=self.name, cause="there are no rows below the header"))


def refuse(batch: Batch, bad: np.ndarray, column: str | None, cause: str, fix: str) -> None:
    """Name the first few bad rows, if there are any. `{}` in the cause stands for the column's cell."""
    if bad.any():
        rows = batch.select(np.flatnonzero(bad)[:_SHOWN_ROWS])
        cells = rows.cells(column).to_pylist() if column else [None] * rows.size
        causes = [cause.replace("{}", repr(str(cell)[:80])) if column else cause for cell in cells]
        raise InputError(
            *(
                Problem(
                    file=batch.file, row=row, policy_id=policy or None, column=column, cause=text, fix=fix
                )
                for row, policy, text in zip(
                    rows.row_numbers().tolist(), words(rows, ID).to_pylist(), causes, strict=True
                )
            )
        )


def numbers(batch: Batch, column: str) -> np.ndarray:
    """The column's numbers, with NaN for an empty cell only."""
    values = batch.numbers(column)
    if (unread := np.isnan(values)).any():
        refuse(batch, unread & ~batch.empty(column), column, "{} is not a number", "Correct it")
    return values


def words(batch: Batch, column: str) -> pa.Array:
    """The column as text without outer spaces, and "" for an empty cell."""
    cells = batch.cells(column)
    if batch.is_text(column) or pa.types.is_integer(cells.type):
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    codes, distinct = batch.words(column)
    return pa.array(["", *distinct]).take(codes + 1)
