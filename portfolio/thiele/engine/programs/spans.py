"""The step, or the part of one, that rates and claims are read for."""

from typing import NamedTuple

from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Instant
from thiele_kernels.compiler.graph import Node
from thiele_kernels.tolerances import SAME_TIME


class Span(NamedTuple):
    lag: Node  # months from the whole step's start to its own
    months: Node
    is_whole: bool

    def share(self, start: Instant, a: Node, b: Node) -> Node:
        """Of itself that lies from t = a to t = b, in the step with this start."""
        begin = start.elapsed + self.lag
        outside = (_months(a) - begin).max(0) + (begin + self.months - _months(b)).max(0)
        return (1 - outside / self.months).max(0)

    def jumps(self, start: Instant, a: Node, b: Node, direction: int) -> list[Jump]:
        """A whole step's share changes where either of its ends passes a or b."""
        edges = (_months(bound) - lead for bound in (a, b) for lead in (0, self.months))
        return [Jump(edge, start.elapsed, direction) for edge in edges]


def _months(years: Node) -> Node:
    return (years * 12).snapped(SAME_TIME)
