"""The two passes over a discrete product, written as programs for the lane machine.

Forward, the matrix product chain p' = p P gives each state's probability, and with it the expected payments
and their present values. Backward, the recursion U = payments + P U' gives each state's reserve, discounted
to t = 0.

A valuation date inside a step leaves a part step, which stands alone. Whole steps go in runs: a run lasts until
some lane reaches a jump in a formula, a lump sum, a row of the sheet, its issue or its term.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from thiele.engine.contract import Contract, Instant, Stream
from thiele.engine.graph import COUNTER, Node
from thiele.engine.moment import Gap, lump_sum, nearest
from thiele.engine.sheet import Pass, Sheet
from thiele.engine.step import Chain, Payment, Step, first_step, step_count
from thiele.engine.tally import Tally, expected

States = Mapping[int, Node]


def run_passes(contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool) -> Pass:
    forward = _Forward(contract, streams, sheet)
    result = Pass(
        list(forward.present.values()), fault=contract.graph.sum([forward.fault, *forward.held.values()])
    )
    reserves = sheet if sheet and sheet.layout.reserves else None
    if variance or reserves:
        spread = _Backward(contract, [stream for stream in streams if stream.sign], reserves, variance).spread
        result.variance = contract.graph.dot(
            (contract.starts_in(state), value) for state, value in spread.items()
        )
    return result


@contextmanager
def _part_step(contract: Contract) -> Iterator[tuple[Step, Instant]]:
    """The step that holds the valuation date, and that date. A block with no part step skips it whole."""
    asm, date = contract.asm, first_step(contract).date
    is_part = contract.in_term & (date < contract.entered) & (date >= 0)
    with asm.when(is_part):
        number = asm.variable(slow=True)  # always 0, but it keeps the step's formulas inside this test
        asm.refresh()
        step = Step(contract, number, has_begun=is_part)
        yield step, Instant(contract.entered + number, number)


def _first_whole_step(contract: Contract) -> Node:
    steps = (contract.entered - first_step(contract).date) / contract.step
    return contract.in_term.pick(steps.ceil(), math.inf)


def _steps_to_jump(contract: Contract, gaps: Iterable[Gap]) -> Node:
    """Errs early, which costs a refresh. To err late would be wrong."""
    return nearest(contract, gaps).fma(1 / contract.step, -1e-9 / contract.step).ceil().max(1)


def _lump_sums(streams: Iterable[Stream]) -> list[Stream]:
    return [stream for stream in streams if stream.flow.at is not None]


def advance(contract: Contract, held: States, chain: Chain) -> dict[int, Node]:
    """One link of the matrix product chain."""
    after = {state: probability * chain.stay[state] for state, probability in held.items()}
    for k, transition in enumerate(contract.product.transitions):
        if transition.source in held and transition.target in held:
            after[transition.target] = held[transition.source].fma(chain.rates[k], after[transition.target])
    return after


class _Forward:
    def __init__(self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None) -> None:
        self.contract, self.streams, self.sheet = contract, streams, sheet
        self.graph, self.asm = graph, asm = contract.graph, contract.asm
        every_state = range(len(contract.product.states))
        followed = every_state if sheet else contract.worth_following(streams)
        self.held = {state: asm.variable(contract.starts_in(state)) for state in followed}
        self.unfollowed = [state for state in every_state if state not in self.held]
        self.present = {stream: asm.variable() for stream in streams}
        self.fault = asm.variable()
        self.row = asm.variable(sheet.row_before(contract.entered) + 1) if sheet else graph.zero

        lumps = _lump_sums(streams)
        early = [stream for stream in lumps if stream.schedule.at is not contract.end]
        self._pay_lump_sums(early, contract.entered, contract.in_term & (contract.entered < contract.end))
        if contract.begin.value is None:
            self._take_part_step()
        self._run_to_term([stream for stream in early if stream.schedule.at.value != 0])
        self._pay_lump_sums([s for s in lumps if s.schedule.at.value != 0], contract.end, contract.in_term)
        if sheet:
            sheet.occupancy(self.row, contract.in_term & (sheet.date(self.row) <= contract.end), self.held)

    def _take_part_step(self) -> None:
        with _part_step(self.contract) as (step, since):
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
        owed = {self.present[payment.stream]: tally.add(payment, payment.present) for payment in payments}
        slow_checks = self._checks(step, lambda check: not check.depends & COUNTER)
        changes = tally.step() | self._advanced(chain)
        changes[self.fault] = self._checks(step, lambda check: bool(check.depends & COUNTER))
        date = first_step(contract).date + anchor * contract.step
        steps = _steps_to_jump(contract, [*step.ahead(), *(Gap(s.schedule.at - 0.5, date, 1) for s in lumps)])

        asm.set_counter(_first_whole_step(contract), 1)
        with asm.when(asm.counter < step_count(contract), again=True):
            with asm.when(is_due if sheet else self.graph.one):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                # A lane keeps its own jumps, so that its sums are split alike whatever its neighbours do.
                following = is_due.pick(step.is_unfinished.pick(anchor + steps, math.inf), next_jump)
                asm.assign({next_jump: following, self.fault: slow_checks})
                self._pay_lump_sums(lumps, date, step.is_live & (date > contract.entered))
            if sheet:
                self._run_on_sheet(step, payments, changes, next_jump - asm.counter)
            else:
                with asm.run(next_jump - anchor, 1):
                    asm.assign(changes)
            asm.assign({is_due: asm.counter >= next_jump})
            with asm.when(is_due if sheet else self.graph.one):
                taken = {variable: is_due.pick(variable) for variable in tally.variables()}
                settled = {total: _weighed(terms, taken, total) for total, terms in owed.items()}
                asm.assign(settled | {variable: is_due.pick(0, variable) for variable in taken})

    def _run_on_sheet(
        self, step: Step, payments: Sequence[Payment], changes: dict[Node, Node], length: Node
    ) -> None:
        asm, sheet, tally = self.asm, self.sheet, Tally(self.contract, self.held)
        assert sheet is not None
        self._write_rows(step, None)
        # Rows are noted before the run, as that moves the counter.
        rows = {
            asm.variable(row): [(p.stream, tally.add(p, self._cash(p))) for p in alike]
            for row, alike in self._by_row(payments).items()
        }
        to_row = (sheet.date(self.row) - step.start.date).fma(1 / self.contract.step, 1e-9).floor()
        # A step with a row inside it is a run of its own, as its payments may fall on either side.
        is_straddled = sheet.date(self.row - 1) > step.start.date
        with asm.run(length.min(step.is_live.pick(is_straddled.pick(1, to_row), math.inf)), 1):
            asm.assign(changes | tally.step())
        sums = {variable: variable for variable in tally.variables()}
        for row, owed in rows.items():
            self._post(row, step.is_live, [(s, _weighed(terms, sums, self.graph.zero)) for s, terms in owed])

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
                row = sheet.row_before(payment.date) if payment.closes else sheet.row_at(payment.date)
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
                self.sheet.payments(self.sheet.row_at(date), due, [(stream, held * amount)])

    def _write_rows(self, step: Step, since: Instant | None) -> None:
        if not (sheet := self.sheet):
            return
        date = sheet.date(self.row)
        due, is_inside = step.is_live & (date < step.end.date), date > (since or step.start).date
        with self.asm.when(due, again=True):
            sheet.occupancy(self.row, due & ~is_inside, self.held)
            with self.asm.when(due & is_inside):
                sheet.occupancy(
                    self.row, due & is_inside, advance(self.contract, self.held, step.chain(since, date))
                )
            self.asm.assign({self.row: self.row + due})


def _weighed(terms: Iterable[tuple[Node, Node]], sums: Mapping[Node, Node], total: Node) -> Node:
    for weight, variable in terms:
        total = weight.weigh(sums[variable], total)
    return total


class _Backward:
    def __init__(
        self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool
    ) -> None:
        self.contract, self.streams, self.sheet = contract, streams, sheet
        self.graph, self.asm = graph, asm = contract.graph, contract.asm
        self.value = {state: asm.variable() for state in contract.worth_following(streams)}
        self.spread = {state: asm.variable() for state in self.value if variance}
        self.row = asm.variable(sheet.row_at(contract.end)) if sheet else graph.zero
        later_lumps = [stream for stream in _lump_sums(streams) if stream.schedule.at.value != 0]

        self._run_to_first_step(later_lumps)
        if contract.begin.value is None:
            with _part_step(contract) as (step, since):
                self._add_lump_sums(later_lumps, step.end.date, step.is_live)
                self._write_rows(step, since.date)
                asm.assign(self._changes(step, since))
        if sheet:
            self._add_lump_sums(_lump_sums(streams), contract.entered, contract.in_term)
            sheet.reserves(
                self.row, contract.in_term & (sheet.date(self.row) >= contract.entered), self.value
            )

    def _run_to_first_step(self, lumps: Sequence[Stream]) -> None:
        contract, asm, sheet = self.contract, self.asm, self.sheet
        anchor, next_jump = asm.variable(slow=True), asm.variable(math.inf)
        step = Step(contract, asm.counter, anchor, -1)
        changes = self._changes(step, None)
        end = first_step(contract).date + (anchor + 1) * contract.step
        steps = _steps_to_jump(contract, [*step.ahead(), *(Gap(s.schedule.at + 0.5, end, -1) for s in lumps)])
        first, last = _first_whole_step(contract), step_count(contract) - 1

        asm.set_counter(last, -1)
        with asm.when((asm.counter >= first) & (first <= last), again=True):
            with asm.when(asm.counter <= next_jump if sheet else self.graph.one):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                asm.assign({next_jump: step.is_live.pick(anchor - steps, (anchor > last).pick(last, -1))})
                self._add_lump_sums(lumps, end, step.is_live)
            length = asm.counter - next_jump
            if sheet:
                self._write_rows(step, step.start.date)
                to_row = (step.start.date - sheet.date(self.row)).fma(1 / contract.step, 1 + 1e-9).floor()
                length = length.min(step.is_live.pick(to_row, math.inf))
            with asm.run(length, -1):
                asm.assign(changes)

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

    def _write_rows(self, step: Step, begin: Node) -> None:
        if not (sheet := self.sheet):
            return
        date = sheet.date(self.row)
        due, is_inside = step.is_live & (date > begin), date < step.end.date
        with self.asm.when(due, again=True):
            with self.asm.when(due & ~is_inside):
                sheet.reserves(self.row, due & ~is_inside, self.value, step.end)
            with self.asm.when(due & is_inside):
                since = self.contract.at(date)
                chain = step.chain(since)
                rest = self._means(chain, list(step.payments(self.streams, chain, since)))
                sheet.reserves(self.row, due & is_inside, rest)
            self.asm.assign({self.row: self.row - due})


def checks(contract: Contract, counter: Node) -> list[Node]:
    """All that step number `counter` reads, for a diagnosis. Each is a fault only where it is used."""
    graph, end = contract.graph, first_step(contract).date + (counter + 1) * contract.step
    step = Step(contract, counter, has_begun=end > contract.entered)
    found = [step.validity(state, explained=True) for state in range(len(contract.product.states))]
    since = contract.at(step.start.date.max(contract.entered))
    idle = Chain(
        dict.fromkeys(range(len(contract.rates)), graph.zero), [graph.one] * len(contract.product.states)
    )
    return found + [
        payment.present[0].weigh(payment.present[1], 0)
        for payment in step.payments(contract.streams, idle, since)
    ]
