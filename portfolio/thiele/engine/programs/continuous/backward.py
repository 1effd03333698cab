"""The backward pass over a continuous product: Thiele's equation, and Hattendorff's for the variance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from thiele.engine.programs.continuous.interval import Point, is_flowing
from thiele.engine.programs.continuous.schedule import TINY, Points, Stops, magnitude
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.rk4 import Vector, extrapolated
from thiele_kernels.markov.step_control import Attempt
from thiele_kernels.markov.thiele_equation import Moments, passed_through, slopes


def emit(
    policy: Policy,
    streams: Sequence[Stream],
    rows: ProjectionRows | None,
    variance: bool,
    forward: PresentValues,
) -> PresentValues:
    builder, graph = policy.builder, policy.graph
    reserves = {state: builder.variable() for state in policy.worth_following(streams)}
    variables = Moments(reserves, {state: builder.variable() for state in reserves if variance})
    scale = builder.variable(magnitude([graph.zero, *(forward.of[stream] for stream in streams)]))
    stops = Stops.declare(policy, streams, rows, -1, [v for own in variables for v in own.values()])
    backward, is_sound = _Backward(policy, streams, rows, stops, variables, scale), forward.fault.is_defined()

    builder.assign({stops.control.failed: ~is_sound})
    stops.emit(backward.settle, backward.attempt)
    assert forward.stuck is not None
    return PresentValues(
        forward.of,
        fault=forward.fault + stops.control.fault(backward.scales(backward.as_vector(variables), graph.one)),
        variance=graph.dot((policy.starts_in(state), w) for state, w in variables.variances.items()),
        reserves=reserves,
        stuck=is_sound.pick(stops.control.stuck(), forward.stuck),
    )


@dataclass(frozen=True, slots=True)
class _Backward:
    policy: Policy
    streams: Sequence[Stream]
    rows: ProjectionRows | None
    stops: Stops
    variables: Moments
    scale: Node  # the largest present value

    def settle(self) -> None:
        self._add_payments(in_arrears=False)
        if self.rows:
            row = self.stops.interval.row
            self.rows.write_reserves(
                row, self.stops.is_new(self.rows.instant(row).date), self.variables.reserves
            )
        self._add_payments(in_arrears=True)

    def attempt(self, years: Node, point: Points) -> Attempt:
        y = self.as_vector(self.variables)
        after, gaps = extrapolated(y, years, point, self._slope, self.stops.control.method.halvings)
        last = self.stops.last_point(point)
        scales = [(scale, [v]) for v, scale in self.scales(after, last.discount).items()]
        settled = passed_through(self._as_moments(after), last.intensities, self._claims(last))
        return Attempt(self.as_vector(settled), gaps, scales, self.stops.pace(point, self.variables.reserves))

    def scales(self, y: Vector, discount: Node) -> dict[Node, Node]:
        floor = self.scale * discount.min(1)
        scales = {v: abs(y[v]) + floor for v in self.variables.reserves.values()}
        return scales | {
            v: abs(y[v]) + (floor * floor).fma(1e-6, TINY) for v in self.variables.variances.values()
        }

    def as_vector(self, moments: Moments) -> Vector:
        pairs = zip(self.variables, moments, strict=True)
        return {variables[state]: value for variables, values in pairs for state, value in values.items()}

    def _as_moments(self, y: Vector) -> Moments:
        return Moments(*({state: y[v] for state, v in variables.items()} for variables in self.variables))

    def _add_payments(self, in_arrears: bool) -> None:
        values = dict(self.variables.reserves)
        for due in (
            due for due in self.stops.interval.dues if (due.stream.flow.paid == "arrears") == in_arrears
        ):
            amount = due.exists.pick(self.stops.is_new(due.date)).pick(due.present * due.stream.sign)
            values |= {state: values[state] + amount for state in due.stream.flow.states if state in values}
        self.policy.builder.assign({self.variables.reserves[state]: value for state, value in values.items()})

    def _outgo(self, streams: Iterable[Stream], point: Point) -> Node:
        total = self.policy.graph.zero
        for stream in filter(is_flowing, streams):
            total = (self.stops.interval.weights[stream] * stream.sign).weigh(point.present[stream], total)
        return total

    def _claims(self, point: Point) -> list[Node]:
        arrows = range(len(self.policy.rates))
        return [self._outgo((s for s in self.streams if k in s.flow.transitions), point) for k in arrows]

    def _slope(self, point: Point, y: Vector) -> Vector:
        states = self.variables.reserves
        outgo = {
            state: self._outgo((s for s in self.streams if state in s.flow.states), point) for state in states
        }
        return self.as_vector(slopes(self._as_moments(y), point.intensities, outgo, self._claims(point)))
