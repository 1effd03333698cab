"""The forward pass over a discrete product: the matrix chain, and the discounted sums along it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.discrete.schedule import (
    each_row,
    first_whole_step,
    lump_sums,
    part_step,
    steps_to_jump,
)
from thiele.engine.programs.discrete.step import Payment, Step, first_step, step_count
from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import lump_sum
from thiele_kernels.compiler.bounds import NUMBER, TRUTH
from thiele_kernels.compiler.builder import COUNTER_BOUNDS
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.discounted_sums import (
    Amount,
    Term,
    add_expected,
    add_run,
    add_step,
    summands,
    terms,
)
from thiele_kernels.markov.matrix_chain import ByState, TransitionMatrix, advance
from thiele_kernels.tolerances import SAME_DATE


def emit(policy: Policy, streams: Sequence[Stream], rows: ProjectionRows | None) -> PresentValues:
    builder = policy.builder
    followed = policy.diagram.states if rows else policy.worth_following(streams)
    probability = {state: builder.variable(policy.starts_in(state)) for state in followed}
    present = {stream: builder.variable() for stream in streams}
    forward = _Forward(policy, streams, rows, probability, present, builder.variable())

    lumps = lump_sums(streams)
    early = [stream for stream in lumps if stream.schedule.at is not policy.end]
    forward.pay_lump_sums(early, policy.entered, policy.in_term & (policy.entered < policy.end))
    if policy.begin.value is None:
        forward.take_part_step()
    forward.run_to_term([stream for stream in early if stream.schedule.at.value != 0])
    forward.pay_lump_sums([s for s in lumps if s.schedule.at.value != 0], policy.end, policy.in_term)
    if rows:
        row = rows.row_at(end := policy.at(policy.end))
        rows.write_occupancy(row, policy.in_term & rows.is_on(row, end), probability)
    return PresentValues(present, policy.graph.sum([forward.fault, *probability.values()]))


@dataclass(frozen=True, slots=True)
class _Forward:
    policy: Policy
    streams: Sequence[Stream]
    rows: ProjectionRows | None
    # The variables.
    probability: ByState
    present: Mapping[Stream, Node]
    fault: Node

    def take_part_step(self) -> None:
        zero = self.policy.graph.zero
        with part_step(self.policy, self.streams) as (step, since):
            self._write_occupancy(step, since)
            matrix, payments = step.matrix(since), list(step.payments(since))

            def added(total: Node, payment: Payment, amount: Amount) -> Node:
                return add_expected(total, self.probability, payment.contingency.chances(matrix), amount)

            for row, alike in self._by_row(payments).items():
                self._write_payments(
                    row, step.is_live, [(p.stream, added(zero, p, self._cash(p))) for p in alike]
                )
            totals = {self.present[p.stream]: added(self.present[p.stream], p, p.present) for p in payments}
            faults = self.policy.graph.sum([self.fault, *self._checks(step, since)])
            self.policy.builder.assign({**totals, **self._advanced(matrix), self.fault: faults})

    def run_to_term(self, lumps: Sequence[Stream]) -> None:
        policy, builder, graph = self.policy, self.policy.builder, self.policy.graph
        anchor, counter = builder.slow_variable(0, COUNTER_BOUNDS), builder.counter
        # A lane keeps its own jumps, so that its sums are split alike whatever its neighbours do.
        next_jump, has_jumped = builder.variable(0, NUMBER), builder.variable(1, TRUTH)
        step = Step(policy, self.streams, counter, anchor)
        matrix, payments, checks = step.matrix(), list(step.payments()), self._checks(step)
        owed = {self.present[p.stream]: self._terms(p, matrix, p.present) for p in payments}
        sums = self._running_sums(owed.values())
        changes = add_step(sums) | self._advanced(matrix)
        changes[self.fault] = graph.sum([self.fault, *(check for check in checks if check.changes_each_step)])
        date = first_step(policy).date + anchor * policy.step
        steps = steps_to_jump(policy, [*step.jumps, *(Jump(s.schedule.at - 0.5, date, 1) for s in lumps)])

        builder.set_counter(first_whole_step(policy), 1)
        with builder.loop(counter < step_count(policy)):
            with builder.when(has_jumped if self.rows else graph.one):
                builder.refresh({anchor: counter})
                following = has_jumped.pick(step.is_unfinished.pick(anchor + steps, math.inf), next_jump)
                faults = graph.sum([self.fault, *(check for check in checks if not check.changes_each_step)])
                builder.assign({next_jump: following, self.fault: faults})
                self.pay_lump_sums(lumps, date, step.is_live & (date > policy.entered))
            if self.rows:
                self._run_to_row(self.rows, step, matrix, payments, changes, next_jump - counter)
            else:
                with builder.repeat(next_jump - anchor, 1):
                    builder.assign(changes)
            builder.assign({has_jumped: counter >= next_jump})
            with builder.when(has_jumped if self.rows else graph.one):
                ended = {summand: has_jumped.pick(total) for summand, total in sums.items()}
                settled = {total: add_run(total, payment, ended) for total, payment in owed.items()}
                builder.assign(settled | {total: has_jumped.pick(0, total) for total in sums.values()})

    def pay_lump_sums(self, lumps: Sequence[Stream], date: Node, is_live: Node) -> None:
        policy, rows = self.policy, self.rows
        for stream in lumps:
            paid, present = lump_sum(policy, stream)
            chance = policy.graph.sum(
                p for state, p in self.probability.items() if state in stream.flow.states
            )
            due = is_live.pick(policy.reaches(stream.flow.states).pick(date.equals(stream.schedule.at)))
            with policy.builder.when(due.otherwise(1)):  # a fault in the date counts too
                policy.builder.assign(
                    {self.present[stream]: due.weigh(chance * present, self.present[stream])}
                )
                if rows and rows.layout.cash and stream.is_projected:
                    amount = paid if rows.layout.cash == "cf" else present
                    rows.write_payments(rows.row_at(policy.at(date)), due, [(stream, chance * amount)])

    def _run_to_row(
        self,
        rows: ProjectionRows,
        step: Step,
        matrix: TransitionMatrix,
        payments: Sequence[Payment],
        changes: Mapping[Node, Node],
        length: Node,
    ) -> None:
        """A run ends before the next row. A step with a row inside it is a run of its own."""
        builder, zero = self.policy.builder, self.policy.graph.zero
        self._write_occupancy(step, None)
        # Rows are noted before the run, as that moves the counter.
        owed = {
            builder.snapshot(row): {p.stream: self._terms(p, matrix, self._cash(p)) for p in alike}
            for row, alike in self._by_row(payments).items()
        }
        entries = self._entries(matrix) if rows.layout.reserves == "expected" else {}
        sums = self._running_sums(
            [*(t for alike in owed.values() for t in alike.values()), *entries.values()]
        )
        to_row = rows.instant(rows.row_at(step.start) + 1).elapsed - step.start.elapsed
        with builder.repeat(length.min(to_row.fma(1 / self.policy.step, SAME_DATE).floor()), 1):
            builder.assign({v: value for v, value in changes.items() if v not in entries} | add_step(sums))
        builder.assign({p: add_run(p, entering, sums) for p, entering in entries.items()})
        for row, alike in owed.items():
            rows.write_payments(row, step.is_live, [(s, add_run(zero, t, sums)) for s, t in alike.items()])

    def _terms(self, payment: Payment, matrix: TransitionMatrix, amount: Amount) -> list[Term]:
        return terms(self.probability, payment.contingency.chances(matrix), amount)

    def _running_sums(self, payments: Iterable[Sequence[Term]]) -> dict[Amount, Node]:
        """Variables that start at 0 here."""
        return {summand: self.policy.builder.variable() for summand in summands(payments)}

    def _entries(self, matrix: TransitionMatrix) -> dict[Node, list[Term]]:
        """Into the states that only the projection needs, which are brought up to date once a run."""
        diagram, valued = self.policy.diagram, self.policy.worth_following(self.streams)
        whole = Amount(self.policy.graph.one, self.policy.graph.one)
        entries: dict[Node, list[Term]] = {}
        for (source, target), move in zip(diagram.arrows, matrix.move, strict=True):
            if target not in valued and not diagram.exits(target):
                entries.setdefault(self.probability[target], []).extend(
                    terms(self.probability, {source: move}, whole)
                )
        return entries

    def _checks(self, step: Step, since: Instant | None = None) -> list[Node]:
        """A bad rate shows in the probabilities, except in states that no result needs them for."""
        return [
            step.validity(state, since)
            for state in self.policy.diagram.states
            if state not in self.probability
        ]

    def _advanced(self, matrix: TransitionMatrix) -> dict[Node, Node]:
        return {self.probability[state]: after for state, after in advance(self.probability, matrix).items()}

    def _cash(self, payment: Payment) -> Amount:
        return payment.paid if self.rows and self.rows.layout.cash == "cf" else payment.present

    def _by_row(self, payments: Sequence[Payment]) -> dict[Node, list[Payment]]:
        """The payments that go in the projection."""
        by_row: dict[Node, list[Payment]] = {}
        if (rows := self.rows) and rows.layout.cash:
            for payment in (payment for payment in payments if payment.stream.is_projected):
                row = (rows.row_before if payment.closes else rows.row_at)(payment.when)
                by_row.setdefault(row, []).append(payment)
        return by_row

    def _write_payments(self, row: Node, due: Node, amounts: Sequence[tuple[Stream, Node]]) -> None:
        assert self.rows is not None
        self.rows.write_payments(row, due, amounts)

    def _write_occupancy(self, step: Step, since: Instant | None) -> None:
        if not (rows := self.rows):
            return
        begin = since or step.start
        with each_row(rows, step, rows.row_before(begin) + 1, rows.row_before(step.end)) as (row, due):
            is_inside = due & ~rows.is_on(row, begin)
            with self.policy.builder.when(is_at_start := due - is_inside):
                rows.write_occupancy(row, is_at_start, self.probability)
            with self.policy.builder.when(is_inside):
                part = step.matrix(since, rows.instant(row).date)
                rows.write_occupancy(row, is_inside, advance(self.probability, part))
