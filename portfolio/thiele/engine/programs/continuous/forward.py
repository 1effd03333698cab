"""The forward pass over a continuous product: Kolmogorov's equation, and the expected payments beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.continuous.interval import Point, is_flowing
from thiele.engine.programs.continuous.schedule import Points, Stops, magnitude
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.kolmogorov import payment_slope, probability_slopes
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.markov.rk4 import Vector, extrapolated
from thiele_kernels.markov.step_control import Attempt

_NEGLIGIBLE = 1e-10  # below this, a probability's error is measured against it instead


def emit(policy: Policy, streams: Sequence[Stream], rows: ProjectionRows | None) -> PresentValues:
    builder = policy.builder
    followed = policy.diagram.states if rows else policy.worth_following(streams)
    probability = {state: builder.variable(policy.starts_in(state)) for state in followed}
    present = {stream: builder.variable() for stream in streams}
    in_rows = [s for s in streams if rows and rows.layout.cash and s.is_projected and is_flowing(s)]
    watched = [*probability.values(), *(present[stream] for stream in filter(is_flowing, streams))]
    stops = Stops.declare(policy, streams, rows, 1, watched)
    cash, cash_rows = ({stream: builder.variable(initial) for stream in in_rows} for initial in (0, -1))
    forward = _Forward(policy, rows, stops, probability, present, cash, cash_rows, builder.variable())

    stops.emit(forward.settle, forward.attempt)
    scales = {v: scale for scale, variables in forward.money_scales({}) for v in variables}
    fault = stops.control.fault(scales | dict.fromkeys(probability.values(), policy.graph.one))
    return PresentValues(present, fault + stops.circle_fault, stuck=stops.control.stuck())


@dataclass(frozen=True, slots=True)
class _Forward:
    policy: Policy
    rows: ProjectionRows | None
    stops: Stops
    # The variables.
    probability: ByState
    present: Mapping[Stream, Node]
    cash: Mapping[Stream, Node]  # paid since the last stop
    cash_rows: Mapping[Stream, Node]  # the row that it belongs to
    unread: Node  # takes the faults of intensities that no result depends on

    def settle(self) -> None:
        self._pay_dues()
        if self.rows:
            self._write_rows(self.rows)
        if self.stops.interval.certain.is_left:
            self._drain()

    def attempt(self, years: Node, point: Points) -> Attempt:
        graph, interval = self.policy.graph, self.stops.interval
        # Each step integrates payments from 0 and without their weights, so that like ones share the work.
        totals = [(s, own[s]) for own in (self.present, self.cash) for s in interval.weights if s in own]
        y = {p: p for p in self.probability.values()}
        y |= dict.fromkeys([*(total for _, total in totals), self.unread], graph.zero)
        after, gaps = extrapolated(y, years, point, self._slope, interval.method.halvings)
        for stream, total in totals:
            after[total] = interval.weights[stream].weigh(after[total], total)
            gaps[total] = abs(interval.weights[stream]).weigh(gaps[total], 0)

        # A payment may hang on a small probability, so each is held to its own size.
        scales, valued = self.money_scales(after), self.policy.worth_following(list(self.present))
        for state, p in self.probability.items():
            scales.append((abs(p).max(abs(after[p])) + _NEGLIGIBLE if state in valued else graph.one, [p]))
        if gaps[self.unread].value is None:
            scales.append((graph.lift(1e300), [self.unread]))
        del after[self.unread]
        return Attempt(after, gaps, scales, self.stops.pace(point, self.probability))

    def money_scales(self, after: Vector) -> list[tuple[Node, list[Node]]]:
        """The largest present value so far, which is never more than the final one."""
        scales = []
        for scale in sorted({stream.scale for stream in self.present}):
            totals = {stream: total for stream, total in self.present.items() if stream.scale == scale}
            if integrated := [total for stream, total in totals.items() if is_flowing(stream)]:
                scales.append((magnitude(after.get(total, total) for total in totals.values()), integrated))
        return scales

    def _amounts(self, point: Point) -> list[tuple[Stream, Node, Node]]:
        """Each total that flows, with its stream and its amount."""
        in_rows = point.paid if self.rows and self.rows.layout.cash == "cf" else point.present
        pairs = (self.present, point.present), (self.cash, in_rows)
        return [(s, totals[s], amounts[s]) for s in point.paid for totals, amounts in pairs if s in totals]

    def _slope(self, point: Point, y: Vector) -> Vector:
        probability, intensities = {state: y[p] for state, p in self.probability.items()}, point.intensities
        changes, passing = probability_slopes(probability, intensities)
        slope = {self.probability[state]: change for state, change in changes.items()}
        for stream, total, amount in self._amounts(point):
            flow = stream.flow
            slope[total] = payment_slope(
                amount, flow.states, flow.transitions, probability, intensities, passing
            )
        arrows = zip(intensities.diagram.arrows, intensities.mu, strict=True)
        slope[self.unread] = self.policy.graph.sum(
            mu for arrow, mu in arrows if arrow.source not in probability
        )
        return slope

    def _pay_dues(self) -> None:
        policy, rows, control = self.policy, self.rows, self.stops.control
        for due in self.stops.interval.dues:
            stream, is_due = due.stream, due.exists.pick(self.stops.is_new(due.date))
            chance = policy.graph.sum(
                self.probability[s] for s in stream.flow.states if s in self.probability
            )
            policy.builder.assign(
                {self.present[stream]: is_due.weigh(chance * due.present, self.present[stream])}
            )
            if rows and rows.layout.cash and stream.is_projected:
                row = (rows.row_before if stream.flow.paid == "arrears" else rows.row_at)(policy.at(due.date))
                amount = due.paid if rows.layout.cash == "cf" else due.present
                rows.write_payments(row, is_due, [(stream, chance * amount)])
        if self.stops.interval.dues:  # stop at a faulty payment, so that a diagnosis knows its date
            is_faulty = ~policy.graph.sum(self.present.values()).is_defined()
            policy.builder.assign({control.failed: control.failed | is_faulty})

    def _write_rows(self, rows: ProjectionRows) -> None:
        interval = self.stops.interval
        rows.write_occupancy(
            interval.row, self.stops.is_new(rows.instant(interval.row).date), self.probability
        )
        for stream, cash in self.cash.items():
            rows.write_payments(self.cash_rows[stream], self.policy.in_term, [(stream, cash)])
            later = interval.claim_dates.get(stream)
            row = interval.row if later is None else rows.row_before(later)
            self.policy.builder.assign({cash: 0, self.cash_rows[stream]: row})

    def _drain(self) -> None:
        interval = self.stops.interval
        after, moved = interval.certain.drain(self.probability)
        changes = {self.probability[state]: value for state, value in after.items()}
        for stream, total, amount in self._amounts(interval.point(interval.inside(interval.probe))):
            if flows := [moved[k] for k in stream.flow.transitions if k in moved]:
                changes[total] = self.policy.graph.sum(flows).weigh(
                    interval.weights[stream].weigh(amount, 0), total
                )
        self.policy.builder.assign(changes)
