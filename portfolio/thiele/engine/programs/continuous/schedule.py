"""How the forward and the backward pass over a continuous product go from stop to stop."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from thiele.engine.programs.continuous.interval import Interval, Point
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.step_control import Attempt, StepControl
from thiele_kernels.tolerances import PAST_STOP

TINY = 1e-300
_FAINT = 1e-26

Points = Callable[[int], Point]


def magnitude(values: Iterable[Node]) -> Node:
    return largest(map(abs, values)) + TINY


def paces(policy: Policy, start: Point, end: Point, states: Iterable[int]) -> list[Node]:
    """Those of the states' exits and of the formulas' exponentials, at either end of a step."""
    exits = [policy.diagram.exits(state) for state in states]
    found = [policy.graph.sum(p.intensities.mu[k] for k in arrows) for arrows in exits for p in (start, end)]
    for formula, (first, slope) in start.exponentials.items():
        last, _ = end.exponentials[formula]
        # An exponential times a line is a hump, which a long step could jump over.
        matters = (abs(slope) > 1 / 12) & (first.max(last) > _FAINT) & (first.min(last) < 1 / _FAINT)
        found.append(matters.is_defined().pick(matters * abs(slope) * 3))
    return found


@dataclass(frozen=True, slots=True)
class Stops:
    """At each stop a pass settles what falls due, and between them it integrates."""

    policy: Policy
    interval: Interval
    control: StepControl
    previous: Node  # a variable: the probe before the present one
    circle_fault: Node  # a variable

    @staticmethod
    def declare(
        policy: Policy,
        streams: Sequence[Stream],
        rows: ProjectionRows | None,
        direction: int,
        watched: Sequence[Node],
    ) -> "Stops":
        builder, way = policy.builder, (policy.entered, policy.end)
        probe = builder.slow_variable(way[direction < 0] - direction * PAST_STOP)
        interval = Interval(policy, streams, rows, probe, direction)
        control = StepControl.declare(
            builder, interval.method, way, direction, policy.basis.tolerance, watched
        )
        return Stops(policy, interval, control, builder.variable(), builder.variable())

    def is_new(self, date: Node) -> Node:
        """Whether the probe passed this date at the present stop."""
        return self.policy.in_term & ((date - self.previous) * self.control.direction > 0)

    def last_point(self, point: Points) -> Point:
        return point(2 << self.control.method.halvings)

    def pace(self, point: Points, states: Iterable[int]) -> Node:
        return largest(
            [self.policy.graph.zero, *paces(self.policy, point(0), self.last_point(point), states)]
        )

    def emit(self, settle: Callable[[], None], attempt: Callable[[Node, Points], Attempt]) -> None:
        """`attempt` takes a step of so many years."""
        builder, control, interval = self.policy.builder, self.control, self.interval
        is_going = builder.variable(self.policy.in_term)
        builder.assign({control.arrived: self.policy.in_term})
        with builder.loop(is_going & ~control.failed):
            with builder.when(control.arrived):
                builder.assign({self.previous: interval.probe})
                ahead = control.date + control.direction * PAST_STOP
                builder.refresh({interval.probe: control.arrived.pick(ahead, interval.probe)})
                settle()
                fault = self.circle_fault + interval.certain.circle_fault(builder.graph)
                builder.assign({is_going: interval.is_live, self.circle_fault: fault, control.arrived: 0})
            with builder.when(is_going & ~control.failed):
                months = control.next_size(interval.stop) * control.direction
                points = interval.points(control.date, months, 2 << control.method.halvings)
                builder.assign(
                    control.changes(interval.stop, interval.is_live, attempt(months * (1 / 12), points))
                )
