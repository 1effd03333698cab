"""Thiele's equation on several bases at once, where amounts read the reserves that it is solved for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from thiele.engine.formulas.placeholders import RESERVE
from thiele.engine.formulas.reserves import reserve_calls
from thiele.engine.programs.continuous.interval import Interval, Point, is_flowing
from thiele.engine.programs.policy import BasisKey, Policy, Stream
from thiele.engine.programs.readings import discount_at
from thiele.engine.programs.reserve_calls import by_paying_state, every_part
from thiele.engine.programs.reserve_curves import Curve
from thiele_kernels.compiler.graph import Node, frontier, substituted
from thiele_kernels.markov.fixed_point import fixed_point
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.markov.rk4 import Vector
from thiele_kernels.markov.thiele_equation import Moments, gross_flow, passed_through, reserve_slopes

Points = Mapping[BasisKey, Point]  # each basis's formulas at one date


@dataclass(frozen=True, slots=True)
class OnBasis:
    policy: Policy
    streams: Sequence[Stream]
    interval: Interval
    reserves: ByState  # variables, discounted to the basis's own t = 0

    @staticmethod
    def declare(policy: Policy, probe: Node) -> "OnBasis":
        streams = [_with_unknowns(part) for part in every_part(by_paying_state(policy, policy.reserved))]
        reserves = {state: policy.builder.variable() for state in policy.worth_following(streams)}
        return OnBasis(policy, streams, Interval(policy, streams, None, probe, -1), reserves)

    @property
    def is_in_term(self) -> Node:
        """A basis may have a shorter term than another."""
        return self.policy.in_term & (self.interval.probe < self.policy.end)

    @property
    def has_circular_exits(self) -> bool:
        """Whether a state that may be left at once pays a reserve on the way out."""
        certain = self.interval.certain.shares.keys()
        return any(
            s.schedule.amount.depends & RESERVE and certain & {*s.flow.transitions} for s in self.streams
        )

    def moments(self, y: Vector) -> Moments:
        return Moments({state: y[v] for state, v in self.reserves.items()}, {})

    def outgo(self, point: Point, is_gross: bool = False) -> list[Node]:
        """Discounted: a year's in each state, and then that on each arrow."""
        diagram, flowing = self.policy.diagram, list(filter(is_flowing, self.streams))
        payers = [[s for s in flowing if state in s.flow.states] for state in diagram.states]
        payers += ([s for s in flowing if k in s.flow.transitions] for k in range(len(diagram.arrows)))
        paid = {s: (self.interval.weights[s] * s.sign).weigh(point.present[s], 0) for s in flowing}
        return [self.policy.graph.sum(abs(paid[s]) if is_gross else paid[s] for s in own) for own in payers]


def _with_unknowns(stream: Stream) -> Stream:
    """Its calls name a curve, for which a reading leaves a placeholder."""
    amount = stream.schedule.amount
    calls = {
        call: amount.graph.leaf("reserve", Curve(call.data.basis, call.data.state), call.depends)
        for call in reserve_calls([amount])
    }
    return replace(
        stream, schedule=stream.schedule._replace(amount=substituted([amount], amount.graph, calls)[0])
    )


@dataclass(frozen=True, slots=True)
class ReserveEquations:
    bases: Mapping[BasisKey, OnBasis]

    @property
    def variables(self) -> dict[Curve, Node]:
        return {Curve(key, s): v for key, basis in self.bases.items() for s, v in basis.reserves.items()}

    @property
    def has_circular_exits(self) -> bool:
        return any(basis.has_circular_exits for basis in self.bases.values())

    def in_money(self, y: Vector, discount: Callable[[BasisKey], Node]) -> dict[Curve, Node]:
        """A reserve of 0 needs no rate of interest."""
        return {c: y[v].equals(0).pick(0, y[v] / discount(c.basis)) for c, v in self.variables.items()}

    def on_date(self, date: Node) -> dict[Curve, Node]:
        """The variables as they stand, in the money of that date."""
        discounts = {key: discount_at(own.policy, own.policy.at(date)) for key, own in self.bases.items()}
        return self.in_money({v: v for v in self.variables.values()}, discounts.__getitem__)

    def with_dues(self, is_passed: Callable[[Node], Node], in_arrears: bool) -> dict[Node, Node]:
        """The variables, with the payments on the dates that have just been passed."""
        values = {v: v for v in self.variables.values()}
        for basis in self.bases.values():
            for due in basis.interval.dues:
                if (due.stream.flow.paid == "arrears") == in_arrears:
                    (present,) = _solved([due.present], self.on_date(due.date))
                    amount = due.exists.pick(is_passed(due.date)).pick(present * due.stream.sign)
                    for state in filter(basis.reserves.__contains__, due.stream.flow.states):
                        values[basis.reserves[state]] += amount
        return values

    def slope(self, points: Points, y: Vector) -> Vector:
        y, found = self.settled(points, y), dict[Node, Node]()
        for key, basis in self.bases.items():
            outgo, claims = self._outgo(key, points, y)
            slopes = reserve_slopes(basis.moments(y), points[key].intensities, outgo, claims).reserves
            found |= {v: basis.is_in_term.pick(slopes[state]) for state, v in basis.reserves.items()}
        return found

    def settled(self, points: Points, y: Vector) -> Vector:
        """A state that is left at once is worth what follows from leaving it, perhaps its own reserve."""
        if self.has_circular_exits:
            return fixed_point(lambda trial: self.passed_through(points, trial), y)
        return self.passed_through(points, y)

    def passed_through(self, points: Points, y: Vector) -> Vector:
        found: dict[Node, Node] = {}
        for key, basis in self.bases.items():
            _, claims = self._outgo(key, points, y)
            after = passed_through(basis.moments(y), points[key].intensities, claims).reserves
            found |= {v: basis.is_in_term.pick(after[state], y[v]) for state, v in basis.reserves.items()}
        return found

    def gross_flows(self, points: Points, y: Vector, years: Node) -> dict[Node, Node]:
        found: dict[Node, Node] = {}
        for key, basis in self.bases.items():
            outgo, claims = self._outgo(key, points, y, is_gross=True)
            sizes = gross_flow(basis.moments(y).reserves, points[key].intensities, outgo, claims, years)
            found |= {v: basis.is_in_term.pick(sizes[state]) for state, v in basis.reserves.items()}
        return found

    def _outgo(
        self, key: BasisKey, points: Points, y: Vector, is_gross: bool = False
    ) -> tuple[ByState, list[Node]]:
        basis, reserves = self.bases[key], self.in_money(y, lambda other: points[other].discount)
        amounts, states = _solved(basis.outgo(points[key], is_gross), reserves), basis.policy.diagram.states
        return dict(zip(states, amounts, strict=False)), amounts[len(states) :]


def _solved(amounts: Iterable[Node], reserves: Mapping[Curve, Node]) -> list[Node]:
    """With these reserves for their placeholders. A state that can pay nothing has none."""
    amounts = list(amounts)
    graph = amounts[0].graph
    changes = {node: node for node in frontier(amounts, lambda node: bool(node.depends & RESERVE))}
    changes |= {call: reserves.get(call.data, graph.zero) for call in reserve_calls(amounts)}
    return substituted(amounts, graph, changes)
