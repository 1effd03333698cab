"""Forward: Kolmogorov's equation p' = p M gives each state's probability, and the expected payments."""

from collections.abc import Callable, Mapping, Sequence

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.continuous.interval import Point, is_flowing
from thiele.engine.passes.continuous.rk4 import Vector, extrapolated
from thiele.engine.passes.continuous.sweep import Sweep, magnitude
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.sheet import Sheet

_NEGLIGIBLE = 1e-10  # below this, a probability's error is measured against it instead


class Forward(Sweep):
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
            exposed: dict[Node, Node] = {}  # by the rate at which they are paid
            arrows = [k for k in stream.flow.transitions if transitions[k].source in held]
            for rate, p in (
                *((graph.one, held[state]) for state in stream.flow.states if state in held),
                *((graph.one, passed_on[k]) for k in arrows if k in passed_on),
                *((point.mu[k], held[transitions[k].source]) for k in arrows),
            ):
                exposed[rate] = exposed.get(rate, graph.zero) + p
            for totals, amounts in ((self.present, point.present), (self.cash, self._amounts(point))):
                if stream in totals:
                    slope[totals[stream]] = graph.dot(
                        (p, rate * amounts[stream]) for rate, p in exposed.items()
                    )
        slope[self.unread] = graph.sum(
            mu for t, mu in zip(transitions, point.mu, strict=True) if t.source not in held
        )
        return slope

    def _money_scales(self, after: Vector) -> list[tuple[Node, list[Node]]]:
        """The largest present value so far, which is never more than the final one."""
        scales = []
        for scale in sorted({stream.scale for stream in self.streams}):
            totals = [self.present[stream] for stream in self.streams if stream.scale == scale]
            if integrated := [total for total in totals if total in self.y]:
                scales.append((magnitude([after.get(total, total) for total in totals]), integrated))
        return scales

    def _attempt(self, years: Node, point: Callable[[int], Point]) -> None:
        after, gaps = extrapolated(self.y, years, point, self._slope, self.stepper.halvings)
        for stream, weight in self.interval.weights.items():
            for total in (totals[stream] for totals in (self.present, self.cash) if stream in totals):
                after[total], gaps[total] = (
                    weight.weigh(after[total], total),
                    abs(weight).weigh(gaps[total], 0),
                )
        scales = self._money_scales(after)
        # A payment may hang on a small probability, so each is held to its own size.
        for state, p in self.held.items():
            scales.append(
                (abs(p).max(abs(after[p])) + _NEGLIGIBLE if state in self.valued else self.graph.one, [p])
            )
        if gaps[self.unread].value is None:
            scales.append((self.graph.lift(1e300), [self.unread]))
        del after[self.unread]
        self.stepper.take(
            self.interval.stop, self.interval.is_live, after, gaps, scales, self.pace(point, self.held)
        )
