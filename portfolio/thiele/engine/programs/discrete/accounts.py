"""Carries a product's accounts from step to step, onto tapes that the other passes read."""

import math
from collections.abc import Sequence

from thiele.engine.formulas.accounts import numbered_account
from thiele.engine.formulas.basis import Basis
from thiele.engine.programs.discrete.schedule import first_whole_step, part_step, steps_to_jump
from thiele.engine.programs.discrete.step import Step, step_count
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.readings import Readings, When, read_all
from thiele.engine.programs.recorded import account_tape
from thiele_kernels.compiler.builder import COUNTER_BOUNDS, ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine


def emit(policy: Policy) -> Node:
    """Returns a value that is not finite if an account ever was not."""
    builder, graph, counter = policy.builder, policy.graph, policy.builder.counter
    formulas = [account.next for account in policy.accounts]
    values = [builder.variable(account.opening) for account in policy.accounts]
    fault = builder.variable(graph.sum(values))

    def advance(step: Step, readings: Readings) -> None:
        after = [step.is_live.pick(readings[f], value) for f, value in zip(formulas, values, strict=True)]
        builder.assign({**dict(zip(values, after, strict=True)), fault: graph.sum([fault, *after])})

    def record(row: Node, recorded: Sequence[Node]) -> None:
        for number, value in enumerate(recorded):
            builder.write(account_tape(number), row, value)

    if policy.may_begin_inside_a_step:
        with part_step(policy, ()) as (step, since):
            advance(
                step, read_all(policy, formulas, When(step.start, span=step.span(since), accounts=values))
            )

    anchor = builder.slow_variable(0, COUNTER_BOUNDS)
    step = Step(policy, (), counter, anchor)
    when = When(step.start, step.anchor, sharing=True, span=step.span(), accounts=values)
    readings = read_all(policy, formulas, when)
    steps = steps_to_jump(policy, [*step.window_jumps, *readings.jumps])
    builder.set_counter(first_whole_step(policy), 1)
    with builder.loop(counter < step_count(policy)):
        builder.refresh({anchor: counter})
        with builder.repeat(step.is_unfinished.pick(steps, math.inf), 1):
            record(counter, values)
            advance(step, readings)
    record(counter, values)
    record(graph.zero, [account.opening for account in policy.accounts])
    return fault


def projected(basis: Basis, months: int) -> Routine:
    """By its number, each account so many months on: as a row of the projection on that date has it."""
    policy = Policy(ProgramBuilder(), basis)
    emit(policy)
    date = (policy.begin + months).max(policy.entered)
    step = Step(policy, (), (date / policy.step).floor() - (policy.begin / policy.step).floor())
    wanted = [numbered_account(policy.graph, number) for number in range(len(policy.accounts))]
    readings = read_all(policy, wanted, When(step.start, span=step.span(policy.at(date))))
    return policy.builder.finish({k: (date <= policy.end).pick(readings[a]) for k, a in enumerate(wanted)})
