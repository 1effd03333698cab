"""Classical Runge-Kutta with step doubling, where each lane has its own date and step size."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import TypeVar

from thiele.engine.compiler.graph import Node, Operand
from thiele.engine.passes.contract import Contract

Point = TypeVar("Point")
Vector = Mapping[Node, Node]  # from a variable, to its value or to its derivative a year
Slope = Callable[[Point, Vector], Vector]

SHORTEST = 1e-9  # months. A step so short is taken whatever its error, and that error is added up.
_FIRST = 48  # months
_DISTRUST = 30  # beside a pole, the gap between two results understates their error
_MOST_GAIN = 1 / 2  # of a gap over the one before it. A smaller one may be an error term changing sign.
_MOST_EXITS = 2  # a step's length times an intensity. Beyond it, two wrong results can agree by chance.
MOST_TRIES = 200_000


def _step(y: Vector, years: Node, points: Sequence[Point], slope: Slope[Point]) -> dict[Node, Node]:
    """y after one step, given the formulas' values at its start, middle and end."""
    start, middle, end = points
    half, sixth = years * 0.5, years * (1 / 6)
    k1 = slope(start, y)
    k2 = slope(middle, {v: half.fma(k1[v], y[v]) for v in y})
    k3 = slope(middle, {v: half.fma(k2[v], y[v]) for v in y})
    inner = {v: (k2[v] + k3[v]).fma(2, k1[v]) for v in y}
    k4 = slope(end, {v: years.fma(k3[v], y[v]) for v in y})
    return {v: sixth.fma(inner[v] + k4[v], y[v]) for v in y}


def extrapolated(
    y: Vector, years: Node, point: Callable[[int], Point], slope: Slope[Point], halvings: int
) -> tuple[dict[Node, Node], dict[Node, Node]]:
    """Take a step whole, in halves and so on, and combine the results by Richardson's rule.

    `point(k)` is k halves of the finest step on. Returns y, and the size of the gap between the two best
    results that the last combination had, which is 2^(3 + halvings) - 1 times the error of the better one.
    """
    results = []
    for level in range(halvings, -1, -1):
        after, span = y, 1 << (halvings - level)
        for k in range(0, 2 << halvings, 2 * span):
            after = _step(after, years * 0.5**level, [point(k + j * span) for j in range(3)], slope)
        results.append(after)
    errors: dict[Node, Node] = {}
    for order in range(4, 4 + halvings):
        gaps = [{v: fine[v] - coarse[v] for v in y} for fine, coarse in pairwise(results)]
        errors = {v: abs(gaps[0][v]).max(errors[v] * _MOST_GAIN) if errors else abs(gaps[0][v]) for v in y}
        results = [
            {v: gap[v].fma(1 / (2**order - 1), fine[v]) for v in y}
            for gap, fine in zip(gaps, results, strict=False)
        ]
    return dict(results[0]), errors


class Stepper:
    """Moves `date` towards a stop. `arrived` turns true on getting there, and `failed` where it cannot."""

    def __init__(
        self, contract: Contract, start: Node, direction: int, is_rough: bool, is_gentle: bool
    ) -> None:
        self.contract, self.direction, asm = contract, direction, contract.asm
        # At a jump or kink the halves are no better than the whole step, and a long step could miss one.
        # With no narrow feature to miss and few stops, long steps that are halved twice cost the least.
        self.halvings, self._gain, self._longest = (
            (1, 1, 3) if is_rough else (2, 31, 96) if is_gentle else (1, 15, 12)
        )
        self.date, self.arrived, self.failed = (
            asm.variable(start),
            asm.variable(contract.in_term),
            asm.variable(),
        )
        self._size, self._tries = asm.variable(min(self._longest, _FIRST)), asm.variable()
        self._doubted = asm.variable(start)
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
        pace: Node,
    ) -> None:
        """Accept `after` in the lanes where each gap is small enough for its scale, and resize the step.

        `pace` is the fastest that anything changes in the step, as an intensity.
        """
        contract, graph, asm = self.contract, self.contract.graph, self.contract.asm
        size = self.next_size(stop)
        errors = [_largest([gaps[v] for v in variables]) / scale for scale, variables in scales]
        # Each step may use its share of the tolerance. Tiny ones get more, or a pole could never be neared.
        share = (size / (contract.end - contract.entered)).max(1e-3)
        excess = _largest([graph.zero, *errors]) / (share * (self._gain * contract.basis.tolerance))
        haste = size * pace * (1 / (12 * _MOST_EXITS))
        excess = excess.max((haste * haste) * (haste * haste))
        is_sound = excess.apply("defined")
        excess = is_sound.pick(excess, math.inf)

        shortest = self.date.fma(1e-3, 1e-18).min(SHORTEST)
        is_working, is_short = is_live & ~self.failed, size <= shortest
        is_taken = is_working & ((excess <= 1) | (is_short & is_sound))
        is_last = size >= (stop - self.date) * self.direction
        wished = size * (graph.lift(0.9) / excess.apply("sqrt").apply("sqrt")).min(4).max(0.2)
        wished = (is_taken & is_last).pick(wished.max(self._size), wished)
        is_forced = is_taken & (excess > 1)
        asm.assign(
            {
                **{doubt: is_forced.weigh(gaps[v] * _DISTRUST, doubt) for v, doubt in self._doubts.items()},
                **{variable: is_taken.pick(value, variable) for variable, value in after.items()},
                self.failed: self.failed
                | (is_working & ((is_short & ~is_sound) | (self._tries >= MOST_TRIES))),
                self._doubted: is_forced.pick(self.date, self._doubted),
                self.arrived: is_taken & is_last,
                self.date: is_taken.pick(is_last.pick(stop, size.fma(self.direction, self.date)), self.date),
                self._size: is_working.pick(wished.max(shortest).min(self._longest), self._size),
                self._tries: self._tries + is_working,
            }
        )

    def stuck(self) -> Node:
        """Where the trouble lies, if there is a fault."""
        return self.failed.pick(self.date, self._doubted)

    def fault(self, scales: Mapping[Node, Operand]) -> Node:
        """NaN where the pass failed, or where the steps taken in doubt add up to more than the tolerance."""
        graph, tolerance = self.contract.graph, self.contract.basis.tolerance
        is_poor = graph.any(
            doubt > graph.lift(scales[v]) * (tolerance / 2) for v, doubt in self._doubts.items()
        )
        return (self.failed | is_poor).pick(graph.nan)


def _largest(values: Sequence[Node]) -> Node:
    return reduce(Node.max, values)
