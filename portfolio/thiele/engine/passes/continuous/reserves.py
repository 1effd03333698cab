"""Backward: Thiele's equation gives each state's reserve as at t = 0, and Hattendorff's its variance."""

from collections.abc import Callable, Sequence

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.continuous.interval import Point, is_flowing
from thiele.engine.passes.continuous.rk4 import Vector, extrapolated
from thiele.engine.passes.continuous.sweep import TINY, Sweep
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.sheet import Sheet


class Backward(Sweep):
    def __init__(
        self,
        contract: Contract,
        streams: Sequence[Stream],
        sheet: Sheet | None,
        variance: bool,
        scale: Node,
        failed: Node,
    ) -> None:
        super().__init__(contract, streams, sheet, -1)
        self.value = {state: self.asm.variable() for state in contract.worth_following(streams)}
        self.spread = {state: self.asm.variable() for state in self.value if variance}
        self.scale = self.asm.variable(scale)
        self.y = {v: v for v in (*self.value.values(), *self.spread.values())}
        self.stepper.watch(list(self.y))
        self.asm.assign({self.stepper.failed: failed})

        self.sweep(self._settle, self._attempt)
        self.fault = self.stepper.fault(self._scales(self.y, self.graph.one))

    def _settle(self) -> None:
        self._add_payments(in_arrears=False)
        if self.sheet:
            self.sheet.reserves(
                self.interval.row, self.is_new(self.sheet.instant(self.interval.row).date), self.value
            )
        self._add_payments(in_arrears=True)

    def _add_payments(self, in_arrears: bool) -> None:
        values = dict(self.value)
        for due in (due for due in self.interval.dues if (due.stream.flow.paid == "arrears") == in_arrears):
            amount = due.exists.pick(self.is_new(due.date)).pick(due.present * due.stream.sign)
            values |= {state: values[state] + amount for state in due.stream.flow.states if state in values}
        self.asm.assign({self.value[state]: value for state, value in values.items()})

    def _outgo(self, streams: Sequence[Stream], point: Point) -> Node:
        total = self.graph.zero
        for stream in streams:
            total = (self.interval.weights[stream] * stream.sign).weigh(point.present[stream], total)
        return total

    def _outcome(self, k: int, point: Point, y: Vector) -> tuple[Node, Node]:
        """The mean and variance of all that follows from taking a transition."""
        target, zero = self.contract.product.transitions[k].target, self.graph.zero
        claims = self._outgo([stream for stream in self.streams if k in stream.flow.transitions], point)
        value = y[self.value[target]] if target in self.value else zero
        return claims + value, y[self.spread[target]] if target in self.spread else zero

    def _passed_through(self, point: Point, y: Vector) -> Vector:
        """A state that is left at once is worth what follows from leaving it."""
        interval, y = self.interval, dict(y)
        for state in (state for state in reversed(interval.passages()) if state in self.value):
            exits = [k for k in self.contract.exits(state) if k in interval.shares]
            outcomes = [(interval.shares[k], *self._outcome(k, point, y)) for k in exits]
            mean = self.graph.dot((share, value) for share, value, _ in outcomes)
            y[self.value[state]] = interval.at_once[state].pick(mean, y[self.value[state]])
            if self.spread:
                spread = self.graph.dot(
                    (share, (v - mean).fma(v - mean, more)) for share, v, more in outcomes
                )
                y[self.spread[state]] = interval.at_once[state].pick(spread, y[self.spread[state]])
        return y

    def _slope(self, point: Point, y: Vector) -> Vector:
        y, slope = self._passed_through(point, y), {}
        for state, variable in self.value.items():
            income = [s for s in filter(is_flowing, self.streams) if state in s.flow.states]
            drift, spread = -self._outgo(income, point), self.graph.zero
            for k in self.contract.exits(state):
                value, variance = self._outcome(k, point, y)
                released = y[variable] - value
                drift = point.mu[k].fma(released, drift)
                if self.spread:
                    spread = point.mu[k].fma(y[self.spread[state]] - released.fma(released, variance), spread)
            slope[variable] = drift
            if self.spread:
                slope[self.spread[state]] = spread
        return slope

    def _scales(self, y: Vector, discount: Node) -> dict[Node, Node]:
        floor = self.scale * discount.min(1)
        scales = {v: abs(y[v]) + floor for v in self.value.values()}
        return scales | {v: abs(y[v]) + (floor * floor).fma(1e-6, TINY) for v in self.spread.values()}

    def _attempt(self, years: Node, point: Callable[[int], Point]) -> None:
        after, gaps = extrapolated(self.y, years, point, self._slope, self.stepper.halvings)
        last = point(2 << self.stepper.halvings)
        scales = [(scale, [v]) for v, scale in self._scales(after, last.discount).items()]
        settled = self._passed_through(last, after)
        self.stepper.take(
            self.interval.stop, self.interval.is_live, settled, gaps, scales, self.pace(point, self.value)
        )
