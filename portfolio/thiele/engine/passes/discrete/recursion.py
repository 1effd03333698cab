"""Backward: the recursion U = payments + P U' gives each state's reserve as at t = 0, and its variance."""

import math
from collections.abc import Sequence

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.discrete.step import Chain, Payment, Step, first_step, step_count
from thiele.engine.passes.discrete.walk import each_row, first_whole_step, lump_sums, part_step, steps_to_jump
from thiele.engine.passes.moment import Gap, lump_sum
from thiele.engine.passes.sheet import HAIR, Sheet


class Backward:
    def __init__(
        self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool
    ) -> None:
        self.contract, self.streams, self.sheet = contract, streams, sheet
        self.graph, self.asm, asm = contract.graph, contract.asm, contract.asm
        self.value = {state: asm.variable() for state in contract.worth_following(streams)}
        self.spread = {state: asm.variable() for state in self.value if variance}
        later_lumps = [stream for stream in lump_sums(streams) if stream.schedule.at.value != 0]

        self._run_to_first_step(later_lumps)
        if contract.begin.value is None:
            with part_step(contract) as (step, since):
                self._add_lump_sums(later_lumps, step.end.date, step.is_live)
                self._write_rows(step, since)
                asm.assign(self._changes(step, since))
        if sheet:
            self._add_lump_sums(lump_sums(streams), contract.entered, contract.in_term)
            row = sheet.row_at(begin := contract.at(contract.entered))
            sheet.reserves(row, contract.in_term & sheet.is_on(row, begin), self.value)

    def _run_to_first_step(self, lumps: Sequence[Stream]) -> None:
        contract, asm, sheet = self.contract, self.asm, self.sheet
        anchor, next_jump = asm.variable(slow=True), asm.variable(math.inf)
        step = Step(contract, asm.counter, anchor, -1)
        changes = self._changes(step, None)
        end = first_step(contract).date + (anchor + 1) * contract.step
        steps = steps_to_jump(contract, [*step.ahead(), *(Gap(s.schedule.at + 0.5, end, -1) for s in lumps)])
        first, last = first_whole_step(contract), step_count(contract) - 1

        asm.set_counter(last, -1)
        with asm.when((asm.counter >= first) & (first <= last), again=True):
            with asm.when(asm.counter <= next_jump if sheet else self.graph.one):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                asm.assign({next_jump: step.is_live.pick(anchor - steps, (anchor > last).pick(last, -1))})
                self._add_lump_sums(lumps, end, step.is_live)
            length = asm.counter - next_jump
            if sheet:
                self._write_rows(step, step.start)
                to_row = step.start.elapsed - sheet.instant(sheet.row_at(step.start)).elapsed
                length = length.min(to_row.fma(1 / contract.step, 1 + HAIR).floor())
            asm.run(length, -1, changes)

    def _changes(self, step: Step, since: Instant | None) -> dict[Node, Node]:
        chain = step.chain(since)
        payments = list(step.payments(self.streams, chain, since))
        changes = {self.spread[state]: self._variance(state, chain, payments) for state in self.spread}
        return changes | {self.value[state]: value for state, value in self._means(chain, payments).items()}

    def _means(self, chain: Chain, payments: Sequence[Payment]) -> dict[int, Node]:
        transitions, means = self.contract.product.transitions, {}
        for state, value in self.value.items():
            # Payments that change by the step in the same way share one multiplication.
            weights: dict[Node, Node] = {}
            for payment in (p for p in payments if state in p.chance):
                weight, factor = payment.present
                weights[factor] = (weight * payment.stream.sign).fma(
                    payment.chance[state], weights.get(factor, 0)
                )
            exits = [k for k in self.contract.exits(state) if transitions[k].target in self.value]
            mean = self.graph.dot(
                ((chain.rates[k], self.value[transitions[k].target]) for k in exits),
                chain.stay[state] * value,
            )
            for factor, weight in weights.items():
                mean = weight.weigh(factor, mean)
            means[state] = mean
        return means

    def _variance(self, state: int, chain: Chain, payments: Sequence[Payment]) -> Node:
        """From each outcome's sum at risk, so that a nearly certain payment loses no digits."""
        graph, transitions = self.graph, self.contract.product.transitions

        def outcome(target: int, k: int | None) -> Node:
            total = self.value.get(target, graph.zero)
            for payment in payments:
                flow, (weight, factor) = payment.stream.flow, payment.present
                if k in flow.transitions or (flow.paid == "arrears" and target in flow.states):
                    total = (weight * payment.stream.sign).weigh(factor, total)
            return total

        at_risk = {
            k: outcome(transitions[k].target, k) - outcome(state, None) for k in self.contract.exits(state)
        }
        mean = graph.dot((chain.rates[k], amount) for k, amount in at_risk.items())
        variance = chain.stay[state] * mean.fma(mean, self.spread[state])
        for k, amount in at_risk.items():
            gap = amount - mean
            variance = chain.rates[k].fma(gap.fma(gap, self.spread.get(transitions[k].target, 0)), variance)
        return variance

    def _add_lump_sums(self, lumps: Sequence[Stream], date: Node, is_live: Node) -> None:
        values = dict(self.value)
        for stream in lumps:
            amount = (is_live & date.equals(stream.schedule.at)).pick(
                lump_sum(self.contract, stream)[1] * stream.sign
            )
            amount = self.contract.reaches(stream.flow.states).pick(amount)
            values |= {state: values[state] + amount for state in stream.flow.states if state in values}
        self.asm.assign({self.value[state]: value for state, value in values.items()})

    def _write_rows(self, step: Step, begin: Instant) -> None:
        if not (sheet := self.sheet):
            return
        with each_row(sheet, step, sheet.row_at(begin) + 1, sheet.row_at(step.end)) as (row, due):
            is_at_end = due & sheet.is_on(row, step.end)
            with self.asm.when(is_at_end):
                sheet.reserves(row, is_at_end, self.value, step.end)
            with self.asm.when(is_inside := due - is_at_end):
                chain = step.chain(since := sheet.instant(row))
                sheet.reserves(
                    row, is_inside, self._means(chain, list(step.payments(self.streams, chain, since)))
                )
