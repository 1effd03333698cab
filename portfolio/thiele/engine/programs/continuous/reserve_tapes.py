"""Puts on tapes the reserves that a continuous product's amounts read. See `reserve_curves` for their form.

All the bases go backward together. A fault does not stop the pass, as no payment may read the reserve that it
spoils: the steps close in on its date, and then carry on with the other reserves.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thiele.engine.programs import reserve_curves
from thiele.engine.programs.continuous.reserve_equations import OnBasis, Points, ReserveEquations
from thiele.engine.programs.continuous.schedule import TINY, paces
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.reserve_curves import Curve
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.dense_output import QUARTERS, differences, in_quarters, interpolation_error
from thiele_kernels.markov.rk4 import Vector
from thiele_kernels.markov.step_control import ORDINARY, ROUGH, Attempt, Method, StepControl
from thiele_kernels.tolerances import PAST_STOP

_SHARE_OF_TOLERANCE = 0.25  # the passes that read the reserves add errors of their own
_NEGLIGIBLE = 1e-3  # of the largest reserve so far. The error of a smaller one is measured against this.
_SETTLED, _MOST_ROUNDS = 1e-10, 50  # in finding a fixed point


class Outcome(NamedTuple):
    fault: Node  # NaN where the tolerance was not reached
    stuck: Node  # the date of that, or else the earliest at which a reserve was spoilt; NaN if neither


def emit(policies: Sequence[Policy]) -> Outcome:
    """They are one policy on several bases."""
    builder, graph, entered = policies[0].builder, policies[0].graph, policies[0].entered
    end = largest(policy.in_term.pick(policy.end, entered) for policy in policies)
    probe = builder.slow_variable(end + PAST_STOP)
    equations = ReserveEquations({policy.key: OnBasis.declare(policy, probe) for policy in policies})
    reserve_curves.write_start(builder, [Curve(p.key, s) for p in policies for s in p.diagram.states], end)
    if not (variables := list(equations.variables.values())):
        return Outcome(graph.zero, graph.nan)

    plain = ROUGH if any(basis.interval.method is ROUGH for basis in equations.bases.values()) else ORDINARY
    method = Method(2, plain.gain, 2 * plain.longest)  # a half of this step is a whole one of those
    tolerance = policies[0].basis.tolerance * _SHARE_OF_TOLERANCE
    control = StepControl.declare(builder, method, (entered, end), -1, tolerance, variables)
    row, size, spoilt_at = builder.variable(1), builder.variable(TINY), builder.variable(math.nan)
    _Pass(policies[0], equations, control, probe, row, size, spoilt_at).emit()
    fault = control.fault(dict.fromkeys(variables, size))
    return Outcome(fault, fault.is_defined().pick(spoilt_at, control.stuck()))


def _is_finite(value: Node) -> Node:
    return value.apply("multiply", 0).is_defined()


def _finite_size(value: Node) -> Node:
    return _is_finite(value).pick(abs(value))


@dataclass(frozen=True, slots=True)
class _Pass:
    policy: Policy  # on any of the bases
    equations: ReserveEquations
    control: StepControl
    # The variables.
    probe: Node
    row: Node
    size: Node  # of the largest reserve so far
    spoilt_at: Node

    def emit(self) -> None:
        """Even an expired policy has its first stop, as the basis that reads it may have a longer term."""
        builder, control, is_live = self.policy.builder, self.control, self.probe > self.policy.entered
        is_going, previous, last_stop = builder.variable(1), builder.variable(), builder.variable()
        with builder.loop(is_going & ~control.failed):
            with builder.when(control.arrived):
                builder.assign(
                    {previous: self.probe, last_stop: control.arrived.pick(control.date, last_stop)}
                )
                builder.refresh({self.probe: control.arrived.pick(control.date - PAST_STOP, self.probe)})
                self._settle(previous)
                if self.equations.has_circular_exits:
                    self._solve_certain_exits(control.arrived & is_live)
                builder.assign({is_going: is_live, control.arrived: 0})
            with builder.when(is_going & ~control.failed):
                self._try_step(is_live)
            reserve_curves.write_dates(builder, self.row, control.date, last_stop)
            is_full = is_going.pick(self.row + 1 >= reserve_curves.MOST_ROWS)
            builder.assign({self.row: self.row + 1, control.failed: control.failed | is_full})

    def _settle(self, previous: Node) -> None:
        builder, control, equations = self.policy.builder, self.control, self.equations
        for in_arrears in (False, True):
            reserves = equations.on_date(control.date)
            reserve_curves.write_stop(builder, self.row, reserves, with_advance=in_arrears)
            after = equations.with_dues(lambda date: date < previous, in_arrears)
            builder.assign(after | {self.spoilt_at: self._spoils(after).pick(control.date, self.spoilt_at)})

    def _solve_certain_exits(self, is_due: Node) -> None:
        """A step needs to start near the fixed point. Where there is none, the reserve is spoilt."""
        builder, graph, equations = self.policy.builder, self.policy.graph, self.equations
        date, bases = self.control.date, equations.bases
        points = {key: basis.interval.point(basis.interval.inside(date)) for key, basis in bases.items()}
        y = {v: v for v in equations.variables.values()}
        is_left = graph.any(test for own in bases.values() for test in own.interval.certain.is_left.values())
        is_open, rounds = builder.variable(is_due & is_left), builder.variable()
        with builder.loop(is_open):
            after, is_last = equations.settled(points, y), rounds >= _MOST_ROUNDS
            has_moved = {v: (abs(after[v] - v) > abs(v) * _SETTLED).otherwise(0) for v in y}
            after = {v: is_open.pick((is_last & has_moved[v]).pick(graph.nan, after[v]), v) for v in y}
            spoilt_at = self._spoils(after).pick(date, self.spoilt_at)
            goes_on = is_open & ~is_last & graph.any(has_moved.values())
            builder.assign(after | {self.spoilt_at: spoilt_at, is_open: goes_on, rounds: rounds + 1})

    def _spoils(self, after: Vector) -> Node:
        return self.policy.graph.any(_is_finite(v) & ~_is_finite(value) for v, value in after.items())

    def _try_step(self, is_live: Node) -> None:
        builder, control, equations = self.policy.builder, self.control, self.equations
        stop = largest([self.policy.entered, *map(_next_stop, equations.bases.values())])
        months = control.next_size(stop)
        each = {k: b.interval.points(control.date, -months, 2 * QUARTERS) for k, b in equations.bases.items()}

        def points(k: int) -> Points:
            return {key: point(k) for key, point in each.items()}

        start = equations.settled(points(0), {v: v for v in equations.variables.values()})
        path, gaps = in_quarters(start, months * (-1 / 12), points, equations.slope)
        path = [equations.settled(points(2 * k), y) for k, y in enumerate(path)]
        quarters = [
            equations.in_money(y, lambda key, k=k: each[key](2 * k).discount)  # type: ignore[misc]
            for k, y in enumerate(path)
        ]
        curves = {curve: differences([own[curve] for own in quarters]) for curve in equations.variables}

        after, last = path[-1], points(2 * QUARTERS)
        again, scales = equations.passed_through(last, after), self._scales(last, after)
        # These two errors do not add up from step to step, so each step may have the whole tolerance.
        allowance = control.share(months) * control.method.gain
        for curve, v in equations.variables.items():
            misfit = interpolation_error(curves[curve]) * last[curve.basis].discount
            gap = gaps[v].max((misfit.otherwise(0) + abs(again[v] - after[v])) * allowance)
            gaps[v] = _is_finite(gap).pick(gap, (_is_finite(v) & (months > PAST_STOP)).pick(math.inf))
        attempt = Attempt(
            after, gaps, [(scale, [v]) for v, scale in scales.items()], self._pace(points(0), last)
        )

        changes = control.changes(stop, is_live, attempt)
        is_taken = changes[control.date] < control.date
        changes[self.size] = is_taken.pick(largest([self.size, *scales.values()]), self.size)
        changes[self.spoilt_at] = (is_taken & self._spoils(after)).pick(changes[control.date], self.spoilt_at)
        reserve_curves.write_step(builder, self.row, curves)
        builder.assign(changes)

    def _scales(self, last: Points, after: Vector) -> Mapping[Node, Node]:
        """A reserve may be nearly 0 because large payments cancel."""
        flows = self.equations.gross_flows(last, after, (self.control.span / 12).min(1))
        floor = self.size.fma(_NEGLIGIBLE, TINY)
        return {v: _finite_size(value).max(_finite_size(flows[v])).max(floor) for v, value in after.items()}

    def _pace(self, first: Points, last: Points) -> Node:
        found = [self.policy.graph.zero]
        for key, basis in self.equations.bases.items():
            own = paces(basis.policy, first[key], last[key], basis.reserves)
            found += (basis.is_in_term.pick(_finite_size(pace)) for pace in own)
        return largest(found)


def _next_stop(basis: OnBasis) -> Node:
    return basis.is_in_term.pick(basis.interval.stop, basis.policy.end)
