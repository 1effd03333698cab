"""Puts on tapes the reserves that amounts read, in the money of each step's start.

All the bases go backward in one loop, since each amount reads only what comes after it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from thiele.engine.programs.discrete import recorded_reserves
from thiele.engine.programs.discrete.cohort_reserves import CohortReserves
from thiele.engine.programs.discrete.schedule import first_whole_step, lump_sums
from thiele.engine.programs.discrete.spells import spells, with_same_cohorts
from thiele.engine.programs.discrete.step import Step, step_count, step_outgo
from thiele.engine.programs.policy import ClockedState, Instant, Policy, Stream
from thiele.engine.programs.readings import discount_at, lump_sum
from thiele.engine.programs.recorded import RecordedReserve
from thiele.engine.programs.reserve_calls import by_paying_state, every_part
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.markov.reserve_recursion import reserves_before


def emit(
    policies: Sequence[Policy],
    readers: Sequence[Policy],
    by_cohort: Collection[RecordedReserve],
    every: float | None,
) -> None:
    """They are one policy on several bases, so their steps have the same numbers.

    The `readers` may have longer terms. Their steps are written too, as a tape lasts from block to block.
    `by_cohort` are the calls that have a clock. Lives may enter a state `every` so many months from the
    valuation date, besides at the ends of steps.
    """
    builder, graph, counter = policies[0].builder, policies[0].graph, policies[0].builder.counter
    streams = [every_part(by_paying_state(policy, policy.reserved)) for policy in policies]
    alike = with_same_cohorts(list(zip(policies, streams, strict=True)))
    bases = [_Reserves.declare(*own, by_cohort, every) for own in zip(alike, streams, strict=True)]
    spanned = [*policies, *readers]
    first = -largest(-first_whole_step(policy) for policy in spanned)
    last = largest(map(step_count, spanned))

    builder.set_counter(last, -1)
    with builder.loop((counter >= first) & (first <= last)), builder.repeat(graph.one, -1):
        steps = [Step(basis.policy, basis.streams, counter) for basis in bases]
        for basis, step in zip(bases, steps, strict=True):
            basis.step_back(step, None)
            basis.record_whole_step(step.start, with_advance=False)
        for basis, step in zip(bases, steps, strict=True):
            basis.add_advance(step)
            basis.record_whole_step(step.start, with_advance=True)

    for basis in (basis for basis in bases if basis.policy.may_begin_inside_a_step):
        policy = basis.policy
        with builder.when(is_part := graph.any(own.has_part_step for own in spanned)):
            today = policy.at(policy.entered)._replace(step=graph.zero)
            basis.step_back(Step(policy, basis.streams, graph.zero, has_begun=policy.has_part_step), today)
            basis.record(today, is_part, with_advance=True)


@dataclass(frozen=True, slots=True)
class _Reserves:
    policy: Policy  # with its spells
    streams: Sequence[Stream]
    values: ByState  # variables, discounted to t = 0
    cohorts: CohortReserves
    clocked: Sequence[ClockedState]
    by_cohort: Sequence[RecordedReserve]

    @staticmethod
    def declare(
        policy: Policy, streams: Sequence[Stream], calls: Collection[RecordedReserve], every: float | None
    ) -> "_Reserves":
        split = spells(policy, streams)
        states = split.policy.diagram.states
        cohorts = CohortReserves.declare(split, states, every, variance=False)
        values = {state: policy.builder.variable() for state in states if not split.is_cohorts(state)}
        own = [call for call in calls if call.basis == policy.key]
        for call in own:
            for is_between, kept in cohorts.kept(call.state).items():
                recorded_reserves.write_grid(policy, call, kept.grid if kept else None, is_between)
        return _Reserves(split.policy, split.streams(streams), values, cohorts, split.clocked, own)

    def step_back(self, step: Step, since: Instant | None) -> None:
        """Without the payments at the step's start."""
        outgo = [payment for payment in step_outgo(step, since) if not payment.contingency.starting_in]
        before = reserves_before(
            {**self.values, **self.cohorts.following("reserve")}, step.matrix(since), outgo
        )
        if since is None:
            before |= self.cohorts.step_back({"reserve": before}, step.is_live)["reserve"]
        else:
            before |= self.cohorts.entering_inside(before, step.end.date - since.date, step.is_live)
        self.policy.builder.assign({v: before[state] for state, v in self.values.items()})

    def add_advance(self, step: Step) -> None:
        for contingency, (weight, factor) in step_outgo(step, None):
            self._add(contingency.starting_in, weight, factor)
        for stream in lump_sums(self.streams):
            is_due = self.policy.in_term.pick(step.start.date.equals(stream.schedule.at))
            with self.policy.builder.when(is_due.otherwise(1)):  # a fault in the date counts too
                amount = is_due.pick(lump_sum(self.policy, stream)[1] * stream.sign)
                self._add(stream.flow.states, self.policy.graph.one, amount)
        if self.clocked:
            on_entry = self.cohorts.on_entry("reserve")
            self.policy.builder.assign({self.values[state]: value for state, value in on_entry.items()})

    def _add(self, states: Sequence[int], weight: Node, factor: Node) -> None:
        variables = [self.values[state] for state in states if state in self.values]
        self.policy.builder.assign({v: weight.weigh(factor, v) for v in variables})
        self.cohorts.add(states, weight.weigh(factor, 0))

    def record_whole_step(self, now: Instant, with_advance: bool) -> None:
        self.record(now, self.policy.graph.one, with_advance)
        discount = discount_at(self.policy, now)
        for call in (call for call in self.by_cohort if call.with_advance == with_advance):
            for is_between, kept in self.cohorts.kept(call.state).items():
                if kept:
                    with self.policy.builder.when(kept.is_needed):
                        present = kept.tapes["reserve"]
                        recorded_reserves.write_step(
                            self.policy, call, kept.grid, is_between, present, discount
                        )

    def record(self, now: Instant, due: Node, with_advance: bool) -> None:
        assert now.step is not None
        builder, discount = self.policy.builder, discount_at(self.policy, now)
        entries, values = {state.own: state.entry for state in self.clocked}, {}
        for state in range(len(self.policy.basis.product.states)):
            call = RecordedReserve(self.policy.key, state, with_advance)
            values[call.tape] = self.values[entries.get(state, state)]
            if state in entries:
                values[call.own_spell_tape] = self.values[state]
        for tape, value in values.items():
            kept = self.policy.graph.zero if due.value else builder.read(tape, now.step)
            builder.write(tape, now.step, due.pick(value.equals(0).pick(0, value / discount), kept))
