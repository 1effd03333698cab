"""A continuous product's reserves as functions of the date, which an earlier pass has put on tapes.

Each try at a step of that pass has a row, so dates fall from row to row. A row is read only if it is the
first to reach a date, and so the rows of steps that were not taken never are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import BasisKey, Policy
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.dense_output import QUARTERS, interpolated
from thiele_kernels.tolerances import PAST_STOP

_ROW_BITS = 16
MOST_ROWS = 1 << _ROW_BITS
_CELLS = QUARTERS + 3  # in a curve's row: the step's differences, and the two reserves of a stop
_ROW_COUNT = Tape("rows of reserves", lambda _: 1)
_REACHED, _LAST_STOP = (Tape(name, lambda _: MOST_ROWS) for name in ("date reached", "last stop"))


class Curve(NamedTuple):
    """One state's reserve on one basis, in the money of each date."""

    basis: BasisKey
    state: int

    @property
    def tape(self) -> Tape:
        return Tape(("reserve", *self), lambda _: MOST_ROWS * _CELLS)


def write_start(builder: ProgramBuilder, curves: Sequence[Curve], end: Node) -> None:
    """Row 0 is for the time after the term, when every reserve is 0."""
    write_dates(builder, builder.graph.zero, end, builder.graph.lift(math.inf))
    write_step(builder, builder.graph.zero, {curve: [builder.graph.zero] for curve in curves})


def write_dates(builder: ProgramBuilder, row: Node, reached: Node, last_stop: Node) -> None:
    builder.write(_REACHED, row, reached)
    builder.write(_LAST_STOP, row, last_stop)
    builder.write(_ROW_COUNT, builder.graph.zero, row + 1)


def write_step(builder: ProgramBuilder, row: Node, differences: Mapping[Curve, Sequence[Node]]) -> None:
    for curve, own in differences.items():
        for place, value in enumerate(own):
            builder.write(curve.tape, row * _CELLS + place, value)


def write_stop(builder: ProgramBuilder, row: Node, values: Mapping[Curve, Node], with_advance: bool) -> None:
    for curve, value in values.items():
        builder.write(curve.tape, row * _CELLS + (QUARTERS + 1 + with_advance), value)


def between_stops(
    policy: Policy, curve: Curve, date: Node, anchor: Node, direction: int
) -> tuple[Node, Jump]:
    """The reserve by the step that holds the anchor, and the jump at that step's end."""
    builder = policy.builder
    row = _first_to_reach(policy, _REACHED, anchor)
    earlier = builder.recorded(_REACHED, row)
    later = (row > 0).pick(builder.recorded(_REACHED, (row - 1).max(0)), math.inf)
    share = (row > 0).pick(((later - date) / (later - earlier)).max(0).min(1))
    differences = [builder.recorded(curve.tape, row * _CELLS + place) for place in range(QUARTERS + 1)]
    return interpolated(differences, share), Jump(later if direction > 0 else earlier, anchor, direction)


def on_date(policy: Policy, curve: Curve, date: Node, with_advance: bool) -> Node:
    """Where the date is no stop, no payment falls due on it."""
    builder, row = policy.builder, _first_to_reach(policy, _LAST_STOP, date + PAST_STOP)
    is_stop = builder.recorded(_LAST_STOP, row) >= date - PAST_STOP
    at_stop = builder.recorded(curve.tape, row * _CELLS + (QUARTERS + 1 + with_advance))
    return is_stop.pick(at_stop, between_stops(policy, curve, date, date, 1)[0])


def _first_to_reach(policy: Policy, dates: Tape, date: Node) -> Node:
    """The first row whose date is no later, by bisection. Past the count are the rows of other policies."""
    builder, date = policy.builder, date.max(policy.entered).otherwise(math.inf)
    count, row = builder.recorded(_ROW_COUNT, policy.graph.zero), policy.graph.zero
    for power in reversed(range(_ROW_BITS)):
        last = row + ((1 << power) - 1)
        row = ((last < count) & (builder.recorded(dates, last) > date)).otherwise(0).fma(1 << power, row)
    return row
