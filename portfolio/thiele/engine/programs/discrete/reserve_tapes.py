"""Puts on tapes the reserves that amounts read, in the money of each step's start.

All the bases go backward in one loop, since each amount reads only what comes after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from thiele.engine.programs.discrete.schedule import first_whole_step, lump_sums
from thiele.engine.programs.discrete.step import Step, step_count, step_outgo
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.readings import discount_at, lump_sum
from thiele.engine.programs.recorded import RecordedReserve
from thiele.engine.programs.reserve_calls import by_paying_state, every_part
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.markov.reserve_recursion import reserves_before


def emit(policies: Sequence[Policy], readers: Sequence[Policy]) -> None:
    """They are one policy on several bases, so their steps have the same numbers.

    The `readers` may have longer terms. Their steps are written too, as a tape lasts from block to block.
    """
    builder, graph, counter = policies[0].builder, policies[0].graph, policies[0].builder.counter
    every = [*policies, *readers]
    bases = [
        _Reserves(
            p, every_part(by_paying_state(p, p.reserved)), {s: builder.variable() for s in p.diagram.states}
        )
        for p in policies
    ]
    first = -largest(-first_whole_step(policy) for policy in every)
    last = largest(map(step_count, every))

    builder.set_counter(last, -1)
    with builder.loop((counter >= first) & (first <= last)), builder.repeat(graph.one, -1):
        steps = [Step(basis.policy, basis.streams, counter) for basis in bases]
        for basis, step in zip(bases, steps, strict=True):
            basis.step_back(step, None)
            basis.record(step.start, graph.one, with_advance=False)
        for basis, step in zip(bases, steps, strict=True):
            basis.add_advance(step)
            basis.record(step.start, graph.one, with_advance=True)

    for basis in (basis for basis in bases if basis.policy.may_begin_inside_a_step):
        policy = basis.policy
        with builder.when(is_part := graph.any(own.has_part_step for own in every)):
            today = policy.at(policy.entered)._replace(step=graph.zero)
            basis.step_back(Step(policy, basis.streams, graph.zero, has_begun=policy.has_part_step), today)
            basis.record(today, is_part, with_advance=True)


@dataclass(frozen=True, slots=True)
class _Reserves:
    policy: Policy
    streams: Sequence[Stream]
    values: ByState  # variables, discounted to t = 0

    def step_back(self, step: Step, since: Instant | None) -> None:
        """Without the payments at the step's start."""
        outgo = [payment for payment in step_outgo(step, since) if not payment.contingency.starting_in]
        before = reserves_before(self.values, step.matrix(since), outgo)
        self.policy.builder.assign({self.values[state]: value for state, value in before.items()})

    def add_advance(self, step: Step) -> None:
        builder, values = self.policy.builder, self.values
        for contingency, (weight, factor) in step_outgo(step, None):
            paid_in = contingency.starting_in
            builder.assign({values[state]: weight.weigh(factor, values[state]) for state in paid_in})
        for stream in lump_sums(self.streams):
            is_due = self.policy.in_term.pick(step.start.date.equals(stream.schedule.at))
            with builder.when(is_due.otherwise(1)):  # a fault in the date counts too
                amount = is_due.pick(lump_sum(self.policy, stream)[1] * stream.sign)
                builder.assign({values[state]: values[state] + amount for state in stream.flow.states})

    def record(self, now: Instant, due: Node, with_advance: bool) -> None:
        assert now.step is not None
        builder, discount = self.policy.builder, discount_at(self.policy, now)
        for state, value in self.values.items():
            tape = RecordedReserve(self.policy.key, state, with_advance).tape
            kept = self.policy.graph.zero if due.value else builder.read(tape, now.step)
            builder.write(tape, now.step, due.pick(value.equals(0).pick(0, value / discount), kept))
