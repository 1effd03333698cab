"""Forward: the matrix product chain p' = p P gives each state's probability, and the expected payments."""

import math
from collections.abc import Callable, Mapping, Sequence

from thiele.engine.compiler.graph import COUNTER, Node
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.discrete.step import Chain, Payment, Step, first_step, step_count
from thiele.engine.passes.discrete.tally import Tally, Terms, expected, weighed
from thiele.engine.passes.discrete.walk import each_row, first_whole_step, lump_sums, part_step, steps_to_jump
from thiele.engine.passes.moment import Gap, lump_sum
from thiele.engine.passes.sheet import HAIR, Sheet


def advance(contract: Contract, held: Mapping[int, Node], chain: Chain) -> dict[int, Node]:
    """One link of the matrix product chain."""
    after = {state: probability * chain.stay[state] for state, probability in held.items()}
    for k, transition in enumerate(contract.product.transitions):
        if transition.source in held and transition.target in held:
            after[transition.target] = held[transition.source].fma(chain.rates[k], after[transition.target])
    return after


class Forward:
    def __init__(self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None) -> None:
        self.contract, self.streams, self.sheet = contract, streams, sheet
        self.graph, self.asm, asm = contract.graph, contract.asm, contract.asm
        every_state = range(len(contract.product.states))
        followed = every_state if sheet else contract.worth_following(streams)
        self.held = {state: asm.variable(contract.starts_in(state)) for state in followed}
        self.unfollowed = [state for state in every_state if state not in self.held]
        self.present = {stream: asm.variable() for stream in streams}
        self.fault = asm.variable()

        lumps = lump_sums(streams)
        early = [stream for stream in lumps if stream.schedule.at is not contract.end]
        self._pay_lump_sums(early, contract.entered, contract.in_term & (contract.entered < contract.end))
        if contract.begin.value is None:
            self._take_part_step()
        self._run_to_term([stream for stream in early if stream.schedule.at.value != 0])
        self._pay_lump_sums([s for s in lumps if s.schedule.at.value != 0], contract.end, contract.in_term)
        if sheet:
            row = sheet.row_at(end := contract.at(contract.end))
            sheet.occupancy(row, contract.in_term & sheet.is_on(row, end), self.held)

    def _take_part_step(self) -> None:
        with part_step(self.contract) as (step, since):
            self._write_rows(step, since)
            chain = step.chain(since)
            payments = list(step.payments(self.streams, chain, since))
            for row, alike in self._by_row(payments).items():
                self._post(
                    row,
                    step.is_live,
                    [(p.stream, expected(p, self._cash(p), self.held, self.graph.zero)) for p in alike],
                )
            totals = {
                self.present[p.stream]: expected(p, p.present, self.held, self.present[p.stream])
                for p in payments
            }
            self.asm.assign(
                {**totals, **self._advanced(chain), self.fault: self._checks(step, lambda _: True)}
            )

    def _run_to_term(self, lumps: Sequence[Stream]) -> None:
        contract, asm, sheet = self.contract, self.asm, self.sheet
        anchor, next_jump, is_due = asm.variable(slow=True), asm.variable(), asm.variable(1)
        step, tally = Step(contract, asm.counter, anchor), Tally(contract, self.held)
        chain = step.chain()
        payments = list(step.payments(self.streams, chain))
        owed = {
            self.present[payment.stream]: tally.add(payment.chance, *payment.present) for payment in payments
        }
        slow_checks = self._checks(step, lambda check: not check.depends & COUNTER)
        changes = tally.step() | self._advanced(chain)
        changes[self.fault] = self._checks(step, lambda check: bool(check.depends & COUNTER))
        date = first_step(contract).date + anchor * contract.step
        steps = steps_to_jump(contract, [*step.ahead(), *(Gap(s.schedule.at - 0.5, date, 1) for s in lumps)])

        asm.set_counter(first_whole_step(contract), 1)
        with asm.when(asm.counter < step_count(contract), again=True):
            with asm.when(is_due if sheet else self.graph.one):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                # A lane keeps its own jumps, so that its sums are split alike whatever its neighbours do.
                following = is_due.pick(step.is_unfinished.pick(anchor + steps, math.inf), next_jump)
                asm.assign({next_jump: following, self.fault: slow_checks})
                self._pay_lump_sums(lumps, date, step.is_live & (date > contract.entered))
            if sheet:
                self._run_on_sheet(step, chain, payments, changes, next_jump - asm.counter)
            else:
                asm.run(next_jump - anchor, 1, changes)
            asm.assign({is_due: asm.counter >= next_jump})
            with asm.when(is_due if sheet else self.graph.one):
                settled = {total: weighed(terms, total, is_due) for total, terms in owed.items()}
                asm.assign(settled | {variable: is_due.pick(0, variable) for variable in tally.variables()})

    def _run_on_sheet(
        self, step: Step, chain: Chain, payments: Sequence[Payment], changes: dict[Node, Node], length: Node
    ) -> None:
        """A run ends before the next row. A step with a row inside it is a run of its own."""
        asm, sheet, graph, tally = self.asm, self.sheet, self.graph, Tally(self.contract, self.held)
        assert sheet is not None
        self._write_rows(step, None)
        # Rows are noted before the run, as that moves the counter.
        rows = {
            asm.variable(row): [(p.stream, tally.add(p.chance, *self._cash(p))) for p in alike]
            for row, alike in self._by_row(payments).items()
        }
        entries = self._entries(chain, tally) if sheet.layout.reserves == "expected" else {}
        to_row = sheet.instant(sheet.row_at(step.start) + 1).elapsed - step.start.elapsed
        asm.run(
            length.min(to_row.fma(1 / self.contract.step, HAIR).floor()),
            1,
            {v: value for v, value in changes.items() if v not in entries} | tally.step(),
        )
        asm.assign({held: weighed(terms, held) for held, terms in entries.items()})
        for row, owed in rows.items():
            self._post(row, step.is_live, [(stream, weighed(terms, graph.zero)) for stream, terms in owed])

    def _entries(self, chain: Chain, tally: Tally) -> dict[Node, Terms]:
        """Into the states that only the sheet needs, which are brought up to date once a run."""
        contract, one = self.contract, self.graph.one
        valued = contract.worth_following(self.streams)
        entries: dict[Node, Terms] = {}
        for k, transition in enumerate(contract.product.transitions):
            if transition.target not in valued and not contract.exits(transition.target):
                terms = tally.add({transition.source: chain.rates[k]}, one, one)
                entries.setdefault(self.held[transition.target], []).extend(terms)
        return entries

    def _checks(self, step: Step, wanted: Callable[[Node], bool]) -> Node:
        """A bad rate shows in the probabilities, except in states that no result needs them for."""
        return self.graph.sum([self.fault, *filter(wanted, map(step.validity, self.unfollowed))])

    def _advanced(self, chain: Chain) -> dict[Node, Node]:
        return {self.held[state]: after for state, after in advance(self.contract, self.held, chain).items()}

    def _cash(self, payment: Payment) -> tuple[Node, Node]:
        return payment.paid if self.sheet and self.sheet.layout.cash == "cf" else payment.present

    def _by_row(self, payments: Sequence[Payment]) -> dict[Node, list[Payment]]:
        """The payments that go on the sheet."""
        by_row: dict[Node, list[Payment]] = {}
        if (sheet := self.sheet) and sheet.layout.cash:
            for payment in (payment for payment in payments if payment.stream.sign):
                row = (sheet.row_before if payment.closes else sheet.row_at)(payment.when)
                by_row.setdefault(row, []).append(payment)
        return by_row

    def _post(self, row: Node, due: Node, amounts: Sequence[tuple[Stream, Node]]) -> None:
        assert self.sheet is not None
        self.sheet.payments(row, due, amounts)

    def _pay_lump_sums(self, lumps: Sequence[Stream], date: Node, is_live: Node) -> None:
        for stream in lumps:
            paid, present = lump_sum(self.contract, stream)
            held = self.graph.sum(self.held[state] for state in stream.flow.states if state in self.held)
            due = is_live.pick(
                self.contract.reaches(stream.flow.states).pick(date.equals(stream.schedule.at))
            )
            self.asm.assign({self.present[stream]: due.weigh(held * present, self.present[stream])})
            if self.sheet and self.sheet.layout.cash and stream.sign:
                amount = paid if self.sheet.layout.cash == "cf" else present
                self.sheet.payments(self.sheet.row_at(self.contract.at(date)), due, [(stream, held * amount)])

    def _write_rows(self, step: Step, since: Instant | None) -> None:
        if not (sheet := self.sheet):
            return
        begin = since or step.start
        with each_row(sheet, step, sheet.row_before(begin) + 1, sheet.row_before(step.end)) as (row, due):
            is_inside = due & ~sheet.is_on(row, begin)
            sheet.occupancy(row, due - is_inside, self.held)
            with self.asm.when(is_inside):
                part = step.chain(since, sheet.instant(row).date)
                sheet.occupancy(row, is_inside, advance(self.contract, self.held, part))
