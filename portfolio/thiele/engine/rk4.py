"""Classical Runge-Kutta with step doubling, where each lane has its own date and step size."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TypeVar

from thiele.engine.contract import Contract
from thiele.engine.graph import Node, Operand

Point = TypeVar("Point")
Vector = Mapping[Node, Node]  # from a variable, to its value or to its derivative a year

SHORTEST = 1e-9  # months. A step so short is taken whatever its error, and that error is added up.
MOST_TRIES = 200_000


def increment(
    y: Vector, years: Node, points: Sequence[Point], slope: Callable[[Point, Vector], Vector]
) -> dict[Node, Node]:
    """The change in y over one step, given the formulas' values at its start, middle and end."""
    start, middle, end = points
    half, sixth = years * 0.5, years * (1 / 6)
    k1 = slope(start, y)
    k2 = slope(middle, {v: half.fma(k1[v], y[v]) for v in y})
    k3 = slope(middle, {v: half.fma(k2[v], y[v]) for v in y})
    k4 = slope(end, {v: years.fma(k3[v], y[v]) for v in y})
    return {v: sixth * (k2[v] + k3[v]).fma(2, k1[v] + k4[v]) for v in y}


def double_step(
    y: Vector, years: Node, points: Sequence[Point], slope: Callable[[Point, Vector], Vector]
) -> tuple[dict[Node, Node], dict[Node, Node]]:
    """y after two half steps, improved by Richardson's rule, and their gap to one whole step."""
    whole = increment(y, years, points[::2], slope)
    first = increment(y, years * 0.5, points[:3], slope)
    middle = {v: y[v] + first[v] for v in y}
    second = increment(middle, years * 0.5, points[2:], slope)
    gap = {v: (first[v] + second[v]) - whole[v] for v in y}
    return {v: middle[v] + gap[v].fma(1 / 15, second[v]) for v in y}, gap


class Stepper:
    """Moves `date` towards a stop. `arrived` turns true on getting there, and `failed` where it cannot."""

    def __init__(self, contract: Contract, start: Node, direction: int, is_rough: bool) -> None:
        self.contract, self.direction, asm = contract, direction, contract.asm
        # At a jump or kink the halves are no better than the whole step, and a long step could miss one.
        self._gain, self._longest = (1, 3) if is_rough else (15, 12)
        self.date, self.arrived, self.failed = (
            asm.variable(start),
            asm.variable(contract.in_term),
            asm.variable(),
        )
        self._size, self._tries = asm.variable(self._longest), asm.variable()
        self._doubts: dict[Node, Node] = {}

    def watch(self, variables: Sequence[Node]) -> None:
        self._doubts = {variable: self.contract.asm.variable() for variable in variables}

    def next_size(self, stop: Node) -> Node:
        """In months. Equal steps to the stop, so that none is wasted on a remnant."""
        left = (stop - self.date) * self.direction
        return left / (left / self._size).ceil().max(1)

    def take(
        self,
        stop: Node,
        is_live: Node,
        after: Vector,
        gaps: Vector,
        scales: Sequence[tuple[Node, Sequence[Node]]],
    ) -> None:
        """Accept `after` in the lanes where each gap is small enough for its scale, and resize the step."""
        contract, graph, asm = self.contract, self.contract.graph, self.contract.asm
        size = self.next_size(stop)
        errors = [_largest([abs(gaps[v]) for v in variables]) / scale for scale, variables in scales]
        # Each step may use its share of the tolerance. Tiny ones get more, or a pole could never be neared.
        share = (size / (contract.end - contract.entered)).max(1e-3)
        excess = _largest([graph.zero, *errors]) / (share * (self._gain * contract.basis.tolerance))
        is_sound = excess.apply("defined")
        excess = is_sound.pick(excess, math.inf)

        is_working, is_short = is_live & ~self.failed, size <= SHORTEST
        is_taken = is_working & ((excess <= 1) | (is_short & is_sound))
        is_last = size >= (stop - self.date) * self.direction
        wished = size * (graph.lift(0.9) / excess.apply("sqrt").apply("sqrt")).min(4).max(0.2)
        wished = (is_taken & is_last).pick(wished.max(self._size), wished)
        is_forced = is_taken & (excess > 1)
        asm.assign(
            {
                **{doubt: is_forced.weigh(abs(gaps[v]), doubt) for v, doubt in self._doubts.items()},
                **{variable: is_taken.pick(value, variable) for variable, value in after.items()},
                self.failed: self.failed
                | (is_working & ((is_short & ~is_sound) | (self._tries >= MOST_TRIES))),
                self.arrived: is_taken & is_last,
                self.date: is_taken.pick(is_last.pick(stop, size.fma(self.direction, self.date)), self.date),
                self._size: is_working.pick(wished.max(SHORTEST).min(self._longest), self._size),
                self._tries: self._tries + is_working,
            }
        )

    def fault(self, scales: Mapping[Node, Operand]) -> Node:
        """NaN where the pass failed, or where the steps taken in doubt add up to more than the tolerance."""
        graph, tolerance = self.contract.graph, self.contract.basis.tolerance
        is_poor = graph.any(
            doubt > graph.lift(scales[v]) * (tolerance / 2) for v, doubt in self._doubts.items()
        )
        return (self.failed | is_poor).pick(graph.nan)


def _largest(values: Sequence[Node]) -> Node:
    return reduce(Node.max, values)
