"""The size of RK4's steps, which each lane chooses for itself.

excess = error / (tolerance * the step's share of the whole way)
next size = size * 0.9 / excess^(1/4), and the step is taken if excess <= 1
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thiele_kernels import tolerances
from thiele_kernels.compiler.bounds import TRUTH
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.rk4 import Vector

MOST_TRIES = 200_000
_FIRST = 48  # months
_DISTRUST = 30  # beside a pole, the gap between two results understates their error
_MOST_EXITS = 2  # a step's length times an intensity. Beyond it, two wrong results can agree by chance.


class Method(NamedTuple):
    halvings: int
    gain: int  # the gap between the two best results, over the error of the better
    longest: int  # months


# At a jump or kink the halves are no better than the whole step, and a long step could miss one.
ROUGH = Method(1, 1, 3)
ORDINARY = Method(1, 15, 12)
# With no narrow feature to miss and few stops, long steps that are halved twice cost the least.
SMOOTH = Method(2, 31, 96)


class Attempt(NamedTuple):
    after: Vector
    gaps: Vector
    scales: Sequence[tuple[Node, Sequence[Node]]]  # what the gaps of some variables must be small against
    pace: Node  # the fastest that anything changes in the step, as an intensity


@dataclass(frozen=True, slots=True)
class StepControl:
    """Variables that move `date` to a stop. `arrived` turns true there, and `failed` where it cannot."""

    method: Method
    direction: int
    tolerance: float
    span: Node  # the months of the whole way
    date: Node
    arrived: Node
    failed: Node
    size: Node
    tries: Node
    doubted: Node  # the date of the last step that was taken with too large an error
    doubts: Mapping[Node, Node]  # for some variables, the sum of such errors

    @staticmethod
    def declare(
        builder: ProgramBuilder,
        method: Method,
        way: tuple[Node, Node],
        direction: int,
        tolerance: float,
        watched: Sequence[Node],
    ) -> "StepControl":
        """`way` has the earlier and the later date."""
        start = way[direction < 0]
        return StepControl(
            method,
            direction,
            tolerance,
            span=way[1] - way[0],
            date=builder.variable(start),
            arrived=builder.variable(1, TRUTH._replace(may_be_nan=True)),
            failed=builder.variable(0, TRUTH._replace(may_be_nan=True)),
            size=builder.variable(min(method.longest, _FIRST)),
            tries=builder.variable(),
            doubted=builder.variable(start),
            doubts={variable: builder.variable() for variable in watched},
        )

    def next_size(self, stop: Node) -> Node:
        """In months. Equal steps to the stop, so that none is wasted on a remnant."""
        left = (stop - self.date) * self.direction
        return left / (left / self.size).ceil().max(1)

    def changes(self, stop: Node, is_live: Node, attempt: Attempt) -> dict[Node, Node]:
        """Accept the attempt in the lanes where its error is small enough, and resize the step."""
        graph, size = stop.graph, self.next_size(stop)
        excess = self._excess(size, attempt)
        is_sound, excess = excess.is_defined(), excess.otherwise(math.inf)

        # A step so short is taken whatever its error, and that error is added up.
        shortest = self.date.fma(1e-3, 1e-18).min(tolerances.SAME_DATE)
        is_working, is_short = is_live & ~self.failed, size <= shortest
        is_taken = is_working & ((excess <= 1) | (is_short & is_sound))
        is_forced, is_last = is_taken & (excess > 1), size >= (stop - self.date) * self.direction
        wished = size * (graph.lift(0.9) / excess.apply("sqrt").apply("sqrt")).min(4).max(0.2)
        wished = (is_taken & is_last).pick(wished.max(self.size), wished)
        gives_up = (is_short & ~is_sound) | (self.tries >= MOST_TRIES)
        return {
            **{
                doubt: is_forced.weigh(attempt.gaps[v] * _DISTRUST, doubt) for v, doubt in self.doubts.items()
            },
            **{variable: is_taken.pick(value, variable) for variable, value in attempt.after.items()},
            self.failed: self.failed | (is_working & gives_up),
            self.doubted: is_forced.pick(self.date, self.doubted),
            self.arrived: is_taken & is_last,
            self.date: is_taken.pick(is_last.pick(stop, size.fma(self.direction, self.date)), self.date),
            self.size: is_working.pick(wished.max(shortest).min(self.method.longest), self.size),
            self.tries: self.tries + is_working,
        }

    def share(self, size: Node) -> Node:
        """Of the tolerance, that a step may use. Tiny ones get more, or a pole could never be neared."""
        return (size / self.span).max(1e-3)

    def _excess(self, size: Node, attempt: Attempt) -> Node:
        errors = [largest(attempt.gaps[v] for v in variables) / scale for scale, variables in attempt.scales]
        excess = largest([size.graph.zero, *errors]) / (
            self.share(size) * (self.method.gain * self.tolerance)
        )
        haste = size * attempt.pace * (1 / (12 * _MOST_EXITS))
        return excess.max((haste * haste) * (haste * haste))

    def stuck(self) -> Node:
        """Where the trouble lies, if there is a fault."""
        return self.failed.pick(self.date, self.doubted)

    def fault(self, scales: Mapping[Node, Node]) -> Node:
        """NaN where the pass failed, or where the steps taken in doubt add up to more than the tolerance."""
        graph = self.date.graph
        is_poor = graph.any(doubt > scales[v] * (self.tolerance / 2) for v, doubt in self.doubts.items())
        return (self.failed | is_poor).pick(graph.nan)
