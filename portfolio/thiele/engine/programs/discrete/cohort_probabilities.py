"""The forward pass's cohorts: the probability of each, and the sums over them that a step needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele import limits
from thiele.engine.programs.discrete.cohort_loop import Grid
from thiele.engine.programs.discrete.spells import Spells
from thiele.engine.programs.policy import ClockedState, Policy
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node, postorder, substituted
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.cohorts import CohortSum, expected
from thiele_kernels.markov.matrix_chain import ByState, TransitionMatrix

OWN_SPELL, NEW_ENTRANTS, FIRST_COHORT = range(3)  # the places in a row of a `History`


@dataclass(frozen=True, slots=True)
class History:
    """A state's probability by time in it, at each row of the projection. The reserves are weighted by it."""

    tape: Tape
    width: Node

    @staticmethod
    def of(policy: Policy, state: ClockedState, every: float) -> "History":
        def size(rows: int) -> int:
            most_steps = int(min(rows * every, 12 * limits.YEARS)) // policy.step + 2
            return rows * (FIRST_COHORT + most_steps + 1)

        highest = Grid(policy.builder, state.last, policy.step).highest
        return History(Tape(("history", state.own), size), highest + (FIRST_COHORT + 1))

    def cell(self, row: Node, place: Node | int) -> Node:
        return row * self.width + place


@dataclass(frozen=True, slots=True)
class _Cohorts:
    state: ClockedState
    grid: Grid
    tape: Tape


class CohortProbabilities:
    """For a product without clocks it has no states, and adds nothing to the program."""

    def __init__(
        self, policy: Policy, followed: Mapping[int, _Cohorts], clocked: Sequence[ClockedState]
    ) -> None:
        self._policy, self._builder, self._followed, self.clocked = policy, policy.builder, followed, clocked

    @staticmethod
    def declare(spells: Spells, followed: Sequence[int]) -> "CohortProbabilities":
        policy, found = spells.policy, {}
        for state in spells.clocked:
            if state.cohorts in followed and policy.reaches([state.cohorts]).value != 0:
                grid = Grid(policy.builder, state.last, policy.step)
                found[state.cohorts] = _Cohorts(state, grid, tape := grid.tape(state.cohorts))
                policy.builder.clear([tape], grid.highest + 1)
        return CohortProbabilities(policy, found, spells.clocked)

    @property
    def states(self) -> list[int]:
        return list(self._followed)

    def summed(self, values: Sequence[Node]) -> list[Node]:
        """The values, once the sums over cohorts that they hold have been worked out."""
        sums: dict[Node, Node] = {}
        for own in self._followed.values():
            sums |= self._sweep(own, values)
        return substituted(values, self._policy.graph, sums) if sums else list(values)

    def take_step(self, changes: Mapping[Node, Node], matrix: TransitionMatrix, is_live: Node) -> None:
        """Make the changes, and move each cohort on."""
        values, sums = list(changes.values()), dict[Node, Node]()
        for state, own in self._followed.items():
            sums |= self._sweep(own, values, (matrix.stay[state], is_live))
        values = substituted(values, self._policy.graph, sums) if sums else values
        self._builder.assign(dict(zip(changes, values, strict=True)))

    def admit(self, probability: ByState) -> None:
        """A step's entrants become cohort 0."""
        builder, zero = self._builder, self._policy.graph.zero
        for own in self._followed.values():
            entrants = probability[own.state.entry]
            builder.write(own.tape, zero, builder.read(own.tape, zero) + entrants)
            builder.assign({entrants: 0})

    def write_occupancy(
        self,
        rows: ProjectionRows,
        row: Node,
        due: Node,
        others: ByState,
        part: TransitionMatrix | None = None,
    ) -> None:
        """For a row inside a step, `part` is the matrix up to it, and `others` have been through that."""
        graph = self._policy.graph
        stay = {state: graph.one if part is None else part.stay[state] for state in self._followed}
        every = {**others, **{state: expected(state, chance) for state, chance in stay.items()}}
        every = dict(zip(every, self.summed(list(every.values())), strict=True))
        for state, own in self._followed.items() if rows.layout.reserves else ():
            self._record(
                own, History.of(self._policy, own.state, rows.layout.every), row, due, every, stay[state]
            )
        for clocked in self.clocked:
            every[clocked.own] += every.pop(clocked.cohorts, graph.zero) + every.pop(clocked.entry)
        rows.write_occupancy(row, due, every)

    def _record(
        self, own: _Cohorts, history: History, row: Node, due: Node, others: ByState, stay: Node
    ) -> None:
        builder = self._builder
        with builder.each_row(row, due) as (first, is_here):

            def write(place: Node | int, value: Node) -> None:
                cell = history.cell(first, place)
                builder.write(history.tape, cell, is_here.pick(value, builder.read(history.tape, cell)))

            write(OWN_SPELL, others[own.state.own])
            write(NEW_ENTRANTS, others[own.state.entry])
            with own.grid.cohorts([stay]) as (cohort, for_cohort):
                write(
                    cohort + FIRST_COHORT, builder.read(own.tape, cohort).weigh(for_cohort([stay], {})[0], 0)
                )

    def _sweep(
        self, own: _Cohorts, values: Sequence[Node], move: tuple[Node, Node] | None = None
    ) -> dict[Node, Node]:
        """A variable for each of the state's sums. `move` has the chance of staying, and the lanes that move.

        A cohort that holds nobody may not exist, so a fault in its formulas does not count.
        """
        builder, state = self._builder, own.state.cohorts
        leaves = [n for n in postorder(values) if isinstance(n.data, CohortSum) and n.data.state == state]
        if not (leaves or move):
            return {}
        sums, survivors = {leaf: builder.variable() for leaf in leaves}, builder.variable()
        formulas = [*(leaf.data.summand for leaf in leaves), *(move[:1] if move else ())]
        last = own.grid.highest.min(builder.counter) if move else own.grid.highest
        with own.grid.cohorts(formulas, last) as (cohort, for_cohort):
            p, found = builder.read(own.tape, cohort), for_cohort(formulas, {})
            changes = {
                total: p.weigh(value, total) for total, value in zip(sums.values(), found, strict=False)
            }
            builder.assign(changes)
            if move:
                younger = builder.variable(move[1].pick(survivors, p))
                builder.assign({survivors: p.weigh(found[-1], 0)})
                builder.write(own.tape, cohort, younger)
        if move:
            builder.write(own.tape, last + 1, move[1].pick(survivors))
            self._merge_oldest(own)
        return sums

    def _merge_oldest(self, own: _Cohorts) -> None:
        builder = self._builder
        with builder.each_row(own.state.last, builder.graph.one) as (last, is_here):
            oldest, beyond = builder.read(own.tape, last), builder.read(own.tape, last + 1)
            builder.write(own.tape, last, oldest + is_here.pick(beyond))
            builder.write(own.tape, last + 1, is_here.pick(0, beyond))
