"""Reads a discrete product's recorded reserves. In a state with a clock, each cohort has one at each step.

By step k there are at most k + 1 cohorts, so a tape is a triangle. Lives that entered on a row of the
projection inside a step have a tape of their own, with a finer grid.
"""

from thiele.engine.formulas.placeholders import COHORT_CLOCK
from thiele.engine.programs.discrete.cohort_loop import Grid
from thiele.engine.programs.policy import Instant, Policy
from thiele.engine.programs.recorded import RecordedReserve, most_steps, step_number
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.tolerances import SAME_TIME

_LAST, _STRIDE = range(2)  # the rows of a tape that describes a grid


def write_grid(policy: Policy, call: RecordedReserve, grid: Grid | None, is_between: bool) -> None:
    builder, graph = policy.builder, policy.graph
    builder.write(_grid(call, is_between), graph.lift(_LAST), grid.last if grid else 0)
    builder.write(_grid(call, is_between), graph.lift(_STRIDE), policy.step // grid.spacing if grid else 0)
    builder.write(_reserves(policy, call, is_between), graph.zero, 0)


def write_step(
    policy: Policy, call: RecordedReserve, grid: Grid, is_between: bool, present: Tape, discount: Node
) -> None:
    """At the counter's step. `present` has each cohort's value at t = 0."""
    builder, stride = policy.builder, policy.step // grid.spacing
    first, discount = _first_row(builder.counter) * stride, builder.variable(discount)
    with builder.rows(grid.highest.min((builder.counter + 1) * stride - 1)) as row:
        value = builder.read(present, row)
        builder.write(
            _reserves(policy, call, is_between), first + row, value.equals(0).pick(0, value / discount)
        )


def reserve_at(policy: Policy, call: Node, now: Instant) -> Node:
    """A call that has a clock has it as its first argument."""
    step = step_number(policy, now) + call.data.lead
    if not call.args:
        return policy.builder.recorded(call.data.tape, step)
    if (clock := call.args[0]).data != COHORT_CLOCK:
        return policy.builder.recorded(call.data.own_spell_tape, step)
    return _cohort_reserve(policy, call.data, step, clock.args[0] + call.data.lead * policy.step)


def _cohort_reserve(policy: Policy, call: RecordedReserve, step: Node, months: Node) -> Node:
    """Of those who have been so many months in the state at that step's start."""
    builder, found = policy.builder, {}
    steps = (months + SAME_TIME) / policy.step
    for is_between in (False, True):
        last, stride = (
            builder.recorded(_grid(call, is_between), policy.graph.lift(k)) for k in (_LAST, _STRIDE)
        )
        row = _first_row(step) * stride + (steps * stride).floor().min(last).max(0)
        found[is_between] = builder.recorded(_reserves(policy, call, is_between), row)
    is_whole = months - steps.floor() * policy.step <= SAME_TIME
    return is_whole.pick(found[False], found[True])


def _first_row(step: Node) -> Node:
    return step * (step + 1) * 0.5


def _grid(call: RecordedReserve, is_between: bool) -> Tape:
    return Tape(("grid", call.tape.name, is_between), lambda _: 2)


def _reserves(policy: Policy, call: RecordedReserve, is_between: bool) -> Tape:
    steps = most_steps(policy.step) + 1
    size = steps * (steps + 1) // 2 * (policy.step if is_between else 1)
    return Tape(("cohorts", call.tape.name, is_between), lambda _: size)
