"""What the forward and the backward pass over a continuous product share: how they go from stop to stop."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.continuous.interval import HAIR, Interval, Point
from thiele.engine.passes.continuous.rk4 import Stepper
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.sheet import Sheet

TINY = 1e-300
_FAINT = 1e-26


def magnitude(values: Sequence[Node]) -> Node:
    return reduce(Node.max, map(abs, values)) + TINY


class Sweep:
    """Goes from stop to stop. At each it settles what falls due, and between them it integrates."""

    def __init__(
        self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, direction: int
    ) -> None:
        self.contract, self.graph, self.asm = contract, contract.graph, contract.asm
        self.streams, self.sheet, self.direction = streams, sheet, direction
        start = contract.entered if direction > 0 else contract.end
        self.probe = self.asm.variable(start - direction * HAIR, slow=True)
        self.previous = self.asm.variable()
        self.interval = Interval(contract, streams, sheet, self.probe, direction)
        self.stepper = Stepper(contract, start, direction, self.interval.is_rough, self.interval.is_gentle)
        self.circling = self.asm.variable()

    def is_new(self, date: Node) -> Node:
        """Whether the probe passed this date at the present stop."""
        return self.contract.in_term & ((date - self.previous) * self.direction > 0)

    def pace(self, point: Callable[[int], Point], states: Iterable[int]) -> Node:
        """The fastest of the states' exits and the formulas' exponentials, at either end of a step."""
        graph, ends = self.graph, (point(0), point(2 << self.stepper.halvings))
        paces = [graph.sum(end.mu[k] for k in self.contract.exits(state)) for state in states for end in ends]
        for formula, (first, slope) in ends[0].exponentials.items():
            last, _ = ends[1].exponentials[formula]
            # An exponential times a line is a hump, which a long step could jump over.
            if slope.value is None or abs(slope.value) > 1 / 12:
                matters = (first.max(last) > _FAINT) & (first.min(last) < 1 / _FAINT)
                paces.append(matters.apply("defined").pick(matters * abs(slope) * 3))
        return reduce(Node.max, paces, graph.zero)

    def sweep(
        self, settle: Callable[[], None], attempt: Callable[[Node, Callable[[int], Point]], None]
    ) -> None:
        asm, stepper, interval = self.asm, self.stepper, self.interval
        is_going = asm.variable(self.contract.in_term)
        with asm.when(is_going & ~stepper.failed, again=True):
            with asm.when(stepper.arrived):
                ahead = stepper.arrived.pick(stepper.date + self.direction * HAIR, self.probe)
                asm.assign({self.previous: self.probe, self.probe: ahead})
                asm.refresh()
                settle()
                asm.assign(
                    {
                        is_going: interval.is_live,
                        self.circling: self.circling + interval.circling(),
                        stepper.arrived: 0,
                    }
                )
            with asm.when(is_going & ~stepper.failed):
                months = stepper.next_size(interval.stop) * self.direction
                attempt(months * (1 / 12), interval.points(stepper.date, months, 2 << stepper.halvings))
