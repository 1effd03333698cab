"""A continuous product between two stops, where no formula jumps and no payment falls due."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from thiele.engine.formulas.placeholders import RUNNING
from thiele.engine.programs.continuous.intensities import certain_exits, has_pole, intensities, rate_formulas
from thiele.engine.programs.jumps import Jump, months_to_nearest
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import (
    Irregularity,
    Readings,
    When,
    discount_at,
    lump_sum,
    read,
    read_all,
)
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels.compiler.graph import Node, factors
from thiele_kernels.markov import step_control
from thiele_kernels.markov.kolmogorov import Intensities
from thiele_kernels.tolerances import BEFORE_POLE, INSIDE_STOP, PAST_STOP, SAME_DATE


@dataclass(frozen=True, slots=True)
class Point:
    """The formulas at one date."""

    intensities: Intensities
    # A stream pays its weight times these, a year or on each transition. The weight holds for the interval.
    paid: Mapping[Stream, Node]
    present: Mapping[Stream, Node]
    discount: Node
    exponentials: Mapping[Node, tuple[Node, Node]]


@dataclass(frozen=True, slots=True)
class Due:
    """The last payment of a stream that the probe has passed, and the jump at its next."""

    stream: Stream
    date: Node
    exists: Node
    paid: Node
    present: Node
    following: Jump


def is_flowing(stream: Stream) -> bool:
    return stream.flow.at is None and stream.flow.frequency is None


class Interval:
    """From `probe`, a slow variable just past a stop, to the next stop in the direction of travel."""

    def __init__(
        self,
        policy: Policy,
        streams: Sequence[Stream],
        rows: ProjectionRows | None,
        probe: Node,
        direction: int,
    ) -> None:
        self.policy, self.graph, self.probe, self.direction = policy, policy.graph, probe, direction
        flowing = [stream for stream in streams if is_flowing(stream)]
        self._factors = {
            s: factors(s.schedule.amount, lambda node: bool(node.depends & RUNNING)) for s in flowing
        }
        waits = {
            s: policy.period_end(PERIOD_MONTHS[s.flow.paid]) for s in flowing if s.flow.paid in PERIOD_MONTHS
        }
        self._formulas = [
            *rate_formulas(policy),
            policy.discount,
            *waits.values(),
            *map(policy.is_open, flowing),
        ]
        self._formulas += (factor for own in self._factors.values() for factor in own)

        readings = self._read(probe)
        self.claim_dates = {stream: policy.at(readings[end]) for stream, end in waits.items()}
        self.weights = {
            stream: readings[policy.is_open(stream)].pick(
                self.graph.product(readings[factor] for factor in own if readings.is_steady(factor))
            )
            for stream, own in self._factors.items()
        }
        self.dues = [
            last_due(policy, stream, probe, direction) for stream in streams if not is_flowing(stream)
        ]
        jumps = [*readings.jumps, *(due.following for due in self.dues)]
        if rows:
            self.row = _passed((probe - rows.first.date) / rows.layout.every, direction)
            jumps.append(Jump(rows.instant(self.row + direction).date, probe, direction))
        has_many_stops = rows is not None or any(stream.flow.frequency for stream in streams)
        self.method = _method(readings.irregularity, has_many_stops)

        goal, start = policy.end if direction > 0 else policy.entered, probe - direction * PAST_STOP
        self.is_live = policy.in_term & ((goal - probe) * direction > 0)
        stop = months_to_nearest(self.graph, jumps).fma(direction, probe)
        stop = stop.min(goal) if direction > 0 else stop.max(goal)
        low, high = (start, stop)[::direction]
        self.stop = has_pole(policy, self._intensities, low, high).pick(high - BEFORE_POLE, stop)
        self._low, self._high = (start, self.stop)[::direction]
        self.certain = certain_exits(policy, self._intensities, self._low, self._high, self.is_live)

    def inside(self, date: Node) -> Node:
        # At issue dates are fine enough to close in on a pole, such as a falling Weibull law has.
        return date.max(self._low + (self._low + 1e-20).min(INSIDE_STOP)).min(self._high - INSIDE_STOP)

    def point(self, date: Node) -> Point:
        return self._point(self._read(date))

    def points(self, start: Node, months: Node, gaps: int) -> Callable[[int], Point]:
        """The points that part a step evenly. Each is made when first asked for, to save registers."""
        gap = months * (1 / gaps)

        @cache
        def readings(k: int) -> Readings:
            if k == 0:
                return self._read(self.inside(start))
            date = gap.fma(k, start)
            return self._read(self.inside(date) if k == gaps else date, (readings(k - 1), gap))

        return cache(lambda k: self._point(readings(k)))

    def _read(self, date: Node, after: tuple[Readings, Node] | None = None) -> Readings:
        at = self.policy.at
        return read_all(
            self.policy,
            self._formulas,
            When(at(date), at(self.probe), self.direction, flowing=True, after=after),
        )

    def _intensities(self, date: Node) -> list[Node]:
        return intensities(self.policy, self._read(date))

    def _point(self, readings: Readings) -> Point:
        policy, mu = self.policy, []
        for (source, _), value in zip(policy.diagram.arrows, intensities(policy, readings), strict=True):
            is_gradual = ~self.certain.is_left.get(source, self.graph.zero)
            mu.append((policy.reaches([source]) & is_gradual).pick(value))
        paid, present, discount = {}, {}, readings[policy.discount]
        for stream, own in self._factors.items():
            paid[stream] = self.graph.product(readings[part] for part in own if not readings.is_steady(part))
            later = self.claim_dates.get(stream)
            present[stream] = paid[stream] * (discount if later is None else discount_at(policy, later))
        return Point(
            Intensities(policy.diagram, mu, self.certain), paid, present, discount, readings.exponentials
        )


def _passed(count: Node, direction: int) -> Node:
    return count.floor() if direction > 0 else count.ceil()


def last_due(policy: Policy, stream: Stream, probe: Node, direction: int) -> Due:
    amount, start, until, at, period = stream.schedule
    is_payable = policy.reaches(stream.flow.states).pick(until >= policy.entered - PAST_STOP)
    if stream.flow.at is not None:
        is_passed = is_payable.pick((probe - at) * direction >= 0)
        return Due(stream, at, is_passed, *lump_sum(policy, stream), Jump(at, probe, direction))
    in_arrears = stream.flow.paid == "arrears"
    margin = SAME_DATE if in_arrears else -SAME_DATE
    first = (((policy.entered + margin) - start) / period).floor().max(0 if in_arrears else -1) + 1
    last = (((until + margin) - start) / period).floor()
    number = _passed((probe - start) / period, direction)
    if direction > 0:
        number, following = number.min(last), (number + 1).max(first)
    else:
        number, following = number.max(first), (number - 1).min(last)
    is_followed = (following >= first) & (following <= last)
    jump = Jump(is_followed.pick(following.fma(period, start), math.nan), probe, direction)
    when = policy.at(number.fma(period, start))
    paid = read(policy, amount, when, in_arrears=in_arrears) * (period / 12)
    exists = is_payable.pick((number >= first) & (number <= last))
    return Due(stream, when.date, exists, paid, paid.weigh(discount_at(policy, when), 0), jump)


def _method(irregularity: Irregularity, has_many_stops: bool) -> step_control.Method:
    if Irregularity.UNDATED_BEND in irregularity:
        return step_control.ROUGH
    return step_control.ORDINARY if irregularity or has_many_stops else step_control.SMOOTH
