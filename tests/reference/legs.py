"""A contract's life as a sequence of legs: an instant with its payments, a step, or a smooth interval."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from reference.contract import PERIOD_MONTHS, SAME_DATE, snap
from reference.rates import intensities, probabilities

_NUDGE = 10 * SAME_DATE  # moves a payment to its own side of a date
_INSIDE = 0.4 * SAME_DATE  # formulas are read this far inside an interval
_INSTANT = 1e11  # stands for an infinite intensity
_TOLERANCE = 1e-11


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
    def __init__(self, contract, cuts=()):
        """`cuts` are further durations at which a continuous product's legs must end."""
        self.contract, self.size, self._known = contract, len(contract.states), {}
        if contract.months:
            self.nodes = [month / 12 for month in range(0, round(contract.term * 12) + 1, contract.months)]
            return
        dates = [*cuts, *contract.jumps()]
        for flow in contract.flows:
            dates += [flow.start, flow.until, *(flow.dates or [])]
            if flow.paid in PERIOD_MONTHS:
                dates += [
                    month / 12 for month in range(0, math.ceil(contract.term * 12), PERIOD_MONTHS[flow.paid])
                ]
        dates = [
            0,
            *sorted(snap(date) for date in dates if 0 < date < contract.term - SAME_DATE),
            contract.term,
        ]
        self.nodes = [0] + [date for before, date in pairwise(dates) if date - before > SAME_DATE]

    def legs(self, start, end=None):
        """From `start`, where arrears are gone, to `end` or to the last payment at the term."""
        end = self.contract.term if end is None else end
        dates = [start, *(node for node in self.nodes if start + SAME_DATE < node < end - SAME_DATE), end]
        legs = [self._once(self._instant, start, False)]
        for a, b in pairwise(dates):
            if b - a > SAME_DATE:
                legs.append(self._once(self._step if self.contract.months else self._interval, a, b))
                legs.append(self._once(self._instant, b, True))
        return legs

    def _once(self, make, *arguments):
        key = (make.__name__, *arguments)
        if key not in self._known:
            self._known[key] = make(*arguments)
        return self._known[key]

    def _still(self):
        return Leg(np.eye(self.size), np.zeros((self.size, self.size)), np.zeros(self.size), [])

    def _instant(self, date, with_arrears):
        contract, leg = self.contract, self._still()
        for flow in contract.flows:
            arrears = flow.paid == "arrears"
            due = flow.states and any(abs(date - other) <= SAME_DATE for other in flow.dates or [])
            if due and (with_arrears or not arrears):
                scope = contract.scope(date, ending=arrears or date >= contract.term - SAME_DATE)
                cash = np.zeros(self.size)
                cash[flow.states] = flow.share * contract.amount(flow, scope)
                present = cash * contract.discount(date)
                leg.payments.append((flow, date - _NUDGE if arrears else date + _NUDGE, cash, present))
                leg.outgo += np.diag(flow.sign * present)
        leg.square = leg.outgo.diagonal() ** 2
        return leg

    def _step(self, a, b):
        contract, leg = self.contract, self._still()
        scope = contract.scope(max(node for node in self.nodes if node <= a + SAME_DATE))
        chance = {}
        for state in contract.reachable:
            chance |= probabilities(contract, state, scope, b - a, a % 1)
        cost = dict.fromkeys(chance, 0.0)
        for flow in contract.flows:
            if flow.arrows and flow.start < (a + b) / 2 < flow.until:
                starts = {"start": a, "middle": (a + b) / 2}
                date = starts[flow.paid] if flow.paid in starts else _paid_on(flow, b)
                amount, discount, cash = (
                    contract.amount(flow, scope),
                    contract.discount(date),
                    np.zeros(self.size),
                )
                for name in flow.arrows:
                    cash[contract.arrows[name]["from"]] += chance[name] * amount
                    cost[name] += flow.sign * amount * discount
                leg.payments.append(
                    (flow, date + (_NUDGE if flow.paid in starts else -_NUDGE), cash, cash * discount)
                )
        for name, arrow in contract.arrows.items():
            i, j = arrow["from"], arrow["to"]
            leg.moves[i, i] -= chance[name]
            leg.moves[i, j] += chance[name]
            leg.outgo[i, j] += chance[name] * cost[name]
            leg.square[i] += chance[name] * cost[name] ** 2
        return leg

    def _interval(self, a, b):
        """Kolmogorov's forward equation from every state, with the moments of the outgo carried along."""
        contract, n, middle = self.contract, self.size, (a + b) / 2
        flows = [flow for flow in contract.flows if flow.dates is None and (flow.states or flow.arrows)]
        flows = [flow for flow in flows if flow.start < middle < flow.until]

        moment = cache(lambda date: self._moment(date, b, flows))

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

        scope = contract.scope(middle, exact=True)
        money = max((abs(contract.amount(flow, scope)) for flow in flows), default=0) or 1
        units = np.repeat([1, money, money**2, money], [n, n, 1, 2 * len(flows)])
        stiff = self._moment(middle, b, [])[0].max() >= _INSTANT
        solution = solve_ivp(
            slope,
            (0, b - a),
            np.eye(n, len(units)).ravel(),
            method="LSODA" if stiff else "DOP853",
            first_step=1e-3 / _INSTANT if stiff else b - a,
            rtol=_TOLERANCE,
            atol=np.tile(units, n) * _TOLERANCE / 100,
        )
        assert solution.success, solution.message
        parts = np.cumsum([n, n, 1, len(flows)])
        moves, outgo, square, cash, present = np.split(solution.y[:, -1].reshape(n, -1), parts, axis=1)
        dates = [_paid_on(flow, b) - _NUDGE for flow in flows]
        return Leg(moves, outgo, square[:, 0], list(zip(flows, dates, cash.T, present.T, strict=True)))

    def _moment(self, date, end, flows):
        """The rates, a year, at which a leg's five quantities grow at a moment of an interval."""
        contract, n = self.contract, self.size
        scope, force = contract.scope(date, exact=True), {}
        for state in contract.reachable:
            force |= {name: min(mu, _INSTANT) for name, mu in intensities(contract, state, scope).items()}
        generator, gain, square = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
        cash, present = np.zeros((2, n, len(flows)))
        cost, now = dict.fromkeys(force, 0.0), contract.discount(date)
        for k, flow in enumerate(flows):
            amount = contract.amount(flow, scope)
            discount = contract.discount(_paid_on(flow, end)) if flow.paid in PERIOD_MONTHS else now
            for state in flow.states:
                cash[state, k] = amount
                gain[state, state] += flow.sign * amount * discount
            for name in flow.arrows:
                cash[contract.arrows[name]["from"], k] += force[name] * amount
                cost[name] += flow.sign * amount * discount
            present[:, k] = cash[:, k] * discount
        for name, arrow in contract.arrows.items():
            i, j = arrow["from"], arrow["to"]
            generator[i, i] -= force[name]
            generator[i, j] += force[name]
            gain[i, j] += force[name] * cost[name]
            square[i] += force[name] * cost[name] ** 2
        return generator, gain, square, cash, present


def _paid_on(flow, end):
    """When a claim is paid that arises in a leg that ends at `end`."""
    if flow.paid not in PERIOD_MONTHS:
        return end
    months = PERIOD_MONTHS[flow.paid]
    return math.ceil((end - SAME_DATE) * 12 / months) * months / 12
