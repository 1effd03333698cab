"""Stays in one state over one short interval, each followed until the life leaves, by Gauss's rule."""

import numpy as np
from numpy.polynomial import legendre

from reference.arrays import ArrayScope
from reference.contract import NUDGE, PERIOD_MONTHS, SAME_DATE
from reference.jumps import running_flows
from reference.rates import intensities

ORDER = 4
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
_LAGRANGE = np.linalg.inv(legendre.legvander(_POINTS, ORDER - 1))  # from values at the points to a series
_PARTIAL = legendre.legvander(_POINTS, ORDER) @ legendre.legint(_LAGRANGE, lbnd=-1)  # to integrals up to each


def gauss_dates(a, b):
    return a + (b - a) * (_POINTS + 1) / 2


def scope_at(contract, dates, entered, middle):
    """At an array of dates in one interval, for lives that entered their state on `entered`."""
    plain = contract.scope(middle, exact=True)
    facts = plain.facts | {name: offset + dates for name, offset in contract.offsets().items()}
    if entered is not None:
        facts["time_in_state"] = np.maximum(0, dates - entered)
    return ArrayScope(plain.layers, plain.tables, facts, plain.replaced, set())


class Stays:
    """One stay for each cohort that is in the state at a, then one for an entry at each Gauss date.

    `cohorts` are the dates of entry, or None without a clock. A stay is cut into pieces at the clock's
    `jumps`, and arrays are by stay, piece and point.
    """

    def __init__(self, contract, state, a, b, cohorts, jumps):
        self.contract, self.state, self.end = contract, state, b
        self.old = 1 if cohorts is None else len(cohorts)
        starts = np.append(np.full(self.old, a), gauss_dates(a, b))[:, None]
        entered, cuts = None, starts[:, :0]
        if cohorts is not None:
            entered = np.append(cohorts, gauss_dates(a, b))[:, None, None]
            cuts = entered[:, 0] + jumps
            is_inside = (starts + SAME_DATE < cuts) & (cuts < b - SAME_DATE)
            cuts = np.sort(np.where(is_inside, cuts, b))[:, : is_inside.sum(axis=1).max()]
        edges = np.hstack([starts, cuts, np.full_like(starts, b)])[..., None]
        self._half = np.diff(edges, axis=1) / 2
        self.dates = np.minimum(gauss_dates(edges[:, :-1], edges[:, 1:]), b - 0.4 * SAME_DATE)
        self._lagrange = legendre.legvander(2 * (self.dates - a) / (b - a) - 1, ORDER - 1) @ _LAGRANGE
        self.scope = scope_at(contract, self.dates, entered, (a + b) / 2)
        self.discount = contract.discount_in(self.scope, self.dates)
        self.flows = running_flows(contract, a, b)
        self.force = intensities(contract, state, self.scope)
        leaving = sum(self.force.values(), np.zeros_like(self.dates))
        self._staying = np.exp(-self._up_to_each(leaving))
        self._weights = self._half * _WEIGHTS * self._staying
        self.stay = np.exp(-(self._half * _WEIGHTS * leaving).sum(axis=(1, 2)))
        # An exit at any date is shared among the Gauss dates of entry, with the weights of interpolation.
        self.enter = np.zeros((len(starts), len(contract.states), ORDER))
        for name, force in self.force.items():
            shares = np.einsum("spn,spnk->sk", self._weights * force, self._lagrange)
            self.enter[:, contract.arrows[name]["to"]] += shares

    def expected(self, rate):
        """By stay, the integral of a rate for as long as the life stays."""
        return (self._weights * rate).sum(axis=(1, 2))

    def on_entry(self, values):
        """At each point, from the values of entries at the Gauss dates."""
        return self._lagrange @ values

    def read_amounts(self, reserve):
        """Sets each flow's `cash` and `present` rates, and the present cost of `living` and of each exit."""
        contract, self.scope.facts["reserve()"] = self.contract, reserve
        self.living, self.costs, self._rates = 0.0, dict.fromkeys(self.force, 0.0), []
        for flow in self.flows:
            arrows = [name for name in flow.arrows if name in self.force]
            if arrows or self.state in flow.states:
                amount = contract.amount(flow, self.scope)
                is_late = flow.paid in PERIOD_MONTHS
                discount = contract.discount(flow.paid_on(self.end)) if is_late else self.discount
                for name in arrows:
                    self.costs[name] = self.costs[name] + flow.sign * amount * discount
                if not arrows:
                    self.living = self.living + flow.sign * amount * discount
                rate = amount * (sum(self.force[name] for name in arrows) if arrows else 1)
                self._rates.append((flow, rate, rate * discount))

    def payments(self):
        return [
            (flow, flow.paid_on(self.end) - NUDGE, self.expected(cash), self.expected(present))
            for flow, cash, present in self._rates
        ]

    def outgo(self):
        return self.living + sum(force * self.costs[name] for name, force in self.force.items())

    def values(self, opening, entries):
        """The mean at each point, from the mean at each stay's start and those of `entries` by state."""
        rate = self.outgo() + sum(force * self._target(name, entries) for name, force in self.force.items())
        return (opening[:, None, None] - self._up_to_each(self._staying * rate)) / self._staying

    def square_rate(self, values, entries):
        """What adds to the second moment, apart from the second moments on entering other states."""
        return 2 * self.living * values + sum(
            force * self.costs[name] * (self.costs[name] + 2 * self._target(name, entries))
            for name, force in self.force.items()
        )

    def _target(self, arrow, entries):
        return self.on_entry(entries[self.contract.arrows[arrow]["to"]])

    def _up_to_each(self, rate):
        pieces = (self._half * _WEIGHTS * rate).sum(axis=2, keepdims=True)
        return pieces.cumsum(axis=1) - pieces + self._half * (rate @ _PARTIAL.T)
