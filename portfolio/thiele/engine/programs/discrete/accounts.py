"""Carries a product's accounts from step to step, onto tapes that formulas read.

The forward pass does so as it goes, unless a pass before it needs them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from thiele.engine.formulas.accounts import numbered_account
from thiele.engine.formulas.basis import Basis
from thiele.engine.programs.discrete.schedule import first_whole_step, part_step, steps_to_jump
from thiele.engine.programs.discrete.step import Step, step_count
from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.readings import When, read_all
from thiele.engine.programs.recorded import account_at, account_tape
from thiele_kernels.compiler.builder import COUNTER_BOUNDS, ProgramBuilder
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.routine import Routine


class WholeSteps(NamedTuple):
    """What carries the accounts through the counter's step."""

    following: Sequence[Node]  # their values at its end
    jumps: Sequence[Jump]
    checks: Sequence[Node]  # of those values, the ones whose fault might be gone by the term

    @staticmethod
    def of(policy: Policy, step: Step) -> "WholeSteps":
        when = When(step.start, step.anchor, sharing=True, span=step.span())
        following, jumps = _advanced(policy, step, when)
        checks = [value for number, value in enumerate(following) if not _never_recovers(policy, number)]
        return WholeSteps(following, jumps, checks)


def openings(policy: Policy) -> list[Node]:
    return [account.opening for account in policy.accounts]


def record(policy: Policy, row: Node, values: Sequence[Node]) -> None:
    """Row k has the accounts at the start of step k."""
    # All are worked out first, since a write makes the program read its tapes again.
    cells = [policy.builder.variable() for _ in values]
    policy.builder.assign(dict(zip(cells, values, strict=True)))
    for number, cell in enumerate(cells):
        policy.builder.write(account_tape(number), row, cell)


def begin(policy: Policy) -> Node:
    """Takes any part step, and records the accounts for the block's first whole step.

    Until `end`, row 0 has them as they are after the part step. The result is their sum, to show a fault.
    """
    builder, values = policy.builder, [policy.builder.variable(value) for value in openings(policy)]
    if policy.may_begin_inside_a_step:
        with part_step(policy, ()) as (step, since):
            following, _ = _advanced(policy, step, When(step.start, span=step.span(since)))
            builder.assign(dict(zip(values, following, strict=True)))
            record(policy, policy.graph.one, values)
    builder.set_counter(first_whole_step(policy), 1)
    record(policy, builder.counter, values)
    return policy.graph.sum([*openings(policy), *values])


def end(policy: Policy, fault: Node) -> None:
    """Adds the last values to the variable `fault`."""
    builder, numbers = policy.builder, range(len(policy.accounts))
    last = [builder.read(account_tape(number), builder.counter) for number in numbers]
    builder.assign({fault: policy.graph.sum([fault, *last])})
    record(policy, policy.graph.zero, openings(policy))


def emit(policy: Policy) -> Node:
    """A pass for the accounts alone. The result is not finite if one of them ever was not."""
    builder, counter = policy.builder, policy.builder.counter
    fault, anchor = builder.variable(begin(policy)), builder.slow_variable(0, COUNTER_BOUNDS)
    step = Step(policy, (), counter, anchor)
    following, jumps, checks = WholeSteps.of(policy, step)
    steps = steps_to_jump(policy, [*step.window_jumps, *jumps])
    with builder.loop(counter < step_count(policy)):
        builder.refresh({anchor: counter})
        with builder.repeat(step.is_unfinished.pick(steps, math.inf), 1):
            builder.assign({fault: policy.graph.sum([fault, *checks])})
            record(policy, counter + 1, following)
    end(policy, fault)
    return fault


def _advanced(policy: Policy, step: Step, when: When) -> tuple[list[Node], Sequence[Jump]]:
    readings = read_all(policy, [account.next for account in policy.accounts], when)
    following = [
        step.is_live.pick(readings[account.next], account_at(policy, number, step.start))
        for number, account in enumerate(policy.accounts)
    ]
    return following, readings.jumps


def _never_recovers(policy: Policy, number: int) -> bool:
    """Whether an account that is not finite stays so, since it is only added to and multiplied."""
    formula, kept = policy.accounts[number].next, {numbered_account(policy.graph, number)}
    for node in postorder([formula]):
        operands = node.args if node.op in ("add", "subtract", "multiply") else node.args[:1]
        if node.op in ("add", "subtract", "multiply", "quotient") and not kept.isdisjoint(operands):
            kept.add(node)
    return formula in kept


def projected(basis: Basis, months: int) -> Routine:
    """By its number, each account so many months on: as a row of the projection on that date has it."""
    policy = Policy(ProgramBuilder(), basis)
    emit(policy)
    date = (policy.begin + months).max(policy.entered)
    step = Step(policy, (), (date / policy.step).floor() - (policy.begin / policy.step).floor())
    wanted = [numbered_account(policy.graph, number) for number in range(len(policy.accounts))]
    readings = read_all(policy, wanted, When(step.start, span=step.span(policy.at(date))))
    return policy.builder.finish({k: (date <= policy.end).pick(readings[a]) for k, a in enumerate(wanted)})
