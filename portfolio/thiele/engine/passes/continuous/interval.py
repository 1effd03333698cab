"""A continuous product between two stops, where no formula jumps and no payment falls due."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from thiele.engine.compiler.graph import DURATION, RUNNING, Node, cone, factors
from thiele.engine.formulas.basis import running_ages
from thiele.engine.passes import decrements
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.moment import Gap, Moment, lump_sum, nearest
from thiele.engine.passes.sheet import Sheet
from thiele.model.parts import PERIOD_MONTHS

HAIR = 2e-9  # months. Jumps are read this far into an interval, and dates so close are one.
_INSIDE = 1e-10  # months. Nothing is read nearer to a stop than this.
_SLIVER = 1e-6  # months before a pole, in which everyone left goes at once
_AT_ONCE = 1e7  # a year: an intensity that empties a state in seconds
_UNBOUNDED = ("log", "divide", "quotient", "power")


@dataclass(frozen=True, slots=True)
class Point:
    """The formulas at one date."""

    mu: Sequence[Node]  # of each transition; 0 out of a state that is left at once
    # A stream pays its weight times these, a year or on each transition. The weight holds for the interval.
    paid: Mapping[Stream, Node]
    present: Mapping[Stream, Node]
    discount: Node
    exponentials: Mapping[Node, tuple[Node, Node]]


@dataclass(frozen=True, slots=True)
class Due:
    """The last payment of a stream that the probe has passed."""

    stream: Stream
    date: Node
    exists: Node
    paid: Node
    present: Node


def is_flowing(stream: Stream) -> bool:
    return stream.flow.at is None and stream.flow.frequency is None


def annual_rates(contract: Contract, moment: Moment, state: int) -> tuple[list[int], list[Node]]:
    """The exits of a state that are given as q, and their values."""
    exits = [k for k in contract.exits(state) if contract.product.transitions[k].measure == "q"]
    return exits, [moment.read(contract.rates[k]) for k in exits]


def intensities(contract: Contract, moment: Moment) -> list[Node]:
    mu = [moment.read(rate) for rate in contract.rates]
    for state in range(len(contract.product.states)):
        exits, qs = annual_rates(contract, moment, state)
        if exits:
            is_row = contract.product.decrements == "dependent"
            formulas = [[contract.rates[j] for j in (exits if is_row else [k])] for k in exits]
            is_udd = contract.product.fractional == "udd"
            shares = [moment.read(_share_of_year(f)) if is_udd else contract.graph.zero for f in formulas]
            for k, value in zip(
                exits, decrements.intensities(contract.product, state, qs, shares), strict=True
            ):
                mu[k] = value
    return mu


def _share_of_year(formulas: Sequence[Node]) -> Node:
    """Of the year of age of the first life that the formulas depend on, or else of the policy year."""
    years = [*running_ages(formulas), formulas[0].graph.leaf("running", "duration", DURATION)][0]
    return years - years.floor()


class Interval:
    """From `probe`, a slow variable just past a stop, to the next stop in the direction of travel."""

    def __init__(
        self, contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, probe: Node, direction: int
    ) -> None:
        self.contract, self.graph, self.streams = contract, contract.graph, streams
        self.probe, self.direction = probe, direction
        self._moments: list[Moment] = []
        self.at_once: dict[int, Node] = {}  # by state
        self.shares: dict[int, Node] = {}  # by transition, of those who leave at once
        self.weights: dict[Stream, Node] = {}
        self.claim_dates: dict[Stream, Instant] = {}  # where a claim is paid later than it arises
        goal = contract.end if direction > 0 else contract.entered
        self.is_live = contract.in_term & ((goal - probe) * direction > 0)

        self.point(probe)
        gaps = [gap for moment in self._moments for gap in moment.ahead]
        self.is_rough = any(moment.is_rough for moment in self._moments)
        self.is_gentle = all(moment.is_gentle for moment in self._moments) and not (self.is_rough or sheet)
        self.is_gentle &= all(stream.flow.frequency is None for stream in streams)
        self.dues = [self._due(stream, gaps) for stream in streams if not is_flowing(stream)]
        if sheet:
            self.row = self._passed((probe - sheet.first.date) / sheet.layout.every)
            gaps.append(Gap(sheet.instant(self.row + direction).date, probe, direction))
        stop = nearest(contract, gaps).fma(direction, probe)
        self.stop = stop.min(goal) if direction > 0 else stop.max(goal)
        start = probe - direction * HAIR
        self._low, self._high = (start, self.stop)[::direction]
        self._find_certain_exits()

    def inside(self, date: Node) -> Node:
        # At issue dates are fine enough to close in on a pole, such as a falling Weibull law has.
        return date.max(self._low + (self._low + 1e-20).min(_INSIDE)).min(self._high - _INSIDE)

    def points(self, start: Node, months: Node, gaps: int) -> Callable[[int], Point]:
        """The points that part a step evenly, each made when it is first asked for."""
        gap = months * (1 / gaps)
        moments = [self._moment(self.inside(start))]
        for k in range(1, gaps + 1):
            date = gap.fma(k, start)
            moments.append(self._moment(self.inside(date) if k == gaps else date, (moments[-1], gap)))
        return cache(lambda k: self._point(moments[k]))

    def point(self, date: Node) -> Point:
        return self._point(self._moment(date))

    def _point(self, moment: Moment) -> Point:
        contract = self.contract
        mu = []
        for transition, value in zip(
            contract.product.transitions, intensities(contract, moment), strict=True
        ):
            is_gradual = ~self.at_once.get(transition.source, self.graph.zero)
            mu.append((contract.reaches([transition.source]) & is_gradual).pick(value))
        paid, present, discount = {}, {}, moment.discount()
        for stream in filter(is_flowing, self.streams):
            parts = factors(stream.schedule.amount, lambda node: bool(node.depends & RUNNING))
            steady = self.graph.product(moment.read(part) for part in parts if moment.is_steady(part))
            self.weights[stream], factor = moment.is_open(stream).pick(steady), discount
            paid[stream] = self.graph.product(
                moment.read(part) for part in parts if not moment.is_steady(part)
            )
            if stream.flow.paid in PERIOD_MONTHS:
                when = moment.period_end(PERIOD_MONTHS[stream.flow.paid])
                self.claim_dates[stream], factor = when, Moment(contract, when).discount()
            present[stream] = paid[stream] * factor
        return Point(mu, paid, present, discount, moment.exponentials)

    def _moment(self, date: Node, after: tuple[Moment, Node] | None = None) -> Moment:
        at = self.contract.at
        self._moments.append(
            Moment(self.contract, at(date), at(self.probe), self.direction, flowing=True, after=after)
        )
        return self._moments[-1]

    def _passed(self, count: Node) -> Node:
        return count.floor() if self.direction > 0 else count.ceil()

    def _due(self, stream: Stream, gaps: list[Gap]) -> Due:
        contract, direction = self.contract, self.direction
        amount, start, until, at, period = stream.schedule
        is_payable = contract.reaches(stream.flow.states).pick(until >= contract.entered - HAIR)
        if stream.flow.at is not None:
            gaps.append(Gap(at, self.probe, direction))
            is_passed = is_payable.pick((self.probe - at) * direction >= 0)
            return Due(stream, at, is_passed, *lump_sum(contract, stream))
        in_arrears = stream.flow.paid == "arrears"
        hair = HAIR / 2 if in_arrears else -HAIR / 2
        first = (((contract.entered + hair) - start) / period).floor().max(0 if in_arrears else -1) + 1
        last = (((until + hair) - start) / period).floor()
        number = self._passed((self.probe - start) / period)
        if direction > 0:
            number, following = number.min(last), (number + 1).max(first)
        else:
            number, following = number.max(first), (number - 1).min(last)
        is_followed = (following >= first) & (following <= last)
        gaps.append(Gap(is_followed.pick(following.fma(period, start), math.nan), self.probe, direction))
        moment = Moment(contract, contract.at(number.fma(period, start)), ending=in_arrears)
        paid = moment.read(amount) * (period / 12)
        exists = is_payable.pick((number >= first) & (number <= last))
        return Due(stream, moment.now.date, exists, paid, paid.weigh(moment.discount(), 0))

    def _find_certain_exits(self) -> None:
        """An infinite intensity is a transition at once. So is the last sliver before a pole."""
        contract, graph, transitions = self.contract, self.graph, self.contract.product.transitions
        unbounded = [k for k in range(len(transitions)) if self._may_be_infinite(k)]
        if not unbounded:
            return

        def read(date: Node) -> dict[int, Node]:
            mu = intensities(contract, self._moment(date))
            # A fault is left for the steps to meet, which finds its date.
            return {
                k: (contract.reaches([transitions[k].source]) & mu[k].apply("defined")).pick(
                    mu[k].min(decrements.CERTAIN)
                )
                for k in unbounded
            }

        at_start, at_end = read(self._low + _INSIDE), read(self._high - _INSIDE)
        is_pole = graph.any((at_end[k] >= 100 * _AT_ONCE) & (at_start[k] < _AT_ONCE) for k in unbounded)
        self.stop = (is_pole & (self._high - self._low > 1.5 * _SLIVER)).pick(self._high - _SLIVER, self.stop)
        self._low, self._high = (self.probe - self.direction * HAIR, self.stop)[:: self.direction]
        is_sliver = self._high - self._low <= 1.5 * _SLIVER
        at_end = read(self._high - _INSIDE)
        at_start, middle = read(self._low + _INSIDE), read((self._low + self._high) * 0.5)
        for state in self._in_order_of_passage(unbounded):
            exits = [k for k in unbounded if transitions[k].source == state]
            least = {
                k: (is_sliver & (at_end[k] >= 100 * _AT_ONCE)).pick(at_end[k], at_start[k].min(middle[k]))
                for k in exits
            }
            huge = {k: (least[k] >= _AT_ONCE).pick(middle[k]) for k in exits}
            total = graph.sum(huge.values())
            self.at_once[state] = self.is_live & (total > 0)
            self.shares |= {k: self.at_once[state].pick(value / total) for k, value in huge.items()}

    def _may_be_infinite(self, k: int) -> bool:
        rate = self.contract.rates[k]
        if self.contract.product.transitions[k].measure == "q":
            return self.contract.product.decrements == "dependent" or rate.value is None or rate.value == 1
        parts = cone([rate.args[0] if rate.op == "within" else rate])
        return any(
            (p.op in _UNBOUNDED and p.args[-1].value is None) or (p.value or 0) >= _AT_ONCE for p in parts
        )

    def _in_order_of_passage(self, transitions: Sequence[int]) -> list[int]:
        """The states that these leave, each before those that it leads to, as far as loops allow."""
        sources = dict.fromkeys(self.contract.product.transitions[k].source for k in transitions)
        return sorted(sources, key=lambda state: -len(self.contract.leads_to[state]))

    def passages(self) -> list[int]:
        """The order in which to pass those who leave at once through the states."""
        order, reach = list(self.at_once), self.contract.leads_to
        has_loop = any(a != b and a in reach[b] and b in reach[a] for a in order for b in order)
        return order * 2 if has_loop else order

    def drain(self, held: Mapping[int, Node]) -> tuple[dict[int, Node], dict[int, Node]]:
        """Empty the states that are left at once. Returns what is then held, and each transition's flow."""
        held, moved, transitions = (
            dict(held),
            dict.fromkeys(self.shares, self.graph.zero),
            self.contract.product.transitions,
        )
        for state in (state for state in self.passages() if state in held):
            for k in (k for k in self.shares if transitions[k].source == state):
                moved[k] = held[state].fma(self.shares[k], moved[k])
                if transitions[k].target in held:
                    held[transitions[k].target] = held[state].fma(self.shares[k], held[transitions[k].target])
            held[state] = self.at_once[state].pick(0, held[state])
        return held, moved

    def circling(self) -> Node:
        """A fault where certain transitions lead round in a loop, so that draining leaves someone behind."""
        if len(self.passages()) == len(self.at_once):
            return self.graph.zero
        left, _ = self.drain(self.at_once)
        return (self.graph.sum(self.at_once[s] * left[s] for s in left) > 0).pick(self.graph.nan)
