"""One step of a discrete product: its transition matrix and its payments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from thiele.engine.formulas.placeholders import is_economic, reads_span
from thiele.engine.programs import exits
from thiele.engine.programs.jumps import Jump
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.readings import Readings, When, discount_at, read_all
from thiele.engine.programs.spans import Span
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels.compiler.graph import Node, factors, postorder
from thiele_kernels.markov.discounted_sums import Amount, Contingency
from thiele_kernels.markov.matrix_chain import TransitionMatrix
from thiele_kernels.markov.reserve_recursion import Outgo
from thiele_kernels.tolerances import SAME_TIME


@dataclass(frozen=True, slots=True)
class Payment:
    stream: Stream
    contingency: Contingency
    paid: Amount
    present: Amount  # the same, discounted to t = 0
    when: Instant
    closes: bool  # whether, on a row's date, it belongs to the row before


def first_step(policy: Policy) -> Instant:
    """The start of step 0, in which the pass begins. Before issue its date is negative."""
    date = (policy.begin / policy.step).floor() * policy.step
    elapsed = date - policy.origin
    return Instant(date, elapsed if policy.key.from_issue else elapsed.as_phase())


def step_count(policy: Policy) -> Node:
    return policy.in_term.pick((policy.end - first_step(policy).date) / policy.step)


def _ends(policy: Policy, number: Node) -> list[Instant]:
    start = first_step(policy).later(number * policy.step)
    end = start.later(policy.step)
    return [start._replace(is_step_end=True, step=number), end._replace(is_step_end=True, step=number + 1)]


class Step:
    """Step number `counter`, for all streams but lump sums. Formulas that jump are read at step `anchor`.

    Unless `has_begun` says otherwise, a step counts for the policies that are in force for the whole of it.
    """

    def __init__(
        self,
        policy: Policy,
        streams: Sequence[Stream],
        counter: Node,
        anchor: Node | None = None,
        direction: int = 1,
        has_begun: Node | None = None,
    ) -> None:
        self.policy, self.graph = policy, policy.graph
        self._streams = streams = [stream for stream in streams if stream.flow.at is None]
        self.start, self.end = _ends(policy, counter)
        anchors: Sequence[Instant | None] = (None, None) if anchor is None else _ends(policy, anchor)

        has_begun = policy.is_from(policy.entered.ceil()) if has_begun is None else has_begun
        is_unfinished = policy.is_before(policy.end, policy.in_term)
        dates = [has_begun, is_unfinished, *map(policy.is_open, streams)]
        self._windows = read_all(policy, dates, When(self.start, anchors[0], direction))
        self._has_begun, self.is_unfinished = self._windows[has_begun], self._windows[is_unfinished]
        self.is_live = self.is_unfinished & self._has_begun

        if policy.step == 12:  # nearly everything jumps at each step, so finding the jumps would be wasted
            anchors = None, None
        self.anchor, self.window_jumps = anchors[0], self._windows.jumps
        in_arrears = [stream.schedule.amount for stream in streams if stream.flow.paid == "arrears"]
        in_advance = [stream.schedule.amount for stream in streams if stream.flow.paid == "advance"]
        self._claim_amounts = [stream.schedule.amount for stream in streams if stream.flow.transitions]
        waits = [policy.period_end(months) for months in map(self._wait, streams) if months]
        opening = When(self.start, anchors[0], direction, sharing=True)
        closing = When(self.end, anchors[1], direction, sharing=True, in_arrears=True)
        # A path may move at every step, and a jump costs more than loading what all policies share.
        reads_paths = any(map(is_economic, postorder(policy.rates)))
        self._rates = read_all(policy, policy.rates, replace(opening, sharing=reads_paths, span=self.span()))
        self._claims = read_all(policy, self._claim_amounts, replace(opening, span=self.span()))
        self._opening = read_all(policy, [*in_advance, *waits], opening)
        self._closing = read_all(policy, in_arrears, closing)

    @property
    def jumps(self) -> list[Jump]:
        readings = self._windows, self._rates, self._claims, self._opening, self._closing
        return [jump for each in readings for jump in each.jumps]

    def span(self, since: Instant | None = None, until: Node | None = None) -> Span:
        """The whole step, or a part of it."""
        if since is None and until is None:
            return Span(self.graph.zero, self.graph.lift(self.policy.step), is_whole=True)
        begin, end = (since or self.start).date, self.end.date if until is None else until
        return Span(begin - self.start.date, end - begin, is_whole=False)

    def validity(self, state: int, since: Instant | None = None) -> Node:
        rates = self._over(self.span(since), self.policy.rates, self._rates)
        qs = [rates[self.policy.rates[k]] for k in self.policy.diagram.exits(state)]
        return self._can_leave(state).pick(exits.validity(self.policy, state, qs)) if qs else self.graph.zero

    def matrix(self, since: Instant | None = None, until: Node | None = None) -> TransitionMatrix:
        """Over the whole step, or a part of it."""
        policy, diagram, begin = self.policy, self.policy.diagram, (since or self.start).date
        span = self.span(since, until)
        rates = self._over(span, policy.rates, self._rates)
        move, stay = [self.graph.zero] * len(diagram.arrows), [self.graph.one] * len(diagram.states)
        for state in diagram.states:
            if arrows := diagram.exits(state):
                qs = [rates[policy.rates[k]] for k in arrows]
                into_year = exits.into_years(policy, state, qs, lambda years: self._into_year(years, begin))
                leave, remain = policy.decrements.step_probabilities(qs, span.months, into_year)
                for k, probability in zip(arrows, leave, strict=True):
                    move[k] = self._can_leave(state).pick(probability)
                stay[state] = self._can_leave(state).pick(remain, 1)
        return TransitionMatrix(diagram, move, stay)

    def payments(self, since: Instant | None = None) -> Iterator[Payment]:
        """For the whole step, or for what is left of it."""
        claims = self._over(self.span(since), self._claim_amounts, self._claims)
        for stream in self._streams:
            flow, (amount, start, _, _, period) = stream.flow, stream.schedule
            is_paid = self._windows[self.policy.is_open(stream)] & self._has_begun
            if flow.transitions:
                amount, when = claims[amount], self._claim_date(stream, since)
                contingency = Contingency(moving_by=flow.transitions)
            elif flow.paid == "arrears":
                amount, when = self._closing[amount] * (period / 12), self.end
                contingency = Contingency(ending_in=flow.states)
            else:
                amount, when = self._opening[amount] * (period / 12), self.start
                contingency = Contingency(starting_in=flow.states)
            if flow.states and period.value != self.policy.step:
                instalments = (when.date - start) / period
                is_paid = is_paid.pick(instalments.floor().equals(instalments))
            if contingency.starting_in and since is not None:
                is_paid = (since.date <= self.start.date).pick(is_paid)
            parts = factors(amount, lambda node: node.changes_each_step and not node.is_shared)
            present = self._split(is_paid, [*parts, discount_at(self.policy, when)])
            closes = flow.paid not in ("advance", "start", "middle")
            yield Payment(stream, contingency, self._split(is_paid, parts), present, when, closes)

    def _over(self, span: Span, formulas: Sequence[Node], whole: Readings) -> Readings:
        """A part of the step has the whole step's readings, but its own step_length and during()."""
        if span.is_whole or not reads_span(formulas):
            return whole
        return read_all(self.policy, formulas, When(self.start, span=span))

    def _into_year(self, years: Node, begin: Node) -> Node:
        """In months. A year of age counts from its first step, so that its steps together take exactly q."""
        date, step = self.start.date, self.policy.step
        lead = ((years.args[0] + SAME_TIME) / step).floor() * step if years.args else self.graph.zero
        whole = (date + lead).fma(1 / 12, 0.5 / 12).floor()
        return whole.fma(-12, date + lead) if begin is date else whole.fma(-12, lead) + begin

    def _can_leave(self, state: int) -> Node:
        reaches = self.policy.reaches([state])
        return self.is_live if reaches is self.policy.in_term else self.is_live & reaches

    def _wait(self, stream: Stream) -> int:
        """The months of the period at whose end a claim is paid, if that is longer than the step."""
        months = PERIOD_MONTHS.get(stream.flow.paid, 0)
        return months if months > self.policy.step else 0

    def _claim_date(self, stream: Stream, since: Instant | None) -> Instant:
        if months := self._wait(stream):
            return self.policy.at(self._opening[self.policy.period_end(months)])
        if stream.flow.paid == "start":
            return since or self.start
        if stream.flow.paid != "middle":
            return self.end
        if since is None:
            return self.start.later(self.policy.step / 2)
        return since.later((self.end.date - since.date) * 0.5)

    def _split(self, is_paid: Node, parts: Sequence[Node]) -> Amount:
        steady = self.graph.product(part for part in parts if not part.changes_each_step)
        shared = self.graph.product(part for part in parts if part.is_shared)
        varying = self.graph.product(part for part in parts if part.changes_each_step and not part.is_shared)
        return Amount(is_paid.pick(steady), shared * varying)


def step_outgo(step: Step, since: Instant | None) -> list[Outgo]:
    return [
        Outgo(
            payment.contingency, payment.present._replace(weight=payment.present.weight * payment.stream.sign)
        )
        for payment in step.payments(since)
    ]
