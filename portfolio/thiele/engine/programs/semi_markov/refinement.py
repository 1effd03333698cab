"""Halves each lane's mesh until its results agree with those of the mesh before, or plainly will not."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from thiele.engine.programs.continuous.schedule import TINY, magnitude
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.semi_markov.backward import Backward
from thiele.engine.programs.semi_markov.cohorts import OWN, Cohorts
from thiele.engine.programs.semi_markov.forward import Forward
from thiele.engine.programs.semi_markov.mesh import MOST_INTERVALS, Mesh
from thiele.engine.programs.semi_markov.records import Records
from thiele.engine.programs.semi_markov.stay import Trouble
from thiele_kernels.compiler.graph import Node, largest

_MOST_PARTS = 128
# The gap between two meshes exceeds the finer one's error as long as halving at least halves that.
_MOST_GAP = 0.5  # of the tolerance
_PIECE_ERROR = 0.1  # of the tolerance, on the coarsest mesh
_LEAST_GAIN = 8  # that a halving is hoped to bring, however little the last one did


def emit(
    policy: Policy,
    streams: Sequence[Stream],
    rows: ProjectionRows | None,
    variance: bool,
    held: Policy | None,
) -> tuple[PresentValues, Callable[[ProjectionRows], PresentValues]]:
    """Also gives a way to write the same payments in other rows."""
    builder, graph = policy.builder, policy.graph
    mesh, records = Mesh.emit(policy, streams, rows, held), Records.declare(rows, streams) if rows else None
    trouble = Trouble(builder.variable(math.nan), builder.variable(), builder.variable())
    reserves = rows.layout.reserves if rows else None
    allowance = (graph.lift(_PIECE_ERROR * policy.basis.tolerance) / (mesh.parts * mesh.parts)).max(1e-15)

    # A state that pays nothing is followed too if it has exits, whose faults must show.
    paying = policy.worth_following(streams)
    reached = [state for state in policy.diagram.states if policy.reaches([state]).value != 0]
    states = {
        state: Cohorts.of(policy, state, streams, reserves == "by state", allowance, trouble)
        for state in reached
        if rows or state in paying or policy.diagram.exits(state)
    }
    valued = policy.worth_following([stream for stream in streams if stream.sign])
    held_passes = None
    if held:
        held_states = {}
        for state in valued:
            cohorts = Cohorts.of(held, state, held.reserved, False, allowance, trouble)
            states[state], held_states[state] = states[state].beside(cohorts)
        held_passes = _passes_of_reserves_held(held, mesh, held_states, records, trouble)
    present = {stream: builder.variable() for stream in streams}
    forward = Forward(policy, mesh, states, records, trouble, present, builder.variable())
    backward = Backward(
        policy,
        mesh,
        {state: states[state] for state in valued},
        records if reserves else None,
        trouble,
        ["reserve", "variance"] if variance else ["reserve"],
        *(builder.variable() for _ in range(3)),
    )

    is_exact = _Refinement(forward, backward, bool(variance or reserves), held_passes).emit()
    fault = ((is_exact | ~policy.in_term) & ~trouble.date.is_defined()).pick(0, math.nan)
    found = PresentValues(
        present,
        fault,
        variance=backward.variance,
        reserves={state: states[state].read(OWN, "reserve")[0] for state in valued if variance},
        stuck=trouble.date,
        stuck_clock=trouble.clock,
    )

    def write_payments(into: ProjectionRows) -> PresentValues:
        assert records is not None
        records.write_payments(into)
        return found

    if records:
        records.write_states(list(states), valued, held)
        records.write_payments(records.rows)
    return found, write_payments


def _passes_of_reserves_held(
    held: Policy, mesh: Mesh, states: dict[int, Cohorts], records: Records | None, trouble: Trouble
) -> tuple[Forward, Backward]:
    """The forward pass lays out the cohorts."""
    variable = held.builder.variable
    forward = Forward(held, mesh, states, None, trouble, {s: variable() for s in held.reserved}, variable())
    return forward, Backward(
        held, mesh, states, records, trouble, ["reserve"], *(variable() for _ in range(3))
    )


@dataclass(frozen=True, slots=True)
class _Refinement:
    """While others refine their meshes, a lane that has finished goes over its own again, to the bit."""

    forward: Forward
    backward: Backward
    has_backward: bool
    held: tuple[Forward, Backward] | None

    def emit(self) -> Node:
        """Returns whether the tolerance was reached."""
        forward, mesh, trouble = self.forward, self.forward.mesh, self.forward.trouble
        builder, graph = forward.policy.builder, forward.policy.graph
        results = [*forward.present.values(), self.backward.variance]
        before = {result: builder.variable() for result in results}
        is_going, is_exact = builder.variable(mesh.last >= 0), builder.variable()
        last_excess = builder.variable(math.inf)
        with builder.loop(is_going):
            builder.assign({trouble.is_inexact: 0})
            forward.emit()
            if self.held:
                self.held[0].emit()
            if self.has_backward:
                self.backward.emit(self.held[1] if self.held else None)
            excess = builder.variable((mesh.parts > 1).pick(self._excess(before), math.inf))
            has_agreed = (excess <= 1).otherwise(0) & ~trouble.is_inexact
            is_sound = ~trouble.date.is_defined() & graph.sum(results).apply("multiply", 0).is_defined()
            goes_on = is_going & ~has_agreed & is_sound & self._has_hope(excess, last_excess)
            changes = {old: result for result, old in before.items()}
            changes |= {is_exact: is_going.pick(has_agreed, is_exact), is_going: goes_on, last_excess: excess}
            builder.assign(changes | {mesh.parts: goes_on.pick(mesh.parts * 2, mesh.parts)})
        return is_exact

    def _excess(self, before: dict[Node, Node]) -> Node:
        """The largest gap from the mesh before, over what it may be."""
        present, backward = self.forward.present, self.backward

        def size(streams: Iterable[Stream]) -> Node:
            return magnitude([backward.variance.graph.zero, *(present[stream] for stream in streams)])

        gaps = [self.forward.gap]
        for stream, value in present.items():
            gaps.append(abs(value - before[value]) / size(s for s in present if s.scale == stream.scale))
        reserved, tolerance = size(s for s in present if s.sign), self.forward.policy.basis.tolerance
        gaps.append(backward.gap / reserved.max(backward.size))
        if self.held:
            gaps.append(self.held[1].gap / reserved.max(self.held[1].size))
        spread = abs(backward.variance).apply("sqrt").max(reserved * 0.01)
        gaps.append(
            abs(backward.variance - before[backward.variance]) / spread.fma(spread.max(reserved), TINY)
        )
        return largest(gaps) / (_MOST_GAP * tolerance)

    def _has_hope(self, excess: Node, last_excess: Node) -> Node:
        """Each halving takes four times as long, so a lane gives up as soon as the rest would not do."""
        mesh, graph = self.forward.mesh, excess.graph
        room = (graph.lift(MOST_INTERVALS) / mesh.coarse).min(_MOST_PARTS) / mesh.parts
        halvings = (room.apply("log") * (1 / math.log(2)) + 1e-9).floor()
        gain = (last_excess / excess).max(_LEAST_GAIN)
        is_in_reach = (mesh.parts < 8) | (excess <= gain.apply("power", halvings)).otherwise(0)
        return ((halvings >= 1) & is_in_reach).otherwise(0)
