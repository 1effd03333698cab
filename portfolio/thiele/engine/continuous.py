"""The two passes over a continuous product, written as programs for the lane machine.

Forward, Kolmogorov's equation p' = p M gives each state's probability, the expected payments and their
present values. Backward, Thiele's equation gives each state's reserve U, discounted to t = 0, and
Hattendorff's its variance.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from thiele.engine import decrements
from thiele.engine.contract import Contract, Stream
from thiele.engine.graph import Node
from thiele.engine.interval import HAIR, Interval, Point, annual_rates, is_flowing
from thiele.engine.moment import Moment
from thiele.engine.rk4 import Stepper, Vector, extrapolated
from thiele.engine.sheet import Pass, Sheet

_NEGLIGIBLE = 1e-10  # below this, a probability's error is measured against it instead
_TINY = 1e-300


def run_passes(contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool) -> Pass:
    forward = _Forward(contract, streams, sheet)
    result = Pass(list(forward.present.values()), fault=forward.fault, stuck=forward.stepper.stuck())
    reserves = sheet if sheet and sheet.layout.reserves else None
    if variance or reserves:
        real = [stream for stream in streams if stream.sign]
        scale = _size([contract.graph.zero, *(forward.present[stream] for stream in real)])
        backward = _Backward(contract, real, reserves, variance, scale, forward.stepper.failed)
        result.fault = forward.fault + backward.fault
        result.stuck = forward.fault.apply("defined").pick(backward.stepper.stuck(), forward.stepper.stuck())
        result.variance = contract.graph.dot(
            (contract.starts_in(s), value) for s, value in backward.spread.items()
        )
    return result


def _size(values: Sequence[Node]) -> Node:
    return reduce(Node.max, map(abs, values)) + _TINY


class _Sweep:
    """Goes from stop to stop. At each it settles what falls due, and between them it integrates."""

    def __init__(
        self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, direction: int
    ) -> None:
        self.contract, self.graph, self.asm = contract, contract.graph, contract.asm
        self.streams, self.sheet, self.direction = streams, sheet, direction
        start = contract.entered if direction > 0 else contract.end
        self.probe = self.asm.variable(start - direction * HAIR, slow=True)
        self.previous = self.asm.variable()
        self.interval = Interval(contract, streams, sheet, self.probe, direction)
        self.stepper = Stepper(contract, start, direction, self.interval.is_rough, self.interval.is_gentle)
        self.circling = self.asm.variable()

    def is_new(self, date: Node) -> Node:
        """Whether the probe passed this date at the present stop."""
        return self.contract.in_term & ((date - self.previous) * self.direction > 0)

    def sweep(
        self, settle: Callable[[], None], attempt: Callable[[Node, Callable[[int], Point]], None]
    ) -> None:
        asm, stepper, interval = self.asm, self.stepper, self.interval
        is_going = asm.variable(self.contract.in_term)
        with asm.when(is_going & ~stepper.failed, again=True):
            with asm.when(stepper.arrived):
                ahead = stepper.arrived.pick(stepper.date + self.direction * HAIR, self.probe)
                asm.assign({self.previous: self.probe, self.probe: ahead})
                asm.refresh()
                settle()
                asm.assign(
                    {
                        is_going: interval.is_live,
                        self.circling: self.circling + interval.circling(),
                        stepper.arrived: 0,
                    }
                )
            with asm.when(is_going & ~stepper.failed):
                months = stepper.next_size(interval.stop) * self.direction
                attempt(months * (1 / 12), interval.points(stepper.date, months, 2 << stepper.halvings))


class _Forward(_Sweep):
    def __init__(self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None) -> None:
        super().__init__(contract, streams, sheet, 1)
        asm, graph = self.asm, self.graph
        self.valued = contract.worth_following(streams)
        followed = range(len(contract.product.states)) if sheet else self.valued
        self.held = {state: asm.variable(contract.starts_in(state)) for state in followed}
        self.present = {stream: asm.variable() for stream in streams}
        on_sheet = [s for s in streams if sheet and sheet.layout.cash and s.sign and is_flowing(s)]
        self.cash = {stream: asm.variable() for stream in on_sheet}
        self.cash_rows = {stream: asm.variable(-1) for stream in on_sheet}
        self.unread = asm.variable()  # takes the faults of intensities that no result depends on
        flowing = [self.present[stream] for stream in filter(is_flowing, streams)]
        # Each step integrates payments from 0 and without their weights, so that like ones share the work.
        self.y = {v: v for v in self.held.values()} | dict.fromkeys(
            [*flowing, *self.cash.values(), self.unread], graph.zero
        )
        self.stepper.watch([*self.held.values(), *flowing])

        self.sweep(self._settle, self._attempt)
        scales = {v: scale for scale, variables in self._money_scales({}) for v in variables}
        self.fault = self.stepper.fault(scales | dict.fromkeys(self.held.values(), graph.one)) + self.circling

    def _amounts(self, point: Point) -> Mapping[Stream, Node]:
        return point.paid if self.sheet and self.sheet.layout.cash == "cf" else point.present

    def _settle(self) -> None:
        asm, graph, sheet, interval = self.asm, self.graph, self.sheet, self.interval
        for due in interval.dues:
            stream, is_due = due.stream, due.exists.pick(self.is_new(due.date))
            held = graph.sum(self.held[state] for state in stream.flow.states if state in self.held)
            asm.assign({self.present[stream]: is_due.weigh(held * due.present, self.present[stream])})
            if sheet and sheet.layout.cash and stream.sign:
                row = (sheet.row_before if stream.flow.paid == "arrears" else sheet.row_at)(
                    self.contract.at(due.date)
                )
                sheet.payments(
                    row, is_due, [(stream, held * (due.paid if sheet.layout.cash == "cf" else due.present))]
                )
        if interval.dues:  # stop at a faulty payment, so that a diagnosis knows its date
            is_faulty = ~graph.sum(self.present.values()).apply("defined")
            asm.assign({self.stepper.failed: self.stepper.failed | is_faulty})
        if sheet:
            sheet.occupancy(interval.row, self.is_new(sheet.instant(interval.row).date), self.held)
            for stream, cash in self.cash.items():
                sheet.payments(self.cash_rows[stream], self.contract.in_term, [(stream, cash)])
                later = interval.claim_dates.get(stream)
                asm.assign(
                    {
                        cash: 0,
                        self.cash_rows[stream]: interval.row if later is None else sheet.row_before(later),
                    }
                )
        if interval.at_once:
            point = interval.point(interval.inside(self.probe))
            held_after, moved = interval.drain(self.held)
            changes = {self.held[state]: value for state, value in held_after.items()}
            for totals, amounts in ((self.present, point.present), (self.cash, self._amounts(point))):
                for stream, total in totals.items():
                    if flows := [moved[k] for k in stream.flow.transitions if k in moved]:
                        changes[total] = graph.sum(flows).weigh(
                            interval.weights[stream].weigh(amounts[stream], 0), total
                        )
            asm.assign(changes)

    def _slope(self, point: Point, y: Vector) -> Vector:
        graph, transitions = self.graph, self.contract.product.transitions
        held = {state: y[variable] for state, variable in self.held.items()}
        change = dict.fromkeys(held, graph.zero)
        for transition, mu in zip(transitions, point.mu, strict=True):
            if transition.source in held and transition.target in held:
                change[transition.target] = held[transition.source].fma(mu, change[transition.target])
        for state, p in held.items():
            change[state] = change[state].less_product(
                p, graph.sum(point.mu[k] for k in self.contract.exits(state))
            )
        change, passed_on = self.interval.drain(change)
        slope = {self.held[state]: value for state, value in change.items()}
        for stream in filter(is_flowing, self.streams):
            arrows = [k for k in stream.flow.transitions if transitions[k].source in held]
            exposed = graph.sum(
                [
                    *(held[s] for s in stream.flow.states if s in held),
                    *(passed_on[k] for k in arrows if k in passed_on),
                ]
            )
            exposed = graph.dot(((held[transitions[k].source], point.mu[k]) for k in arrows), exposed)
            slope[self.present[stream]] = exposed * point.present[stream]
            if stream in self.cash:
                slope[self.cash[stream]] = exposed * self._amounts(point)[stream]
        slope[self.unread] = graph.sum(
            mu for t, mu in zip(transitions, point.mu, strict=True) if t.source not in held
        )
        return slope

    def _money_scales(self, after: Vector) -> list[tuple[Node, list[Node]]]:
        """The largest present value so far, which is never more than the final one."""
        scales = []
        for unit in {stream.unit for stream in self.streams}:
            totals = [self.present[stream] for stream in self.streams if stream.unit == unit]
            if integrated := [total for total in totals if total in self.y]:
                scales.append((_size([after.get(total, total) for total in totals]), integrated))
        return scales

    def _attempt(self, years: Node, point: Callable[[int], Point]) -> None:
        after, gaps = extrapolated(self.y, years, point, self._slope, self.stepper.halvings)
        for stream, weight in self.interval.weights.items():
            for total in (totals[stream] for totals in (self.present, self.cash) if stream in totals):
                after[total], gaps[total] = weight.weigh(after[total], total), weight.weigh(gaps[total], 0)
        scales = self._money_scales(after)
        # A payment may hang on a small probability, so each is held to its own size.
        for state, p in self.held.items():
            scales.append(
                (abs(p).max(abs(after[p])) + _NEGLIGIBLE if state in self.valued else self.graph.one, [p])
            )
        if gaps[self.unread].value is None:
            scales.append((self.graph.lift(1e300), [self.unread]))
        del after[self.unread]
        self.stepper.take(self.interval.stop, self.interval.is_live, after, gaps, scales)


class _Backward(_Sweep):
    def __init__(
        self,
        contract: Contract,
        streams: Sequence[Stream],
        sheet: Sheet | None,
        variance: bool,
        scale: Node,
        failed: Node,
    ) -> None:
        super().__init__(contract, streams, sheet, -1)
        self.value = {state: self.asm.variable() for state in contract.worth_following(streams)}
        self.spread = {state: self.asm.variable() for state in self.value if variance}
        self.scale = self.asm.variable(scale)
        self.y = {v: v for v in (*self.value.values(), *self.spread.values())}
        self.stepper.watch(list(self.y))
        self.asm.assign({self.stepper.failed: failed})

        self.sweep(self._settle, self._attempt)
        self.fault = self.stepper.fault(self._scales(self.y, self.graph.one))

    def _settle(self) -> None:
        self._add_payments(in_arrears=False)
        if self.sheet:
            self.sheet.reserves(
                self.interval.row, self.is_new(self.sheet.instant(self.interval.row).date), self.value
            )
        self._add_payments(in_arrears=True)

    def _add_payments(self, in_arrears: bool) -> None:
        values = dict(self.value)
        for due in (due for due in self.interval.dues if (due.stream.flow.paid == "arrears") == in_arrears):
            amount = due.exists.pick(self.is_new(due.date)).pick(due.present * due.stream.sign)
            values |= {state: values[state] + amount for state in due.stream.flow.states if state in values}
        self.asm.assign({self.value[state]: value for state, value in values.items()})

    def _outgo(self, streams: Sequence[Stream], point: Point) -> Node:
        total = self.graph.zero
        for stream in streams:
            total = (self.interval.weights[stream] * stream.sign).weigh(point.present[stream], total)
        return total

    def _outcome(self, k: int, point: Point, y: Vector) -> tuple[Node, Node]:
        """The mean and variance of all that follows from taking a transition."""
        target, zero = self.contract.product.transitions[k].target, self.graph.zero
        claims = self._outgo([stream for stream in self.streams if k in stream.flow.transitions], point)
        value = y[self.value[target]] if target in self.value else zero
        return claims + value, y[self.spread[target]] if target in self.spread else zero

    def _passed_through(self, point: Point, y: Vector) -> Vector:
        """A state that is left at once is worth what follows from leaving it."""
        interval, y = self.interval, dict(y)
        for state in (state for state in reversed(interval.passages()) if state in self.value):
            exits = [k for k in self.contract.exits(state) if k in interval.shares]
            outcomes = [(interval.shares[k], *self._outcome(k, point, y)) for k in exits]
            mean = self.graph.dot((share, value) for share, value, _ in outcomes)
            y[self.value[state]] = interval.at_once[state].pick(mean, y[self.value[state]])
            if self.spread:
                spread = self.graph.dot(
                    (share, (v - mean).fma(v - mean, more)) for share, v, more in outcomes
                )
                y[self.spread[state]] = interval.at_once[state].pick(spread, y[self.spread[state]])
        return y

    def _slope(self, point: Point, y: Vector) -> Vector:
        y, slope = self._passed_through(point, y), {}
        for state, variable in self.value.items():
            income = [s for s in filter(is_flowing, self.streams) if state in s.flow.states]
            drift, spread = -self._outgo(income, point), self.graph.zero
            for k in self.contract.exits(state):
                value, variance = self._outcome(k, point, y)
                released = y[variable] - value
                drift = point.mu[k].fma(released, drift)
                if self.spread:
                    spread = point.mu[k].fma(y[self.spread[state]] - released.fma(released, variance), spread)
            slope[variable] = drift
            if self.spread:
                slope[self.spread[state]] = spread
        return slope

    def _scales(self, y: Vector, discount: Node) -> dict[Node, Node]:
        floor = self.scale * discount.min(1)
        scales = {v: abs(y[v]) + floor for v in self.value.values()}
        return scales | {v: abs(y[v]) + (floor * floor).fma(1e-6, _TINY) for v in self.spread.values()}

    def _attempt(self, years: Node, point: Callable[[int], Point]) -> None:
        after, gaps = extrapolated(self.y, years, point, self._slope, self.stepper.halvings)
        last = point(2 << self.stepper.halvings)
        scales = [(scale, [v]) for v, scale in self._scales(after, last.discount).items()]
        settled = self._passed_through(last, after)
        self.stepper.take(self.interval.stop, self.interval.is_live, settled, gaps, scales)


def checks(contract: Contract, date: Node) -> list[Node]:
    """All that is read at a date, for a diagnosis. Each is a fault only where it is used."""
    moment, ending = (Moment(contract, contract.at(date), ending=ending) for ending in (0, 1))
    found, is_live = [], date < contract.end
    for state in range(len(contract.product.states)):
        rates = [moment.read(contract.rates[k]).min(decrements.CERTAIN) for k in contract.exits(state)]
        if qs := annual_rates(contract, moment, state)[1]:
            rates.append(decrements.validity(contract.product, state, qs, explained=True))
        found += [(is_live & contract.reaches([state])).pick(rate) for rate in rates]
    for stream in (stream for stream in contract.streams if stream.flow.at is None):
        amount, start, until, _, period = stream.schedule
        is_paid, reader = moment.is_open(stream), moment
        if stream.flow.frequency is not None:
            if stream.flow.paid == "arrears":
                is_open = (date > start) & (date <= until + HAIR) & (date > contract.entered)
                is_paid, reader = contract.reaches(stream.flow.states).pick(is_open), ending
            instalments = ((date - start) / period).snapped(HAIR)
            is_paid = is_paid.pick(instalments.floor().equals(instalments))
        found.append(is_paid.pick(reader.read(amount)))
    return [*found, contract.in_term.pick(moment.discount())]
