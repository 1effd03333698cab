"""One step of a discrete product: its transition probabilities and its payments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.compiler.assembler import is_shared
from thiele.engine.compiler.graph import COUNTER, PHASE, Node, factors
from thiele.engine.passes import decrements
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.moment import Gap, Moment
from thiele.model.parts import PERIOD_MONTHS


@dataclass(frozen=True, slots=True)
class Chain:
    """A transition matrix, as the list of its arrows and its diagonal."""

    rates: Mapping[int, Node]
    stay: Sequence[Node]


@dataclass(frozen=True, slots=True)
class Payment:
    """weight * factor, with the slowly changing part in the weight, which is 0 where nothing is paid."""

    stream: Stream
    paid: tuple[Node, Node]
    present: tuple[Node, Node]  # the same, discounted to t = 0
    when: Instant
    closes: bool  # whether, on a row's date, it belongs to the row before
    chance: Mapping[int, Node]  # of its being paid, given the state at the step's start


def first_step(contract: Contract) -> Instant:
    """The start of step 0, in which the pass begins. Before issue its date is negative."""
    date = (contract.begin / contract.step).floor() * contract.step
    phase = date - contract.origin
    return Instant(
        date, phase if phase.value is not None else contract.graph.leaf("phase", None, PHASE, phase)
    )


def step_count(contract: Contract) -> Node:
    return contract.in_term.pick((contract.end - first_step(contract).date) / contract.step)


class Step:
    """Step number `counter`. Formulas that jump are read at step number `anchor`.

    Unless `has_begun` says otherwise, a step counts for the policies that are in force for the whole of it.
    """

    def __init__(
        self,
        contract: Contract,
        counter: Node,
        anchor: Node | None = None,
        direction: int = 1,
        has_begun: Node | None = None,
    ) -> None:
        self.contract, self.graph, months = contract, contract.graph, contract.step

        def ends(number: Node) -> list[Instant]:
            start = first_step(contract).later(number * months)
            return [instant._replace(is_step_end=True) for instant in (start, start.later(months))]

        self.start, self.end = ends(counter)
        held = [None, None] if anchor is None else ends(anchor)
        self._windows = Moment(contract, self.start, held[0], direction)
        self._has_begun = self._windows.is_from(contract.entered.ceil()) if has_begun is None else has_begun
        self.is_unfinished = self._windows.is_before(contract.end, contract.in_term)
        self.is_live = self.is_unfinished & self._has_begun
        if months == 12:  # nearly everything jumps at each step, so finding the jumps would be wasted
            held = [None, None]
        self.for_rates = Moment(contract, self.start, held[0], direction)
        self.opening = Moment(contract, self.start, held[0], direction, sharing=True)
        self.closing = Moment(contract, self.end, held[1], direction, ending=1, sharing=True)

    def ahead(self) -> list[Gap]:
        """The jumps in all that has been read so far."""
        return [*self._windows.ahead, *self.for_rates.ahead, *self.opening.ahead, *self.closing.ahead]

    def validity(self, state: int, explained: bool = False) -> Node:
        exits = [self.for_rates.read(self.contract.rates[k]) for k in self.contract.exits(state)]
        if not exits:
            return self.graph.zero
        return self._can_leave(state).pick(
            decrements.validity(self.contract.product, state, exits, explained)
        )

    def chain(self, since: Instant | None = None, until: Node | None = None) -> Chain:
        """Over the whole step, or a part of it."""
        contract, begin = self.contract, (since or self.start).date
        months = self.graph.lift(contract.step)
        if since is not None or until is not None:
            months = (self.end.date if until is None else until) - begin
        into_year = begin - (self.start.date / 12).floor() * 12
        rates: dict[int, Node] = {}
        stay = [self.graph.one] * len(contract.product.states)
        for state in range(len(stay)):
            if exits := contract.exits(state):
                qs = [self.for_rates.read(contract.rates[k]) for k in exits]
                leave, remain = decrements.step_probabilities(contract.product, state, qs, months, into_year)
                is_open = self._can_leave(state)
                rates |= {k: is_open.pick(rate) for k, rate in zip(exits, leave, strict=True)}
                stay[state] = is_open.pick(remain, 1)
        return Chain(rates, stay)

    def payments(
        self, streams: Sequence[Stream], chain: Chain, since: Instant | None = None
    ) -> Iterator[Payment]:
        """All but lump sums, for the whole step or for what is left of it."""
        transitions = self.contract.product.transitions
        for stream in streams:
            flow, (amount, start, _, _, period) = stream.flow, stream.schedule
            if flow.at is not None:
                continue
            is_paid, chance = self._windows.is_open(stream) & self._has_begun, {}
            if flow.transitions:
                amount, when = self.opening.read(amount), self._claim_date(flow.paid, since)
                arrows = list(flow.transitions)
            else:
                moment = self.closing if flow.paid == "arrears" else self.opening
                amount, when, arrows = moment.read(amount) * (period / 12), moment.now, []
                if period.value != self.contract.step:
                    instalments = (when.date - start) / period
                    is_paid = is_paid.pick(instalments.floor().equals(instalments))
                if flow.paid == "arrears":
                    arrows = [
                        k for k, transition in enumerate(transitions) if transition.target in flow.states
                    ]
                elif since is not None:
                    is_paid = (since.date <= self.start.date).pick(is_paid)
                chance = {s: chain.stay[s] if flow.paid == "arrears" else self.graph.one for s in flow.states}
            for k in arrows:
                chance[transitions[k].source] = (
                    chance.get(transitions[k].source, self.graph.zero) + chain.rates[k]
                )
            parts = factors(amount, lambda node: bool(node.depends & COUNTER) and not is_shared(node))
            discount = Moment(self.contract, when).discount()
            closes = flow.paid not in ("advance", "start", "middle")
            paid, present = self._split(is_paid, parts), self._split(is_paid, [*parts, discount])
            yield Payment(stream, paid, present, when, closes, chance)

    def _can_leave(self, state: int) -> Node:
        reaches = self.contract.reaches([state])
        return self.is_live if reaches is self.contract.in_term else self.is_live & reaches

    def _claim_date(self, paid: str, since: Instant | None) -> Instant:
        if PERIOD_MONTHS.get(paid, 0) > self.contract.step:
            return self.opening.period_end(PERIOD_MONTHS[paid])
        if paid == "start":
            return since or self.start
        if paid == "middle":
            return (
                self.start.later(self.contract.step / 2)
                if since is None
                else since.later((self.end.date - since.date) * 0.5)
            )
        return self.end

    def _split(self, is_paid: Node, parts: Sequence[Node]) -> tuple[Node, Node]:
        steady = self.graph.product(f for f in parts if not f.depends & COUNTER)
        shared = self.graph.product(filter(is_shared, parts))
        varying = self.graph.product(f for f in parts if f.depends & COUNTER and not is_shared(f))
        return is_paid.pick(steady), shared * varying
