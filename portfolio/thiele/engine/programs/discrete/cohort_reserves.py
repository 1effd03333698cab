"""The backward pass's cohorts: the reserve and the variance of each. Other states read only cohort 0's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.discrete.cohort_loop import Grid
from thiele.engine.programs.discrete.cohort_probabilities import (
    FIRST_COHORT,
    NEW_ENTRANTS,
    OWN_SPELL,
    History,
)
from thiele.engine.programs.discrete.spells import Spells
from thiele.engine.programs.policy import ClockedState, Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node, substituted
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.cohorts import clock, following, mean_reserve
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.tolerances import SAME_DATE


@dataclass(frozen=True, slots=True)
class CohortValues:
    """A tape for each of some moments, with a row for each time of a grid."""

    grid: Grid
    stride: int  # rows in a step
    tapes: Mapping[str, Tape]
    is_needed: Node

    @staticmethod
    def declare(grid: Grid, stride: int, moments: Sequence[str], is_needed: Node) -> "CohortValues":
        tapes = {moment: grid.tape(moment) for moment in moments}
        grid.builder.clear(list(tapes.values()), grid.highest)
        return CohortValues(grid, stride, tapes, is_needed)

    def following(self, row: Node) -> dict[Node, Node]:
        builder, later = self.grid.builder, (row + self.stride).min(self.grid.highest)
        return {following(builder.graph, moment): builder.read(t, later) for moment, t in self.tapes.items()}

    def step_back(self, before: Mapping[str, Node], is_live: Node) -> None:
        builder, formulas = self.grid.builder, [before[moment] for moment in self.tapes]
        oldest = self.grid.highest.min((builder.counter + 1) * self.stride)
        with builder.when(self.is_needed), self.grid.cohorts(formulas, oldest) as (row, for_cohort):
            for tape, value in zip(
                self.tapes.values(), for_cohort(formulas, self.following(row)), strict=True
            ):
                builder.write(tape, row, is_live.pick(value, builder.read(tape, row)))

    def add(self, amount: Node) -> None:
        builder, tape = self.grid.builder, self.tapes["reserve"]
        with self.grid.cohorts([amount]) as (row, for_cohort):
            builder.write(tape, row, builder.read(tape, row) + for_cohort([amount], {})[0])


@dataclass(frozen=True, slots=True)
class _Cohorts:
    state: ClockedState
    whole: CohortValues  # of those who entered at the end of a step
    between: CohortValues | None  # of those who entered on a row inside one

    def values(self) -> list[CohortValues]:
        return [self.whole, *filter(None, [self.between])]


class CohortReserves:
    """For a product without clocks it has no states, and adds nothing to the program."""

    def __init__(
        self, policy: Policy, valued: Mapping[int, _Cohorts], clocked: Sequence[ClockedState]
    ) -> None:
        self._policy, self._builder, self._valued, self._clocked = policy, policy.builder, valued, clocked

    @staticmethod
    def declare(
        spells: Spells, valued: Sequence[int], every: float | None, variance: bool
    ) -> "CohortReserves":
        """`every` is the months between rows that may lie inside steps."""
        policy, found = spells.policy, {}
        for state in (state for state in spells.clocked if state.cohorts in valued):
            grid, moments = (
                Grid(policy.builder, state.last, policy.step),
                ["reserve", *["variance"] * variance],
            )
            whole = CohortValues.declare(grid, 1, moments, policy.graph.one)
            found[state.cohorts] = _Cohorts(
                state, whole, _between_steps(policy, state, every) if every else None
            )
        return CohortReserves(policy, found, spells.clocked)

    @property
    def states(self) -> list[int]:
        return list(self._valued)

    def following(self, moment: str) -> dict[int, Node]:
        """What stands for the cohorts' values at a step's end."""
        return dict.fromkeys(self._valued, following(self._policy.graph, moment))

    def step_back(self, before: Mapping[str, ByState], is_live: Node) -> dict[str, dict[int, Node]]:
        """Given each moment's formulas by state. Returns the new values on entry, by moment and state."""
        for state, own in self._valued.items():
            for values in own.values():
                values.step_back({moment: before[moment][state] for moment in values.tapes}, is_live)
        return {moment: self.on_entry(moment) for moment in before}

    def on_entry(self, moment: str) -> dict[int, Node]:
        """Cohort 0's values, by the state that takes a step's entrants."""
        tapes = {own.state.entry: own.whole.tapes.get(moment) for own in self._valued.values()}
        return {
            state: self._builder.read(tape, self._policy.graph.zero) for state, tape in tapes.items() if tape
        }

    def entering_inside(self, formulas: ByState, months_left: Node, due: Node) -> dict[int, Node]:
        """As `on_entry`, for the reserves on a row inside a step."""
        return {
            own.state.entry: self._entering_inside(own, formulas[state], months_left, due)
            for state, own in self._valued.items()
        }

    def kept(self, state: int) -> dict[bool, CohortValues | None]:
        """The values in one of the product's own states, by whether they are of entrants between steps."""
        (own,) = (own for own in self._valued.values() if own.state.own == state)
        return {False: own.whole, True: own.between}

    def add(self, states: Sequence[int], amount: Node) -> None:
        for own in (own for state, own in self._valued.items() if state in states):
            for values in own.values():
                values.add(amount)

    def add_lump_sum(self, stream: Stream, amount: Node, is_due: Node) -> None:
        if self._valued.keys() & set(stream.flow.states):
            with self._builder.when(is_due):
                self.add(stream.flow.states, amount)

    def means(
        self, rows: ProjectionRows, row: Node, due: Node, reserves: ByState, months_left: Node | None = None
    ) -> dict[int, Node]:
        """The reserves of the product's own states at a row.

        If that is inside a step, with so many months left, the cohorts' `reserves` are their formulas.
        """
        count, zero = len(self._policy.basis.product.states), self._policy.graph.zero
        means = {state: value for state, value in reserves.items() if state < count}
        for state, own in self._valued.items():
            own_spell, on_entry = reserves.get(own.state.own, zero), reserves[own.state.entry]
            formula = None if months_left is None else reserves[state]
            if formula is not None and months_left is not None:
                on_entry = self._entering_inside(own, formula, months_left, due)
            probability, weighted = self._weighted(own, rows, row, due, (own_spell, on_entry), formula)
            if rows.layout.reserves == "by state":
                is_today = rows.is_on(row, self._policy.at(self._policy.entered))
                on_entry = is_today.pick(own_spell, on_entry)
            else:
                on_entry = zero  # it is weighted by the probability again
            means[own.state.own] = mean_reserve(probability, weighted, on_entry)
        return means

    def _entering_inside(self, own: _Cohorts, formula: Node, months_left: Node, due: Node) -> Node:
        graph = self._policy.graph
        if own.between is None:
            return graph.zero
        grid = own.between.grid
        row = ((months_left - grid.offset) / grid.spacing + 0.5).floor()
        (later,) = self._builder.fetch(row, due, [own.between.tapes["reserve"]])
        known = {clock(graph): months_left - self._policy.step, following(graph, "reserve"): later}
        return self._builder.variable(substituted([formula], graph, known)[0])

    def _weighted(
        self,
        own: _Cohorts,
        rows: ProjectionRows,
        row: Node,
        due: Node,
        first_two: Sequence[Node],
        formula: Node | None,
    ) -> tuple[Node, Node]:
        """Σ p and Σ p U. `first_two` are the reserves of the own spell and of new entrants."""
        builder, history = self._builder, History.of(self._policy, own.state, rows.layout.every)
        probability, weighted = builder.variable(), builder.variable()
        with builder.each_row(row, due) as (first, is_here):

            def add(place: Node | int, reserve: Node) -> None:
                p = is_here.pick(builder.read(history.tape, history.cell(first, place)))
                builder.assign({probability: probability + p, weighted: p.weigh(reserve, weighted)})

            add(OWN_SPELL, first_two[0])
            add(NEW_ENTRANTS, first_two[1])
            with own.whole.grid.cohorts([] if formula is None else [formula]) as (cohort, for_cohort):
                if formula is None:
                    add(cohort + FIRST_COHORT, builder.read(own.whole.tapes["reserve"], cohort))
                else:
                    add(cohort + FIRST_COHORT, for_cohort([formula], own.whole.following(cohort))[0])
        return probability, weighted


def _between_steps(policy: Policy, state: ClockedState, every: float) -> CohortValues:
    """Whoever has moved by a row inside a step has a clock of 0 there, and so is in no whole cohort."""
    spacing = math.gcd(int(every), policy.step)  # a movement's rows may be any number of months apart
    stride = policy.step // spacing
    offset = ((policy.duration - SAME_DATE) / spacing).ceil() * spacing - policy.duration
    grid = Grid(policy.builder, state.last * stride, spacing, offset)
    return CohortValues.declare(grid, stride, ["reserve"], policy.graph.one if stride > 1 else offset > 0)
