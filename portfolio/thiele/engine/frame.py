"""A batch of policies as programs read it: one column of numbers for each source."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from thiele.engine.binding import Binding
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.draft import value_of
from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.launch import Outcome, Sums, launch
from thiele.engine.compiler.reasons import Source, sources
from thiele.files.arrays import from_numpy
from thiele.policies import Batch, dates

_WORD = -(2.0**900)  # times a word's code, it equals no number of a policy


class Frame:
    """`members` and `order` are always int32 positions in the batch, and results are as long as the batch."""

    def __init__(self, binding: Binding, batch: Batch, cancelled: Callable[[], bool] = lambda: False) -> None:
        self.binding, self.batch, self.size, self.cancelled = binding, batch, batch.size, cancelled
        self.supplied: dict[str, np.ndarray] = {}
        self.points: np.ndarray | None = None  # of each policy, where some are merged
        self._columns: dict[Source, np.ndarray] = {}
        self.vocabulary = binding.vocabulary.copy()  # the model's words, and then this batch's

    def select(self, positions: np.ndarray) -> "Frame":
        chosen = Frame(self.binding, self.batch.select(positions), self.cancelled)
        chosen.supplied = {name: column[positions] for name, column in self.supplied.items()}
        return chosen

    def ids(self) -> pa.Array:
        column = self.binding.id_column
        return from_numpy(self.batch.positions() + 1) if column is None else self.batch.cells(column)

    def unless_all(self, members: np.ndarray) -> np.ndarray | None:
        """As an order: None where they are the whole batch, which is then read in place."""
        return None if len(members) == self.size else members

    def run(
        self,
        program: Program,
        order: np.ndarray | None,
        into: Mapping[str, np.ndarray],
        sums: Sums | None = None,
        *,
        stop_at_fault: bool = False,
        cuts: np.ndarray | None = None,
    ) -> Outcome:
        return launch(
            program,
            self.column,
            self.size,
            order,
            into,
            sums,
            self.cancelled,
            stop_at_fault,
            cuts,
            self.points,
        )

    def results(self, program: Program) -> dict[str, np.ndarray]:
        """A program's outputs for every policy."""
        into = {name: np.empty(self.size) for name in program.outputs}
        self.run(program, None, into)
        return into

    def evaluate(self, node: Node) -> np.ndarray:
        """A formula that holds no running value. The caller must not change the result."""
        if node.op == "input":
            return self.column(node.data)
        return self.results(self.binding.built(value_of, node))["value"]

    def column(self, source: Source) -> np.ndarray:
        if source.form == "supplied":
            return self.supplied[source.column]
        if source not in self._columns:
            self._columns[source] = np.require(self._read(source), np.float64, ["C", "A"])
        return self._columns[source]

    def empty_and_unreadable(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """Where some cell that a formula reads is empty, and where one is filled but cannot be read."""
        empty, unreadable = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for source in sources([node]):
            if source.form != "supplied":
                is_empty = self.batch.empty(source.column)
                empty |= is_empty
                unreadable |= np.isnan(self.column(source)) & ~is_empty
        return empty, unreadable

    def _read(self, source: Source) -> np.ndarray:
        batch, model, day = self.batch, self.binding.model, self.binding.date
        if source.form == "number":
            return batch.numbers(source.column)
        if source.form == "text":
            codes, words = batch.words(source.column)
            return np.array([*map(self.vocabulary.code, words), np.nan]).take(codes)
        if source.form == "either":
            numbers = batch.numbers(source.column)
            return np.where(
                np.isnan(numbers), (self.column(Source("text", source.column)) + 1) * _WORD, numbers
            )
        assert day is not None
        if source.form == "duration":
            return dates.durations(batch.dates(source.column), day, model.duration_basis, gridded=True)
        if isinstance(source.issue, Node):
            issue = dates.issue_days(self.evaluate(source.issue) / 12, day)
        else:
            issue = batch.dates(str(source.issue))
        return dates.entry_ages(batch.dates(source.column), issue, model.age_basis)
