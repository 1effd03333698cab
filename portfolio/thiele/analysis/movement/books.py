"""The policies at one of the two dates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from datetime import date
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from thiele.analysis.strict_reader import words
from thiele.engine import Control, Plan, Request
from thiele.errors import InputError, Problem
from thiele.model import Model
from thiele.policies import Batch, Needs, open_policies
from thiele.runs.portfolio import Portfolio, require_rows
from thiele.runs.threads import on_threads

T = TypeVar("T")


class Book:
    """Making it checks the model as a run would, and opens the files. `divide` readies them for reading."""

    def __init__(self, label: str, model: Model, policies: Any, day: date, threads: int) -> None:
        self._label, self._threads = label, threads
        self._plan = Plan(model, Request(date=day, projection=False))
        self.files = open_policies(policies, self._plan.read_options)
        self.portfolio = Portfolio(self._plan)
        for file in self.files:
            if file.path is None:
                file.name = f"the {label} policies"

    @property
    def columns(self) -> set[str]:
        """With those that the model's [columns] adds."""
        return {*self._plan.model.columns, *(column for file in self.files for column in file.columns)}

    @property
    def rows(self) -> int:
        return self.portfolio.rows

    def divide(self, needs: Callable[[tuple[str, ...]], Needs] = lambda columns: Needs()) -> None:
        """`needs` gives what the other models read of a file with those columns."""
        for file in self.files:
            if self._plan.bind(file.columns, file.name).id_column is None:
                cause = "there is no column policy_id, by which to find each policy in the other file"
                fix = 'Add it, or name it under [columns], like policy_id = "contract_number"'
                raise InputError(Problem(file=file.name, cause=cause, fix=fix))
            self.portfolio.add(file, needs(file.columns))
        require_rows(self.portfolio, self.files)

    def remarks(self) -> Iterator[str]:
        for text in self.portfolio.defaults:
            yield f"Note: for the {self._label} policies, {text}"
        for text in dict.fromkeys([*self._plan.warnings, *self.portfolio.warnings]):
            yield f"Warning: at the {self._label} date: {text}"

    def each_chunk(self, work: Callable[[Batch, Control], T]) -> Iterator[T]:
        """In the order of the rows, whichever thread does the work."""

        def job(_: int, batch: Batch, control: Control, core: AbstractContextManager[object]) -> T:
            with core:
                return work(batch, control)

        chunks = range(self.portfolio.chunks)
        with closing(on_threads(job, self.portfolio.tasks, chunks, self._threads)) as outcomes:
            yield from (outcome for _, outcome in outcomes)

    def ids(self, batch: Batch) -> pa.Array:
        """As text, so that 7 in a Parquet file is the 7 of a CSV file."""
        column = self._plan.bind(batch.columns, batch.file).id_column
        assert column is not None
        ids = words(batch, column)
        empty = np.flatnonzero(batch.empty(column))
        faults = [*batch.broken(), (empty, "the policy_id is empty", "Give every policy an id of its own")]
        for positions, cause, fix in (fault for fault in faults if len(fault[0])):
            row, policy = int(batch.row_numbers()[positions[0]]), ids[int(positions[0])].as_py()
            raise InputError(Problem(file=batch.file, row=row, policy_id=policy, cause=cause, fix=fix))
        return ids

    def places(self, positions: Sequence[int]) -> list[tuple[str, int]]:
        """The file and row of each of these policies."""
        found = []
        for position in positions:
            task = next(task for task in self.portfolio.tasks if position < task.first + task.piece.rows)
            batch = next(one for _, one in task.batches(task.chunks) if position < one.first + one.size)
            found.append((batch.file, int(batch.row_numbers()[position - batch.first])))
        return found
