"""Reads formulas at an instant, and finds where they next jump.

Lookups, floors and comparisons of anything linear in time stay constant between jumps whose dates can be
solved for. Given an anchor, a Moment reads them there, so the assembler computes them once for each jump
rather than each step, and `ahead` says for how long that holds. A continuous product ends its steps on the
same dates.
"""

import math
from collections.abc import Hashable, Iterable
from functools import reduce
from typing import NamedTuple

from thiele import limits
from thiele.engine.compiler.graph import DURATION, RUNNING, TIME, Node, Operand, cone
from thiele.engine.compiler.reasons import Place
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.rates.table import TOLERANCE

_COMPARISONS = ("less", "at_most", "equal")
_JUMPS = (*_COMPARISONS, "floor", "search", "round")
_MOST_GROWTH = 300  # of an exponent
_KINKS = ("min", "max", "abs")
_MOST_MONTHS = 24 * limits.YEARS + 1  # the greatest entry age, and the longest term


class Gap(NamedTuple):
    """(edge - x) * pace months lie between the anchor and a jump."""

    edge: Node
    x: Node
    pace: Operand


class _Reading(NamedTuple):
    now: Node
    then: Node  # at the anchor
    slope: Node | None  # a month, until the next jump; None if the value is not linear in time

    @property
    def is_steady(self) -> bool:
        return self.slope is not None and self.slope.value == 0


class Moment:
    """`ending` is true where the policy year is the one that ends now.

    `flowing` is for the inside of a continuous step, where nothing is snapped to a month. `sharing` leaves
    functions of t alone unanchored, because the memo makes them cheaper still. `after` is a moment so many
    months earlier, from which anything that grows exponentially follows by one multiplication.
    """

    def __init__(
        self,
        contract: Contract,
        now: Instant,
        anchor: Instant | None = None,
        direction: int = 1,
        *,
        ending: Operand = 0,
        flowing: bool = False,
        sharing: bool = False,
        after: "tuple[Moment, Node] | None" = None,
    ) -> None:
        self.contract, self.graph, self.now = contract, contract.graph, now
        self._anchor, self._direction, self._flowing, self._sharing = anchor, direction, flowing, sharing
        self._ending = self.graph.lift(ending)
        self._readings: dict[Node, _Reading] = {}
        self.ahead: list[Gap] = []  # in the direction of travel
        self._after = after
        self.exponentials: dict[Node, tuple[Node, Node]] = {}  # of a line: the value, and the line's slope
        self.is_gentle = True  # whether all is sums and products of lines and exponentials, with no tables
        self.may_miss_a_spell = False  # whether a comparison could turn and turn back between two points
        self.is_rough = False  # whether some jump or kink has no date that can be solved for

    def read(self, formula: Node) -> Node:
        for node in cone([formula], lambda part: bool(part.depends & RUNNING) and part not in self._readings):
            if node.op == "running":
                self._readings[node] = self._running(node)
            else:
                self._readings[node] = self._combine(node, [self._reading(arg) for arg in node.args])
        return self._reading(formula).now

    def is_steady(self, formula: Node) -> bool:
        """Whether it keeps its value until the next jump."""
        self.read(formula)
        return self._reading(formula).is_steady

    def discount(self) -> Node:
        t, interest = self.graph.leaf("running", "t", TIME), self.contract.interest
        factor = self.read((t * -interest.apply("log1p")).apply("exp"))
        return factor if self._flowing or interest.value is not None else (self.read(t) > 0).pick(factor, 1)

    def is_open(self, stream: Stream) -> Node:
        """Whether this lies in the cash flow's window, and the policy can be paid."""
        start, until = stream.schedule.start, stream.schedule.until
        inside = self.is_before(until, self.contract.reaches(self.contract.payers(stream.flow)))
        return inside if start.value == 0 else inside & self.is_from(start)

    def is_before(self, date: Node, applies: Node) -> Node:
        return self.read(self._months() < applies.pick(date - self._margin(), -math.inf))

    def is_from(self, date: Node) -> Node:
        return self.read(self._months() >= date - self._margin())

    def period_end(self, months: int) -> Instant:
        """The end of the policy's month, quarter or year."""
        return self.contract.at(
            (self.read(((self._months() + self._margin()) / months).floor()) + 1) * months
        )

    def _months(self) -> Node:
        return self.graph.leaf("running", "months", DURATION)

    def _margin(self) -> float:
        """Half a month in a discrete product, so that no jump lies exactly on a step's start."""
        return 0.5 if self.contract.step else 0

    def _reading(self, node: Node) -> _Reading:
        return self._readings[node] if node.depends & RUNNING else self._steady(node)

    def _steady(self, value: Node) -> _Reading:
        return _Reading(value, value, self.graph.zero)

    def _running(self, node: Node) -> _Reading:
        def value(instant: Instant) -> Node:
            match node.data:
                case "months":
                    return instant.date
                case "t":
                    months = instant.elapsed if self._flowing else instant.elapsed.max(0)
                case "year":
                    months = self.contract.calendar + instant.elapsed
                case "policy_year" if not self._flowing:
                    return self._whole(instant.date, instant).fma(1 / 12, 1e-8 - 2e-8 * self._ending)
                case "duration" | "policy_year":
                    months = self._whole(instant.date, instant)
                case _:
                    months = node.args[0] + instant.date
                    months = self._whole(months, instant) if self.contract.basis.has_whole_ages else months
            if self._flowing:
                return months * (1 / 12)
            is_exact = self.contract.step and node.data != "year"  # its dates are whole months already
            return (months if is_exact else months.snapped(12 * TOLERANCE)) / 12

        slope = None if self._anchor is None else self.graph.lift(1 if node.data == "months" else 1 / 12)
        reading = _Reading(value(self.now), value(self._anchor or self.now), slope)
        if node.data != "policy_year":
            return reading
        years = self._jump("floor", None, [reading]) if slope is not None else None
        return (
            _Reading(reading.now.floor() + 1, reading.then, None)
            if years is None
            else self._steady(years + 1)
        )

    @staticmethod
    def _whole(months: Node, instant: Instant) -> Node:
        """Marks a count of months that may key a derived table. It is in range while a policy is in force."""
        return (
            months.apply("months", data=_MOST_MONTHS)
            if instant.is_step_end and months.value is None
            else months
        )

    def _combine(self, node: Node, args: list[_Reading]) -> _Reading:
        op = node.op
        if op == "tolerant":
            hair = self.graph.lift(0 if args[0].now.is_whole else TOLERANCE)
            if self._flowing:  # only a value that stands still can stand a hair below a whole number
                hair = self.graph.zero if args[0].slope is None else args[0].slope.equals(0).pick(hair)
            return _Reading(args[0].now + hair, args[0].then + hair, args[0].slope)
        if op in _COMPARISONS and (scale := _time_scale(node)) is not None:
            return self._compare_times(node, args, scale * TOLERANCE)
        return self._apply(node, op, args)

    def _compare_times(self, node: Node, args: list[_Reading], hair: Node) -> _Reading:
        """Times that are equal on paper must compare as equal, however their twelfths were rounded."""
        a, b = args
        if self._flowing:  # times that cross do so at an instant, which needs no margin
            hair = (
                self.graph.zero if a.slope is None or b.slope is None else a.slope.equals(b.slope).pick(hair)
            )

        def moved(by: Node) -> _Reading:
            return _Reading(b.now + by, b.then + by, b.slope)

        if node.op != "equal":
            return self._apply(node, node.op, [a, moved(-hair if node.op == "less" else hair)])
        sides = [self._apply(node, "at_most", pair) for pair in ([moved(-hair), a], [a, moved(hair)])]
        return self._apply(node, "multiply", sides)

    def _apply(self, node: Node, op: str, args: list[_Reading]) -> _Reading:
        data = node.data
        if all(arg.is_steady for arg in args):
            return self._steady(self.graph.node(op, *(arg.now for arg in args), data=data))
        is_linear = all(arg.slope is not None for arg in args) and not (
            self._sharing and node.depends == TIME
        )
        if (
            is_linear
            and op in _JUMPS
            and (op != "round" or (self._flowing and args[1].is_steady and args[2].is_steady))
        ):
            return self._steady(self._jump(op, data, args))
        now = self.graph.node(op, *(arg.now for arg in args), data=data)
        if self._flowing and is_linear and op == "exp":
            now = self._grown(node, now, _known(args[0].slope))
            self.exponentials[node] = now, _known(args[0].slope)
            return _Reading(now, now, None)
        is_scaled = op in ("divide", "quotient") and args[1].is_steady
        self.is_gentle &= is_scaled or op in ("add", "subtract", "multiply", "within", "select", *_KINKS)
        if is_linear and op in _KINKS:
            slope: Node | None = self._kink(op, args)
        else:
            slope = _slope(op, args) if all(arg.slope is not None for arg in args) else None
            self.is_rough |= op in (*_JUMPS, *_KINKS) or (op == "select" and not args[0].is_steady)
            self.may_miss_a_spell |= op in ("less", "at_most")
        if slope is None:
            return _Reading(now, now, None)
        then = self.graph.node(op, *(arg.then for arg in args), data=data)
        return self._steady(then) if slope.value == 0 and self._flowing else _Reading(now, then, slope)

    def _grown(self, node: Node, direct: Node, slope: Node) -> Node:
        # A value that has underflowed cannot grow back, so no step may go far enough for that to matter.
        self.ahead.append(Gap(self.graph.lift(_MOST_GROWTH) / abs(slope), self.graph.zero, 1))
        if self._after is None:
            return direct
        earlier, months = self._after
        return earlier.read(node) * (slope * months).apply("exp")

    def _kink(self, op: str, args: list[_Reading]) -> Node:
        a, b = (
            args if op != "abs" else (args[0], _Reading(-args[0].now, -args[0].then, -_known(args[0].slope)))
        )
        lower, higher = (a, b) if op == "min" else (b, a)
        return self._jump("less", None, [lower, higher]).pick(_known(a.slope), _known(b.slope))

    def _jump(self, op: str, data: Hashable, args: list[_Reading]) -> Node:
        value = self.graph.node(op, *(arg.then for arg in args), data=data)
        x, slope = args[0].then, _known(args[0].slope)
        if op in _COMPARISONS:
            slope, edges = slope - _known(args[1].slope), [args[1].then]
        elif op == "round":
            half, self.is_gentle = args[2].then / args[1].then * 0.5, False
            edges = [value - half, value + half]
        else:
            self.is_gentle = False
            edges = (
                [value, value + 1]
                if op == "floor"
                else [(value + k).apply("gather", data=data) for k in (0, 1)]
            )
            if slope.value is not None:
                edges = [edges[slope.value * self._direction > 0]]
        if slope.value != 0:
            pace = self.graph.lift(self._direction) / slope
            self.ahead += [Gap(edge, x, pace) for edge in edges]
        return value


def _time_scale(comparison: Node) -> Node | None:
    """What a year counts for, if both sides are made of running values by sums, scaling, min, max and abs."""
    scales: dict[Node, Node] = {}
    for node in cone([comparison], lambda part: bool(part.depends & RUNNING)):
        timed = [scales[arg] for arg in node.args if arg in scales]
        if node.op == "running" and node.data != "months":  # the engine's own dates have their margins
            scales[node] = node.graph.one
        elif node is comparison or node.op in ("add", "subtract", *_KINKS) or isinstance(node.data, Place):
            scales[node] = reduce(Node.max, timed)
        elif node.op == "multiply" and len(timed) == 1:
            scales[node] = timed[0] * abs(next(arg for arg in node.args if arg not in scales))
        elif node.op == "quotient" and node.args[1] not in scales:
            scales[node] = timed[0] / abs(node.args[1])
        else:
            return None
    return scales[comparison]


def _known(slope: Node | None) -> Node:
    assert slope is not None
    return slope


def _slope(op: str, args: list[_Reading]) -> Node | None:
    first, last = args[0], args[-1]
    match op:
        case "add":
            return _known(first.slope) + _known(last.slope)
        case "subtract":
            return _known(first.slope) - _known(last.slope)
        case "multiply" if first.is_steady or last.is_steady:
            return first.then * _known(last.slope) + last.then * _known(first.slope)
        case "divide" | "quotient" if last.is_steady:
            return _known(first.slope) / last.then
        case "select" if first.is_steady:
            return first.then.pick(_known(args[1].slope), _known(last.slope))
    return None


def nearest(contract: Contract, gaps: Iterable[Gap]) -> Node:
    """The months to the nearest jump ahead. A fault is no jump: it shows where the value is used."""
    graph = contract.graph
    by_pace: dict[float, list[tuple[Node, Node]]] = {}
    for edge, x, pace in dict.fromkeys(gaps):
        if (known := graph.lift(pace).value) is None:
            by_pace.setdefault(1, []).append(((edge - x) * pace, graph.zero))
        else:
            by_pace.setdefault(abs(known), []).append((edge, x) if known > 0 else (x, edge))
    months = graph.lift(math.inf)
    for pace in sorted(by_pace, key=lambda pace: pace == 1):
        gap = months / pace
        for pair in by_pace[pace]:
            gap = graph.node("nearer", *pair, gap)
        months = gap * pace
    return months


def lump_sum(contract: Contract, stream: Stream) -> tuple[Node, Node]:
    """The amount of an `at` payment, or 0 if it is not still to come, and its present value."""
    amount, start, until, at, _ = stream.schedule
    moment = Moment(contract, contract.at(at), ending=at.equals(contract.end))
    is_due = contract.reaches(stream.flow.states).pick(
        (at >= start.max(contract.entered - 1e-9)) & (at <= until)
    )
    paid = is_due.pick(moment.read(amount))
    return paid, paid.weigh(moment.discount(), 0)
