"""The two passes over a discrete product, written as programs for the lane machine.

Forward, the matrix product chain p' = p P gives each state's probability, and with it the expected payments
and their present values. Backward, the recursion U = payments + P U' gives each state's reserve, discounted
to t = 0.

The first step may be a part step, so it stands alone. The others go in runs: a run lasts until some lane
reaches a jump in a formula, a lump sum, a row of the sheet or its term.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from thiele.engine.contract import Contract, Instant, Stream
from thiele.engine.graph import COUNTER, Node
from thiele.engine.moment import lump_sum, nearest
from thiele.engine.sheet import Pass, Sheet
from thiele.engine.step import Chain, Payment, Step, first_step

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


def _opening(contract: Contract) -> tuple[Step, Instant]:
    """The policy's first step, and where in it the pass starts."""
    step = Step(contract, contract.graph.zero)
    return step, Instant(contract.entered, step.start.elapsed.max(0))


def _steps_to_jump(contract: Contract, distances: list[Node]) -> Node:
    """Errs early, which costs a refresh. To err late would be wrong."""
    return nearest(contract, distances, -1e-9).fma(1 / contract.step, -1e-9 / contract.step).ceil().max(1)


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

        step, since = _opening(contract)
        lumps = _lump_sums(streams)
        self._pay_lump_sums([s for s in lumps if s.schedule.at is not contract.end], since.date, step.is_live)
        self._write_rows(step, since)
        asm.assign({self.fault: self._checks(step, lambda check: True)})
        chain = step.chain(since)
        self._take(chain, list(step.payments(streams, chain, since)), None)

        self._run_to_term(
            [s for s in lumps if s.schedule.at is not contract.end and s.schedule.at.value != 0]
        )
        self._pay_lump_sums([s for s in lumps if s.schedule.at.value != 0], contract.end, contract.in_term)
        if sheet:
            sheet.occupancy(self.row, contract.in_term & (sheet.date(self.row) <= contract.end), self.held)

    def _run_to_term(self, lumps: Sequence[Stream]) -> None:
        contract, asm, sheet = self.contract, self.asm, self.sheet
        anchor, next_jump = asm.variable(slow=True), asm.variable()
        step = Step(contract, asm.counter, anchor)
        chain = step.chain()
        payments = list(step.payments(self.streams, chain))
        slow_checks = self._checks(step, lambda check: not check.depends & COUNTER)
        date = first_step(contract).date + anchor * contract.step
        dates = [contract.end, *(stream.schedule.at for stream in lumps)]
        steps = _steps_to_jump(contract, [*step.ahead(), *((later - 0.5) - date for later in dates)])

        asm.set_counter(1)
        with asm.when(asm.counter < step_count(contract), again=True):
            with asm.when(asm.counter >= next_jump):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                asm.assign({next_jump: step.is_live.pick(anchor + steps, math.inf), self.fault: slow_checks})
                self._pay_lump_sums(lumps, date, step.is_live)
            length = next_jump - asm.counter
            if sheet:
                self._write_rows(step, None)
                to_row = sheet.date(sheet.row_at(step.start.date) + 1) - step.start.date
                length = length.min(step.is_live.pick(to_row.fma(1 / contract.step, 1e-9).floor(), math.inf))
            self._take(
                chain, payments, length, self._checks(step, lambda check: bool(check.depends & COUNTER))
            )

    def _checks(self, step: Step, wanted: Callable[[Node], bool]) -> Node:
        """A bad rate shows in the probabilities, except in states that no result needs them for."""
        return self.graph.sum([self.fault, *filter(wanted, map(step.validity, self.unfollowed))])

    def _take(
        self, chain: Chain, payments: Sequence[Payment], length: Node | None, fault: Node | None = None
    ) -> None:
        """One step, or a run of them."""
        asm, sheet = self.asm, self.sheet
        changes = {
            self.present[p.stream]: self._expected(p, p.present, self.present[p.stream]) for p in payments
        }
        by_row: dict[Node, list[tuple[Stream, Node]]] = {}
        for payment in payments if sheet and sheet.layout.cash else ():
            assert sheet is not None
            cash = asm.variable()
            changes[cash] = self._expected(
                payment, payment.paid if sheet.layout.cash == "cf" else payment.present, cash
            )
            row = sheet.row_before(payment.date) if payment.closes else sheet.row_at(payment.date)
            by_row.setdefault(row, []).append((payment.stream, cash))
        # Rows are noted before the run, as that moves the counter.
        rows = [(asm.variable(row), amounts) for row, amounts in by_row.items()]
        is_live = asm.variable(asm.counter < step_count(self.contract)) if rows else self.graph.one
        changes |= {
            self.held[state]: after for state, after in advance(self.contract, self.held, chain).items()
        }
        if length is None:
            asm.assign(changes)
        else:
            with asm.run(length, 1):
                asm.assign({**changes, self.fault: self.fault if fault is None else fault})
        for row, amounts in rows:
            assert sheet is not None
            sheet.payments(row, is_live, [(stream, cash) for stream, cash in amounts if stream.sign])

    def _expected(self, payment: Payment, amount: tuple[Node, Node], total: Node) -> Node:
        weight, factor = amount
        chances = [(chance, self.held[s]) for s, chance in payment.chance.items() if s in self.held]
        if len(chances) == 1:
            return (weight * chances[0][0]).weigh(chances[0][1] * factor, total)
        return weight.weigh(self.graph.dot(chances) * factor, total)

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


def step_count(contract: Contract) -> Node:
    return contract.in_term.pick((contract.end - first_step(contract).date) / contract.step)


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
        step, since = _opening(contract)
        self._add_lump_sums(later_lumps, step.end.date, step.is_live)
        self._write_rows(step, since.date)
        asm.assign(self._changes(step, since))
        if sheet:
            self._add_lump_sums(_lump_sums(streams), since.date, contract.in_term)
            sheet.reserves(self.row, contract.in_term & (sheet.date(self.row) >= since.date), self.value)

    def _run_to_first_step(self, lumps: Sequence[Stream]) -> None:
        contract, asm, sheet = self.contract, self.asm, self.sheet
        anchor, next_jump = asm.variable(slow=True), asm.variable(math.inf)
        step = Step(contract, asm.counter, anchor, -1)
        changes = self._changes(step, None)
        end = first_step(contract).date + (anchor + 1) * contract.step
        steps = _steps_to_jump(contract, [*step.ahead(), *(end - (s.schedule.at + 0.5) for s in lumps)])
        last = step_count(contract) - 1

        asm.set_counter(last)
        with asm.when(asm.counter >= 1, again=True):
            with asm.when(asm.counter <= next_jump):
                asm.assign({anchor: asm.counter})
                asm.refresh()
                asm.assign({next_jump: step.is_live.pick(anchor - steps, last).max(0)})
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
                sheet.reserves(self.row, due & ~is_inside, self.value)
            with self.asm.when(due & is_inside):
                since = self.contract.at(date)
                chain = step.chain(since)
                rest = self._means(chain, list(step.payments(self.streams, chain, since)))
                sheet.reserves(self.row, due & is_inside, rest)
            self.asm.assign({self.row: self.row - due})


def checks(contract: Contract, counter: Node) -> list[Node]:
    """All that step number `counter` reads, for a diagnosis. Each is a fault only where it is used."""
    step, graph = Step(contract, counter), contract.graph
    found = [step.validity(state, explained=True) for state in range(len(contract.product.states))]
    since = contract.at(step.start.date.max(contract.entered))
    idle = Chain(
        dict.fromkeys(range(len(contract.rates)), graph.zero), [graph.one] * len(contract.product.states)
    )
    return found + [
        payment.present[0].weigh(payment.present[1], 0)
        for payment in step.payments(contract.streams, idle, since)
    ]
