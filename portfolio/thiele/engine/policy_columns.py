"""A batch of policies as programs read it: a column of numbers for each of their inputs."""

from collections.abc import Hashable, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, Source, sources
from thiele.engine.plan.binding import Binding
from thiele.engine.plan.sharing import Instance
from thiele.engine.programs.per_policy import value_of
from thiele.files.arrays import from_numpy
from thiele.policies import Batch, dates
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.runtime.grouping import looked_up
from thiele_kernels.runtime.launch import Launch, Outcome
from thiele_kernels.runtime.operands import NO_ARGUMENTS, Arguments, Column, Control
from thiele_kernels.runtime.simulations import Simulations, run_simulated

Members = Mapping[int, np.ndarray]  # by family, its policies' positions in the batch, ascending and as int32

_WORD = -(2.0**900)  # times a word's code, it equals no number of a policy


def restricted(members: Members, is_wanted: np.ndarray) -> Members:
    chosen = {k: positions[is_wanted[positions]] for k, positions in members.items()}
    return {k: positions for k, positions in chosen.items() if len(positions)}


class PolicyColumns:
    """The file's columns are converted when they are first read. `having` adds those that are computed."""

    def __init__(self, binding: Binding, batch: Batch, control: Control) -> None:
        self.binding, self.batch, self.size, self.control = binding, batch, batch.size, control
        self.vocabulary = binding.vocabulary.copy()  # the model's words, and then this batch's
        self._computed: Mapping[Computed, np.ndarray] = {}
        self._converted: dict[Source, np.ndarray] = {}

    def having(self, name: Computed, values: np.ndarray) -> "PolicyColumns":
        more = copy(self)
        more._computed = {**self._computed, name: values}
        return more

    def has(self, name: Computed) -> bool:
        return name in self._computed

    def needs_every_simulation(self, routine: Routine) -> bool:
        return routine.simulation_column is not None and not self.has(Computed.SIMULATION)

    def select(self, positions: np.ndarray) -> "PolicyColumns":
        chosen = PolicyColumns(self.binding, self.batch.select(positions), self.control)
        chosen._computed = {name: column[positions] for name, column in self._computed.items()}
        return chosen

    def __getitem__(self, name: Source | Computed) -> np.ndarray:
        if isinstance(name, Computed):
            return self._computed[name]
        if name not in self._converted:
            self._converted[name] = np.require(self._read(name), np.float64, ["C", "A"])
        return self._converted[name]

    def ids(self) -> pa.Array:
        column = self.binding.id_column
        return from_numpy(self.batch.positions() + 1) if column is None else self.batch.cells(column)

    def index(self, members: np.ndarray) -> np.ndarray | None:
        """For ascending positions: None where they are the whole batch, which is then read in place."""
        return None if len(members) == self.size else members

    def launch(
        self,
        routine: Routine,
        order: np.ndarray | None,
        into: Mapping[Any, Column],
        arguments: Arguments = NO_ARGUMENTS,
        given: Mapping[Hashable, Column] | None = None,
        simulations: Simulations | None = None,
        **options: Any,
    ) -> Outcome:
        """Run the policies at these positions, or all. `given` has the columns that are not the batch's."""

        def column(name: Any) -> Column:
            return given[name] if given and name in given else Column(self[name], order)

        rows = self.size if order is None else len(order)
        launch = Launch(rows, column, into, arguments, control=self.control, **options)
        return launch.run(routine) if simulations is None else run_simulated(launch, routine, simulations)

    def fill(
        self,
        routine: Routine,
        members: np.ndarray,
        into: Mapping[Any, np.ndarray],
        arguments: Arguments = NO_ARGUMENTS,
        given: Mapping[Hashable, Column] | None = None,
        **options: Any,
    ) -> Outcome:
        """Put outputs at the members' own positions, in arrays as long as the batch."""
        index = self.index(members)
        columns = {name: Column(values, index) for name, values in into.items()}
        return self.launch(routine, index, columns, arguments, given, **options)

    def results(self, routine: Routine) -> dict[Any, np.ndarray]:
        """Every output, for every policy."""
        into = {name: np.empty(self.size) for name in routine.outputs}
        self.launch(routine, None, {name: Column(values) for name, values in into.items()})
        return into

    def evaluate(self, formula: Node) -> np.ndarray:
        """For a formula that holds no running value. The caller must not change the result."""
        if formula.op == "column":
            return self[formula.data]
        return self.results(self.binding.built(value_of, formula))["value"]

    def as_written(self, instance: Instance, members: np.ndarray) -> Iterator[tuple[Basis, np.ndarray]]:
        """The members of a family by product, with each one's own basis."""
        if len(instance.written) == 1 or self.binding.product_number is None:
            yield next(iter(instance.written.values())), members
            return
        products = self.evaluate(self.binding.product_number)[members]
        for k in np.unique(products).tolist():
            yield instance.written[int(k)], members[products == k]

    def empty_and_unreadable(self, formula: Node) -> tuple[np.ndarray, np.ndarray]:
        """Where some cell that a formula reads is empty, and where one is filled but cannot be read."""
        empty, unreadable = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for source in sources([formula]):
            is_empty = np.any([self.batch.empty(c) for c in source.date_columns or [source.column]], axis=0)
            empty |= is_empty
            unreadable |= np.isnan(self[source]) & ~is_empty
        return empty, unreadable

    def _read(self, source: Source) -> np.ndarray:
        batch, model, day = self.batch, self.binding.model, self.binding.date
        if source.form == "number":
            return batch.numbers(source.column)
        if source.form == "empty":
            return batch.empty(source.column)
        if source.form == "text":
            codes, words = batch.words(source.column)
            return looked_up(np.array(list(map(self.vocabulary.code_of_cell, words)), float), codes)
        if source.form == "either":
            numbers = batch.numbers(source.column)
            return np.where(np.isnan(numbers), (self[Source("text", source.column)] + 1) * _WORD, numbers)
        if source.form == "years":
            ends = (
                batch.dates(d) if isinstance(d, str) else np.full(self.size, float(d)) for d in source.between
            )
            return dates.years_between(*ends)
        assert day is not None
        if source.form == "duration":
            return dates.durations(batch.dates(source.column), day, model.duration_basis, gridded=True)
        if isinstance(source.issue, Node):
            issue = dates.issue_days(self.evaluate(source.issue) / 12, day)
        else:
            issue = batch.dates(str(source.issue))
        return dates.entry_ages(batch.dates(source.column), issue, model.age_basis)
