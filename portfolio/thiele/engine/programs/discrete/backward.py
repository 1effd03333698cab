"""The backward pass over a discrete product: each state's reserve as at t = 0, and its variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from thiele.engine.programs.discrete.cohort_reserves import CohortReserves
from thiele.engine.programs.discrete.schedule import (
    each_row,
    first_whole_step,
    lump_sums,
    part_step,
    steps_to_jump,
)
from thiele.engine.programs.discrete.spells import spells
from thiele.engine.programs.discrete.step import Step, first_step, step_count, step_outgo
from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import lump_sum
from thiele_kernels.compiler.builder import COUNTER_BOUNDS
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.markov.reserve_recursion import reserves_before, variances_before
from thiele_kernels.tolerances import SAME_DATE


def emit(
    policy: Policy,
    whole: Sequence[Stream],
    rows: ProjectionRows | None,
    variance: bool,
    forward: PresentValues,
) -> PresentValues:
    split = spells(policy, list(forward.of), by_state=bool(rows and rows.layout.reserves == "by state"))
    policy, streams, builder = split.policy, split.streams(whole), policy.builder
    valued = policy.worth_following(streams)
    cohorts = CohortReserves.declare(
        split, valued, rows.layout.every_inside_steps if rows else None, variance
    )
    reserves = {state: builder.variable() for state in valued if not split.is_cohorts(state)}
    variances = {state: builder.variable() for state in reserves if variance}
    backward = _Backward(policy, streams, rows, reserves, variances, cohorts)
    later_lumps = [stream for stream in lump_sums(streams) if stream.schedule.at.value != 0]

    backward.run_to_first_step(later_lumps)
    if policy.may_begin_inside_a_step:
        with part_step(policy, streams) as (step, since):
            backward.add_lump_sums(later_lumps, step.end.date, step.is_live)
            backward.write_reserves(step, since)
            backward.step_back(step, since)
    if rows or policy.moves:
        backward.add_lump_sums(lump_sums(streams), policy.entered, policy.in_term)
    if rows:
        row = rows.row_at(begin := policy.at(policy.entered))
        due = policy.in_term & rows.is_on(row, begin)
        rows.write_reserves(row, due, cohorts.means(rows, row, due, reserves), own=reserves)
    return replace(
        forward,
        reserves=reserves,
        variance=policy.graph.dot((policy.starts_in(s), w) for s, w in variances.items()),
    )


@dataclass(frozen=True, slots=True)
class _Backward:
    policy: Policy
    streams: Sequence[Stream]
    rows: ProjectionRows | None
    # The variables.
    reserves: ByState
    variances: ByState
    cohorts: CohortReserves

    def run_to_first_step(self, lumps: Sequence[Stream]) -> None:
        policy, builder, rows = self.policy, self.policy.builder, self.rows
        anchor, counter = builder.slow_variable(0, COUNTER_BOUNDS), builder.counter
        step = Step(policy, self.streams, counter, anchor, -1)
        end = first_step(policy).date + (anchor + 1) * policy.step
        steps = steps_to_jump(policy, [*step.jumps, *(Jump(s.schedule.at + 0.5, end, -1) for s in lumps)])
        first, last = first_whole_step(policy), step_count(policy) - 1
        next_jump = builder.variable(math.inf)

        builder.set_counter(last, -1)
        with builder.loop((counter >= first) & (first <= last)):
            with builder.when(counter <= next_jump if rows else policy.graph.one):
                builder.refresh({anchor: counter})
                builder.assign({next_jump: step.is_live.pick(anchor - steps, (anchor > last).pick(last, -1))})
                self.add_lump_sums(lumps, end, step.is_live)
            length = counter - next_jump
            if rows:
                self.write_reserves(step, step.start)
                to_row = step.start.elapsed - rows.instant(rows.row_at(step.start)).elapsed
                length = length.min(to_row.fma(1 / policy.step, 1 + SAME_DATE).floor())
            with builder.repeat(length, -1):
                self.step_back(step, None)

    def step_back(self, step: Step, since: Instant | None) -> None:
        matrix, outgo = step.matrix(since), step_outgo(step, since)
        after = {**self.reserves, **self.cohorts.following("reserve")}
        variances_after = {**self.variances, **self.cohorts.following("variance")} if self.variances else {}
        variances = variances_before(variances_after, after, matrix, outgo)
        reserves = reserves_before(after, matrix, outgo)
        if since is None:  # there are no cohorts yet in a part step
            on_entry = self.cohorts.step_back({"reserve": reserves, "variance": variances}, step.is_live)
            reserves, variances = reserves | on_entry["reserve"], variances | on_entry["variance"]
        changes = {variable: variances[state] for state, variable in self.variances.items()}
        self.policy.builder.assign(changes | {v: reserves[state] for state, v in self.reserves.items()})

    def add_lump_sums(self, lumps: Sequence[Stream], date: Node, is_live: Node) -> None:
        policy, values = self.policy, dict(self.reserves)
        for stream in lumps:
            is_due = is_live & date.equals(stream.schedule.at)
            amount = is_due.pick(lump_sum(policy, stream)[1] * stream.sign)
            amount = policy.reaches(stream.flow.states).pick(amount)
            self.cohorts.add_lump_sum(stream, amount, is_due)
            values |= {state: values[state] + amount for state in stream.flow.states if state in values}
        policy.builder.assign({self.reserves[state]: value for state, value in values.items()})

    def write_reserves(self, step: Step, begin: Instant) -> None:
        if not (rows := self.rows):
            return
        builder = self.policy.builder
        with each_row(rows, step, rows.row_at(begin) + 1, rows.row_at(step.end)) as (row, due):
            with builder.when(is_at_end := due & rows.is_on(row, step.end)):
                means = self.cohorts.means(rows, row, is_at_end, self.reserves)
                rows.write_reserves(row, is_at_end, means, step.end, self.reserves)
            with builder.when(is_inside := due - is_at_end):
                since = rows.instant(row)
                after = {**self.reserves, **self.cohorts.following("reserve")}
                reserves = reserves_before(after, step.matrix(since), step_outgo(step, since))
                means = self.cohorts.means(rows, row, is_inside, reserves, step.end.date - since.date)
                rows.write_reserves(row, is_inside, means, own=reserves)
