"""A continuous product without clocks, as legs: an instant with its payments, or an interval."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from reference.contract import NUDGE, PERIOD_MONTHS, SAME_DATE
from reference.jumps import nearest, nodes_of, running_flows
from reference.rates import intensities

_INSIDE = 0.4 * SAME_DATE  # formulas are read this far inside an interval
_INSTANT = 1e11  # stands for an infinite intensity
_TOLERANCE = 1e-11
_EDGE = 1e-5  # the years before a pole


@dataclass
class Leg:
    """Given the state i at its start, with X the present value of its net outgo and J its last state:

    moves[i, j] = P(J = j)    outgo[i, j] = E[X; J = j]    square[i] = E[X²]
    `payments` holds (cash flow, date, expected amount by i, its present value by i).
    """

    moves: np.ndarray
    outgo: np.ndarray
    square: np.ndarray
    payments: list


class Timeline:
    """A chain, as `valuation.py` describes it."""

    def __init__(self, family, start, cuts=()):
        self.family, self.contract = family, next(iter(family.values()))
        self.size, self.nodes = len(self.contract.states), nodes_of(family, start, cuts)
        self._legs, self._moments = cache(self._legs), cache(self._moments)
        # Filled by _solve_reserves: by basis and state, and discounted to the basis's own t = 0.
        self._at, self._after, self._inside = {}, {}, {}
        if self.contract.reserve_calls:
            self._solve_reserves()

    def moments(self, date, position):
        first, second = self._moments(self.contract.key)[nearest(self.nodes, date)]
        return first[position[0]], second[position[0]]

    def reserve(self, date, position, basis=None):
        key = self.contract.key_of(basis)
        first, _ = self._moments(key)[nearest(self.nodes, date)]
        return first[position[0]] / self.family[key].discount(date)

    def occupancy(self, held, date):
        shares = self._vector(held)
        for legs in self._legs(self.contract.key)[: nearest(self.nodes, date)]:
            for leg in legs:
                shares = shares @ leg.moves
        return {(state, None): share for state, share in enumerate(shares)}

    def payments(self, held):
        shares = self._vector(held)
        for legs in self._legs(self.contract.key):
            for leg in legs:
                for flow, date, cash, present in leg.payments:
                    yield flow, date, shares @ cash, shares @ present
                shares = shares @ leg.moves

    def _vector(self, held):
        return np.array([held.get((state, None), 0.0) for state in range(self.size)])

    def _legs(self, key):
        """For each node: its payments in advance, the next interval, and the arrears at its end."""
        contract, last = self.family[key], len(self.nodes) - 1
        return [
            [
                self._instant(contract, k, False),
                self._interval(contract, k),
                self._instant(contract, k + 1, True),
            ]
            for k in range(last)
        ] + [[self._instant(contract, last, False)]]

    def _moments(self, key):
        """For each node, by state."""
        (first, second), found = np.zeros((2, self.size)), []
        for legs in reversed(self._legs(key)):
            for leg in reversed(legs):
                second = leg.square + 2 * leg.outgo @ first + leg.moves @ second
                first = leg.outgo.sum(axis=1) + leg.moves @ first
            found.append((first, second))
        return found[::-1]

    def _solve_reserves(self):
        """Thiele's equation backwards, on all the bases together, since each may read the others."""

        def outgo(node, arrears):
            return np.array(
                [self._instant(each, node, arrears).outgo.diagonal() for each in self.family.values()]
            )

        values = np.zeros((len(self.family), self.size))
        for node in reversed(range(len(self.nodes))):
            self._after[node] = values
            self._at[node] = values + outgo(node, False)
            if node:
                values = self._thiele(node - 1, self._at[node] + outgo(node, True))

    def _thiele(self, node, closing):
        a, b = self.nodes[node : node + 2]

        def slope(left, y):
            date, values, changes = min(max(b - left, a + _INSIDE), b - _INSIDE), y.reshape(closing.shape), []
            for contract, own in zip(self.family.values(), values, strict=True):
                generator, gain, *_ = self._moment(contract, date, b, running_flows(contract, a, b), values)
                changes.append(generator @ own + gain.sum(axis=1))
            return np.ravel(changes)

        money = max(1, np.abs(closing).max(), self._largest_amount(self.contract, a, b, closing))
        bases, opening, edge = self.family.values(), closing.ravel(), 0
        if self._fastest(bases, a, b) < _INSTANT and self._fastest(bases, b - 2 * _INSIDE, b) > 1 / _EDGE:
            # Under "udd" a q of 1 has a pole at b, where rounding swamps the tolerance and few lives arrive.
            edge = min(_EDGE, (b - a) / 2)
            opening = solve_ivp(slope, (0, edge), opening, rtol=1e-6, atol=1e-6 * money).y[:, -1]
        solution = self._integrate(
            bases, lambda left, y: slope(edge + left, y), a, b - edge, opening, money, dense_output=True
        )
        self._inside[node] = lambda date: solution.sol(max(0, b - edge - date)).reshape(closing.shape)
        return solution.y[:, -1].reshape(closing.shape)

    def _reader(self, contract, date, own_state, values):
        def reserve(basis=None, state=None):
            key = contract.key_of(basis)
            column = own_state if state is None else contract.index(state)
            return values[list(self.family).index(key), column] / self.family[key].discount(date)

        return {"reserve()": reserve}

    def _instant(self, contract, node, arrears):
        date, values = self.nodes[node], (self._at if arrears else self._after).get(node)
        outgo, payments = np.zeros(self.size), []
        for flow in contract.flows:
            if (flow.paid == "arrears") == arrears and flow.states and flow.falls_due(date):
                cash = np.zeros(self.size)
                for state in flow.states:
                    scope = contract.payment_scope(flow, date, self._reader(contract, date, state, values))
                    cash[state] = flow.share * contract.amount(flow, scope)
                present = cash * contract.discount(date)
                payments.append((flow, date - NUDGE if arrears else date + NUDGE, cash, present))
                outgo += flow.sign * present
        return Leg(np.eye(self.size), np.diag(outgo), outgo**2, payments)

    def _interval(self, contract, node):
        """Kolmogorov's forward equation from every state, with the moments of the outgo carried along."""
        n, (a, b) = self.size, self.nodes[node : node + 2]
        flows, values = running_flows(contract, a, b), self._inside.get(node, lambda date: None)
        moment = cache(lambda date: self._moment(contract, date, b, flows, values(date)))

        def slope(elapsed, y):
            moves, outgo = y.reshape(n, -1)[:, :n], y.reshape(n, -1)[:, n : 2 * n]
            date = min(max(a + elapsed, a + _INSIDE), b - _INSIDE)
            generator, gain, square, cash, present = moment(date)
            squared = 2 * outgo @ gain.sum(axis=1) + moves @ square
            changes = (
                moves @ generator,
                outgo @ generator + moves @ gain,
                squared,
                moves @ cash,
                moves @ present,
            )
            return np.column_stack(changes).ravel()

        money = self._largest_amount(contract, a, b, values((a + b) / 2)) or 1
        units = np.repeat([1, money, money**2, money], [n, n, 1, 2 * len(flows)])
        solution = self._integrate([contract], slope, a, b, np.eye(n, len(units)).ravel(), np.tile(units, n))
        parts = np.cumsum([n, n, 1, len(flows)])
        moves, outgo, square, cash, present = np.split(solution.y[:, -1].reshape(n, -1), parts, axis=1)
        dates = [flow.paid_on(b) - NUDGE for flow in flows]
        return Leg(moves, outgo, square[:, 0], list(zip(flows, dates, cash.T, present.T, strict=True)))

    def _integrate(self, contracts, slope, a, b, opening, units, **options):
        stiff = self._fastest(contracts, a, b) >= _INSTANT
        solution = solve_ivp(
            slope,
            (0, b - a),
            opening,
            method="LSODA" if stiff else "DOP853",
            first_step=1e-3 / _INSTANT if stiff else b - a,
            rtol=_TOLERANCE,
            atol=units * _TOLERANCE / 100,
            **options,
        )
        assert solution.success, solution.message
        return solution

    def _fastest(self, contracts, a, b):
        return max(self._moment(each, (a + b) / 2, b, [], None)[0].max() for each in contracts)

    def _largest_amount(self, contract, a, b, values):
        middle = (a + b) / 2
        scope = contract.scope(middle, self._reader(contract, middle, contract.state, values), exact=True)
        return max((abs(contract.amount(flow, scope)) for flow in running_flows(contract, a, b)), default=0)

    def _moment(self, contract, date, end, flows, values):
        """The rates, a year, at which a leg's five quantities grow at a moment of an interval."""
        n = self.size
        scope, force = contract.scope(date, exact=True), {}
        for state in contract.reachable:
            force |= {name: min(mu, _INSTANT) for name, mu in intensities(contract, state, scope).items()}
        generator, gain, square = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
        cash, present = np.zeros((2, n, len(flows)))
        cost, now = dict.fromkeys(force, 0.0), contract.discount(date)

        def amount_in(state, flow):
            scope.facts |= self._reader(contract, date, state, values)
            return contract.amount(flow, scope)

        for k, flow in enumerate(flows):
            discount = contract.discount(flow.paid_on(end)) if flow.paid in PERIOD_MONTHS else now
            for state in flow.states:
                cash[state, k] = amount = amount_in(state, flow)
                gain[state, state] += flow.sign * amount * discount
            for name in flow.arrows:
                state = contract.arrows[name]["from"]
                amount = amount_in(state, flow)
                cash[state, k] += force[name] * amount
                cost[name] += flow.sign * amount * discount
            present[:, k] = cash[:, k] * discount
        for name, arrow in contract.arrows.items():
            i, j = arrow["from"], arrow["to"]
            generator[i, i] -= force[name]
            generator[i, j] += force[name]
            gain[i, j] += force[name] * cost[name]
            square[i] += force[name] * cost[name] ** 2
        return generator, gain, square, cash, present
