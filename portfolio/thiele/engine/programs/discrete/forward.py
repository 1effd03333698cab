"""The forward pass over a discrete product: the matrix chain, and the discounted sums along it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from thiele.engine.programs.discrete import accounts
from thiele.engine.programs.discrete.cohort_probabilities import CohortProbabilities
from thiele.engine.programs.discrete.schedule import (
    each_row,
    first_whole_step,
    lump_sums,
    part_step,
    steps_to_jump,
)
from thiele.engine.programs.discrete.spells import spells
from thiele.engine.programs.discrete.step import Payment, Step, first_step, step_count
from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import lump_sum
from thiele_kernels.compiler.bounds import NUMBER, TRUTH
from thiele_kernels.compiler.builder import COUNTER_BOUNDS
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.cohorts import cohort_terms, expected, with_exits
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


def emit(
    policy: Policy, whole: Sequence[Stream], rows: ProjectionRows | None, carries_accounts: bool = False
) -> PresentValues:
    """It reads the accounts from their tapes. If it `carries_accounts`, it fills those too."""
    split = spells(policy, whole)
    policy, streams, builder = split.policy, split.streams(whole), policy.builder
    followed = policy.diagram.states if rows else policy.worth_following(streams)
    cohorts = CohortProbabilities.declare(split, followed)
    probability = {
        state: builder.variable(policy.starts_in(state)) for state in followed if not split.is_cohorts(state)
    }
    present = {stream: builder.variable() for stream in streams}
    fault = builder.variable(accounts.begin(policy) if carries_accounts else 0)
    forward = _Forward(policy, streams, rows, probability, cohorts, present, fault, carries_accounts)

    lumps = lump_sums(streams)
    early = [stream for stream in lumps if stream.schedule.at is not policy.end]
    is_live = policy.in_term & (policy.entered < policy.end)
    forward.pay_lump_sums(early, policy.entered, is_live, accounts.openings(policy))
    if policy.may_begin_inside_a_step:
        forward.take_part_step()
    forward.run_to_term([stream for stream in early if stream.schedule.at.value != 0])
    if carries_accounts:
        accounts.end(policy, fault)
    forward.pay_lump_sums([s for s in lumps if s.schedule.at.value != 0], policy.end, policy.in_term)
    if rows:
        row = rows.row_at(end := policy.at(policy.end))
        cohorts.write_occupancy(rows, row, policy.in_term & rows.is_on(row, end), probability)
    totals = {stream: policy.graph.sum(present[part] for part in split.parts[stream]) for stream in whole}
    left = [*probability.values(), *cohorts.summed([expected(s, policy.graph.one) for s in cohorts.states])]
    return PresentValues(totals, policy.graph.sum([forward.fault, *left]))


@dataclass(frozen=True, slots=True)
class _Forward:
    policy: Policy
    streams: Sequence[Stream]
    rows: ProjectionRows | None
    # The variables.
    probability: ByState
    cohorts: CohortProbabilities
    present: Mapping[Stream, Node]
    fault: Node
    carries_accounts: bool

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
            after = {self.probability[state]: p for state, p in advance(self.probability, matrix).items()}
            self.policy.builder.assign({**totals, **after, self.fault: faults})
            self.cohorts.admit(self.probability)

    def run_to_term(self, lumps: Sequence[Stream]) -> None:
        policy, builder, graph = self.policy, self.policy.builder, self.policy.graph
        anchor, counter = builder.slow_variable(0, COUNTER_BOUNDS), builder.counter
        # A lane keeps its own jumps, so that its sums are split alike whatever its neighbours do.
        next_jump, has_jumped = builder.variable(0, NUMBER), builder.variable(1, TRUTH)
        step = Step(policy, self.streams, counter, anchor)
        matrix, payments, checks = step.matrix(), list(step.payments()), self._checks(step)
        owed = {self.present[p.stream]: self._terms(p, matrix, p.present) for p in payments}
        sums = self._running_sums(owed.values())
        changes = add_step(sums) | {self.probability[state]: p for state, p in self._advanced(matrix).items()}
        carried = (
            accounts.WholeSteps.of(policy, step) if self.carries_accounts else accounts.WholeSteps((), (), ())
        )
        each_step = (check for check in checks if check.changes_each_step)
        changes[self.fault] = graph.sum([self.fault, *each_step, *carried.checks])
        date = first_step(policy).date + anchor * policy.step
        lump_dates = (Jump(stream.schedule.at - 0.5, date, 1) for stream in lumps)
        steps = steps_to_jump(policy, [*step.jumps, *carried.jumps, *lump_dates])
        take_step = partial(self._take_step, matrix, step, carried.following)

        builder.set_counter(first_whole_step(policy), 1)
        with builder.loop(counter < step_count(policy)):
            with builder.when(has_jumped if self.rows else graph.one):
                builder.refresh({anchor: counter})
                following = has_jumped.pick(step.is_unfinished.pick(anchor + steps, math.inf), next_jump)
                faults = graph.sum([self.fault, *(check for check in checks if not check.changes_each_step)])
                builder.assign({next_jump: following, self.fault: faults})
                self.pay_lump_sums(lumps, date, step.is_live & (date > policy.entered))
            if self.rows:
                self._run_to_row(self.rows, step, matrix, payments, changes, next_jump - counter, take_step)
            else:
                with builder.repeat(next_jump - anchor, 1):
                    take_step(changes)
            builder.assign({has_jumped: counter >= next_jump})
            with builder.when(has_jumped if self.rows else graph.one):
                ended = {summand: has_jumped.pick(total) for summand, total in sums.items()}
                settled = {total: add_run(total, payment, ended) for total, payment in owed.items()}
                builder.assign(settled | {total: has_jumped.pick(0, total) for total in sums.values()})

    def pay_lump_sums(
        self, lumps: Sequence[Stream], date: Node, is_live: Node, balances: Sequence[Node] | None = None
    ) -> None:
        """`balances` are those of the accounts on the date, where their tapes may not have them yet."""
        policy, rows = self.policy, self.rows
        for stream in lumps:
            paid, present = lump_sum(policy, stream, balances)
            chance = policy.graph.sum(
                p for state, p in self.probability.items() if state in stream.flow.states
            )
            due = is_live.pick(policy.reaches(stream.flow.states).pick(date.equals(stream.schedule.at)))
            cohorts = [state for state in self.cohorts.states if state in stream.flow.states]
            means = [
                policy.graph.sum(expected(state, amount) for state in cohorts) + chance * amount
                for amount in (paid, present)
            ]
            with policy.builder.when(due.otherwise(1)):  # a fault in the date counts too
                paid, present = self.cohorts.summed(means)
                policy.builder.assign({self.present[stream]: due.weigh(present, self.present[stream])})
                if rows and rows.layout.cash and stream.is_projected:
                    amount = paid if rows.layout.cash == "cf" else present
                    rows.write_payments(rows.row_at(policy.at(date)), due, [(stream, amount)])

    def _take_step(
        self, matrix: TransitionMatrix, step: Step, balances: Sequence[Node], changes: Mapping[Node, Node]
    ) -> None:
        """Only a payment in arrears needs the closing balances first. Otherwise the two share their work."""
        has_arrears = any(stream.flow.paid == "arrears" for stream in self.streams)
        following = self.policy.builder.counter + 1
        if has_arrears:
            accounts.record(self.policy, following, balances)
        self.cohorts.take_step(changes, matrix, step.is_live)
        if not has_arrears:
            accounts.record(self.policy, following, balances)
        self.cohorts.admit(self.probability)

    def _run_to_row(
        self,
        rows: ProjectionRows,
        step: Step,
        matrix: TransitionMatrix,
        payments: Sequence[Payment],
        changes: Mapping[Node, Node],
        length: Node,
        take_step: Callable[[Mapping[Node, Node]], None],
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
            each_step = {v: value for v, value in changes.items() if v not in entries}
            take_step(each_step | add_step(sums))
        builder.assign({p: add_run(p, entering, sums) for p, entering in entries.items()})
        for row, alike in owed.items():
            rows.write_payments(row, step.is_live, [(s, add_run(zero, t, sums)) for s, t in alike.items()])

    def _terms(self, payment: Payment, matrix: TransitionMatrix, amount: Amount) -> list[Term]:
        return self._chance_terms(payment.contingency.chances(matrix), amount)

    def _chance_terms(self, chances: ByState, amount: Amount) -> list[Term]:
        return [
            *terms(self.probability, chances, amount),
            *cohort_terms(self.cohorts.states, chances, amount),
        ]

    def _running_sums(self, payments: Iterable[Sequence[Term]]) -> dict[Amount, Node]:
        """Variables that start at 0 here."""
        return {summand: self.policy.builder.variable() for summand in summands(payments)}

    def _entries(self, matrix: TransitionMatrix) -> dict[Node, list[Term]]:
        """Into the states that only the projection needs, which are brought up to date once a run."""
        diagram, valued = self.policy.diagram, self.policy.worth_following(self.streams)
        whole = Amount(self.policy.graph.one, self.policy.graph.one)
        entries: dict[Node, list[Term]] = {}
        for (source, target), move in zip(diagram.arrows, matrix.move, strict=True):
            if target not in valued and diagram.reachable[target] == {target}:
                entries.setdefault(self.probability[target], []).extend(
                    self._chance_terms({source: move}, whole)
                )
        return entries

    def _checks(self, step: Step, since: Instant | None = None) -> list[Node]:
        """A bad rate shows in the probabilities, except in states that no result needs them for."""
        states = range(len(self.policy.basis.product.states))
        return [step.validity(state, since) for state in states if state not in self.probability]

    def _advanced(self, matrix: TransitionMatrix) -> dict[int, Node]:
        return with_exits(advance(self.probability, matrix), self.cohorts.states, matrix)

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
                self.cohorts.write_occupancy(rows, row, is_at_start, self.probability)
            with self.policy.builder.when(is_inside):
                part = step.matrix(since, rows.instant(row).date)
                self.cohorts.write_occupancy(rows, row, is_inside, self._advanced(part), part)
