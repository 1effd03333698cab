"""Reads formulas at an instant.

Given an anchor, whatever stays constant between jumps is read there instead, and the readings say for how
long that holds. They are all made at once, so none can be used without its jumps.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import NamedTuple

from thiele.engine.formulas.placeholders import (
    COHORT_CLOCK,
    MONTHS,
    RESERVE,
    RUNNING,
    SPAN,
    STEP_LENGTH,
    TIME,
    running,
)
from thiele.engine.programs.discrete.recorded_reserves import reserve_at
from thiele.engine.programs.jumps import Jump, Line, jumps_of
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.recorded import RecordedReserve, account_at
from thiele.engine.programs.reserve_curves import Curve, between_stops, on_date
from thiele.engine.programs.running_values import running_value, time_scale
from thiele.engine.programs.spans import Span
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import SIMULATION, VARIABLE, Node, Operand, postorder
from thiele_kernels.compiler.operations import OPERATIONS

_MOST_GROWTH = 300  # of an exponent


class Irregularity(Flag):
    """How formulas depart from sums and products of lines and exponentials."""

    OTHER_FUNCTION = auto()  # a table by time too
    UNDATED_BEND = auto()  # a jump or a kink whose date cannot be solved for
    UNDATED_SPELL = auto()  # a comparison that could turn and turn back between two readings


class _Reading(NamedTuple):
    now: Node
    line: Line | None = None  # until the next jump, if the value is linear in time

    @property
    def is_steady(self) -> bool:
        return self.line is not None and self.line.slope.value == 0

    def plus(self, amount: Node) -> _Reading:
        return _Reading(self.now + amount, self.line and Line(self.line.then + amount, self.line.slope))


def _steady(value: Node) -> _Reading:
    return _Reading(value, Line(value, value.graph.zero))


@dataclass(frozen=True, slots=True)
class Readings:
    _readings: Mapping[Node, _Reading]
    jumps: Sequence[Jump]
    exponentials: Mapping[
        Node, tuple[Node, Node]
    ]  # of a line, while flowing: the value, and the line's slope
    irregularity: Irregularity

    def __getitem__(self, formula: Node) -> Node:
        return self._readings[formula].now if formula.depends & RUNNING else formula

    def is_steady(self, formula: Node) -> bool:
        """Whether it keeps its value until the next jump."""
        return not formula.depends & RUNNING or self._readings[formula].is_steady


@dataclass(frozen=True, slots=True)
class When:
    now: Instant
    anchor: Instant | None = None
    direction: int = 1
    ending: Operand = 0  # true where the policy year is the one that ends now
    flowing: bool = False  # inside a continuous step, where nothing is snapped to a month
    sharing: bool = False  # functions of t alone stay unanchored, as lanes of one phase share them
    # Readings so many months earlier, from which an exponential follows by one multiplication.
    after: tuple[Readings, Node] | None = None
    span: Span | None = None  # for a discrete product's rates and claims; other formulas are read at a date
    accounts: Sequence[Node] | None = None  # at the step's start, if not from their tapes
    in_arrears: bool = False  # the date belongs to the time before it, so the policy year is ending too


def read_all(policy: Policy, formulas: Iterable[Node], when: When) -> Readings:
    reader = _Reader(policy, when)
    for node in postorder(formulas, lambda part: bool(part.depends & RUNNING)):
        reader.readings[node] = reader.read(node)
    return Readings(reader.readings, reader.jumps, reader.exponentials, reader.irregularity)


def read(policy: Policy, formula: Node, now: Instant, ending: Operand = 0, in_arrears: bool = False) -> Node:
    return read_all(policy, [formula], When(now, ending=ending, in_arrears=in_arrears))[formula]


def read_today(policy: Policy, formula: Node) -> Node:
    """At the valuation date, or at issue where that is still to come."""
    return read(
        policy,
        formula,
        policy.at(policy.entered)._replace(step=policy.graph.zero),
        policy.entered.equals(policy.end),
    )


def discount_at(policy: Policy, now: Instant) -> Node:
    """A payment at t = 0 needs no rate of interest."""
    t = running(policy.graph, "t")
    readings = read_all(policy, [policy.discount, t], When(now))
    factor = readings[policy.discount]
    return (readings[t] > 0).pick(factor, 1) if policy.basis.discounting.bounds.may_be_nan else factor


def lump_sum(policy: Policy, stream: Stream, accounts: Sequence[Node] | None = None) -> tuple[Node, Node]:
    """The amount of an `at` payment, or 0 if it is not still to come, and its present value."""
    amount, start, until, at, _ = stream.schedule
    is_to_come = (at >= start.max(policy.entered - tolerances.SAME_DATE)) & (at <= until)
    is_due = policy.reaches(stream.flow.states).pick(is_to_come)
    when = When(policy.at(at), ending=at.equals(policy.end), accounts=accounts)
    paid = is_due.pick(read_all(policy, [amount], when)[amount])
    return paid, paid.weigh(discount_at(policy, policy.at(at)), 0)


@dataclass
class _Reader:
    policy: Policy
    when: When
    readings: dict[Node, _Reading] = field(default_factory=dict)
    jumps: list[Jump] = field(default_factory=list)
    exponentials: dict[Node, tuple[Node, Node]] = field(default_factory=dict)
    irregularity: Irregularity = field(default_factory=lambda: Irregularity(0))

    def read(self, node: Node) -> _Reading:
        if node.op == "running":
            return self._step_length() if node.data == STEP_LENGTH else self._running(node)
        if node.op == "account":
            return _Reading(self._account(node.data))
        if node.op == "due":
            return _Reading(self._due(self.policy.streams[node.data]))
        if node.op == "reserve":
            return _Reading(self._reserve(node))
        if node.op == "during":
            return self._during(node)
        args = [self.readings[arg] if arg.depends & RUNNING else _steady(arg) for arg in node.args]
        if node.op == "tolerant":
            return args[0].plus(self._allowance(args[0]))
        if OPERATIONS[node.op].bends == "comparison" and (scale := time_scale(node)) is not None:
            return self._compared_times(node, args[0], args[1], scale * tolerances.SAME_TIME_YEARS)
        return self._applied(node, node.op, args)

    def _running(self, node: Node) -> _Reading:
        when, graph = self.when, self.policy.graph

        def value(instant: Instant) -> Node:
            return running_value(
                self.policy, node, instant, graph.lift(when.in_arrears or when.ending), when.flowing
            )

        now = value(when.now)
        if when.anchor is None or node.data == COHORT_CLOCK:
            return _Reading(now.floor() + 1 if node.data == "policy_year" else now)
        line = Line(value(when.anchor), graph.lift(1 if node.data == MONTHS else 1 / 12))
        if node.data == "policy_year":
            return _steady(self._stair("floor", None, [line]) + 1)
        return _Reading(now, line)

    def _reserve(self, call: Node) -> Node:
        """Outside a payment, as where `explain` shows an assumption, reserve() has no value."""
        policy, when = self.policy, self.when
        if isinstance(call.data, Curve):  # a placeholder, in the pass that solves for it
            return policy.graph.leaf("reserve", call.data, VARIABLE | RESERVE)
        if not isinstance(call.data, RecordedReserve):
            return policy.graph.nan
        curve = Curve(call.data.basis, call.data.state)
        if policy.step:
            reserve = reserve_at(policy, call, when.now)
        elif when.anchor is None:
            reserve = on_date(policy, curve, when.now.date, call.data.with_advance)
        else:
            reserve, jump = between_stops(policy, curve, when.now.date, when.anchor.date, when.direction)
            self.jumps.append(jump)
            self.irregularity |= Irregularity.OTHER_FUNCTION
        # A fault at a later date spoils every reserve before it, and a diagnosis must pass over those.
        return reserve.otherwise(1) if policy.is_diagnosed else reserve

    def _account(self, number: int) -> Node:
        """For the rest of a step after a row of the projection, it is `next` over the part before the row."""
        policy, now, span = self.policy, self.when.now, self.when.span
        if self.when.accounts is not None:
            return self.when.accounts[number]
        at_start, first_lag = account_at(policy, number, now), policy.entered - now.date
        if span is None or span.lag.value == 0 or span.lag is first_lag:
            return at_start
        before = Span(first_lag.max(0), span.lag - first_lag.max(0), False)
        formula = policy.accounts[number].next
        accounts = [account_at(policy, k, now) for k in range(len(policy.accounts))]
        following = read_all(policy, [formula], When(now, span=before, accounts=accounts))[formula]
        return (before.months > tolerances.SAME_DATE).pick(following, at_start)

    def _due(self, stream: Stream) -> Node:
        policy, when, date = self.policy, self.when, self.when.now.date
        amount, start, until, at, period = stream.schedule
        if stream.flow.at is not None:
            is_due, share = date.equals(at) & (at >= start) & (at <= until), policy.graph.one
        else:
            instalments = (date - start) / period
            is_due, share = (date >= start) & (date < until), period / 12
            if period.value != policy.step or not when.now.is_step_end:
                is_due &= instalments.floor().equals(instalments)
        is_due &= (date >= policy.entered) & (policy.graph.one if when.span is None else when.span.lag <= 0)
        on_the_date = When(when.now, ending=date.equals(policy.end), accounts=when.accounts)
        return is_due.pick(read_all(policy, [amount], on_the_date)[amount] * share)

    def _step_length(self) -> _Reading:
        span = self.when.span
        if span is None or span.is_whole:
            return _steady(self.policy.graph.lift(self.policy.step / 12))
        return _Reading(span.months / 12)

    def _during(self, node: Node) -> _Reading:
        when, (a, b) = self.when, node.args
        if when.span is None:
            t = self._running(running(self.policy.graph, "t"))
            margin = 0 if when.flowing else tolerances.SAME_TIME_YEARS * (1 if when.in_arrears else -1)
            is_before = [self._applied(node, "less", [t, _steady(end + margin)]) for end in (a.max(b), a)]
            return self._applied(node, "subtract", is_before)
        if when.anchor is None or not when.span.is_whole:
            return _Reading(when.span.share(when.now, a, b))
        self.jumps += when.span.jumps(when.anchor, a, b, when.direction)
        return _steady(when.span.share(when.anchor, a, b))

    def _allowance(self, x: _Reading) -> Node:
        graph = self.policy.graph
        allowance = graph.lift(0 if x.now.bounds.is_whole else tolerances.SAME_TIME_YEARS)
        if not self.when.flowing:
            return allowance
        # Only a value that stands still can stand just below a whole number.
        return graph.zero if x.line is None else x.line.slope.equals(0).pick(allowance)

    def _compared_times(self, node: Node, a: _Reading, b: _Reading, margin: Node) -> _Reading:
        """Times that are equal on paper must compare as equal, however their twelfths were rounded."""
        if self.when.flowing:  # times that cross do so at an instant, which needs no margin
            are_parallel = a.line and b.line and a.line.slope.equals(b.line.slope)
            margin = margin.graph.zero if are_parallel is None else are_parallel.pick(margin)
        if node.op != "equal":
            return self._applied(node, node.op, [a, b.plus(-margin if node.op == "less" else margin)])
        sides = [self._applied(node, "at_most", pair) for pair in ([b.plus(-margin), a], [a, b.plus(margin)])]
        return self._applied(node, "multiply", sides)

    def _applied(self, node: Node, op: str, args: Sequence[_Reading]) -> _Reading:
        graph, operation, when = self.policy.graph, OPERATIONS[op], self.when
        varying = [k for k, arg in enumerate(args) if not arg.is_steady]
        lines = [arg.line for arg in args if arg.line is not None]
        are_lines = len(lines) == len(args)
        is_anchored = (
            bool(varying) and are_lines and not (when.sharing and node.depends & ~(SPAN | SIMULATION) == TIME)
        )
        # A rounded amount jumps so often that a discrete product gains nothing from its dates.
        is_stair = operation.bends == "staircase" and varying == [0] and (op != "round" or when.flowing)
        if is_anchored and (is_stair or operation.bends == "comparison"):
            return _steady(self._stair(op, node.data, lines))

        now = graph.node(op, *(arg.now for arg in args), data=node.data)
        if not varying:
            return _steady(now)
        if is_anchored and when.flowing and op == "exp":
            return _Reading(self._exponential(node, now, lines[0].slope))
        group, is_kink = operation.linear_group(varying), operation.bends in ("lower", "higher")
        if not (group or is_kink or op in ("multiply", "within", "select")):
            self.irregularity |= Irregularity.OTHER_FUNCTION
        if is_anchored and is_kink:
            slope = self._slope_at_kink(op, lines)
        elif are_lines and group:
            slope = self._slope(op, lines, group)
        else:
            if operation.bends or (op == "select" and 0 in varying):
                self.irregularity |= Irregularity.UNDATED_BEND
            if op in ("less", "at_most"):
                self.irregularity |= Irregularity.UNDATED_SPELL
            return _Reading(now)
        then = graph.node(op, *(line.then for line in lines), data=node.data)
        return _steady(then) if slope.value == 0 and when.flowing else _Reading(now, Line(then, slope))

    def _slope(self, op: str, lines: Sequence[Line], group: Sequence[int]) -> Node:
        operands = [line.slope if k in group else line.then for k, line in enumerate(lines)]
        if op == "select":
            return operands[0].pick(*operands[1:])
        return operands[0] * operands[1] if op == "multiply" else self.policy.graph.node(op, *operands)

    def _slope_at_kink(self, op: str, lines: Sequence[Line]) -> Node:
        a, b = lines if len(lines) == 2 else (lines[0], Line(-lines[0].then, -lines[0].slope))
        is_first = self._stair("less", None, [a, b] if OPERATIONS[op].bends == "lower" else [b, a])
        return is_first.pick(a.slope, b.slope)

    def _stair(self, op: str, data: Hashable, lines: Sequence[Line]) -> Node:
        value = self.policy.graph.node(op, *(line.then for line in lines), data=data)
        self.jumps += jumps_of(op, value, lines, self.when.direction)
        if OPERATIONS[op].bends == "staircase":
            self.irregularity |= Irregularity.OTHER_FUNCTION
        return value

    def _exponential(self, node: Node, direct: Node, slope: Node) -> Node:
        # A value that has underflowed cannot grow back, so no step may go far enough for that to matter.
        self.jumps.append(Jump(slope.graph.lift(_MOST_GROWTH) / abs(slope), slope.graph.zero, 1))
        value = direct
        if self.when.after is not None:
            earlier, months = self.when.after
            value = earlier[node] * (slope * months).apply("exp")
        self.exponentials[node] = value, slope
        return value
