"""A continuous product with clocks: the semi-Markov model, by cohorts that entered a state on the same date.

The value of entering a state is smooth between the nodes, once these include each date less each jump of the
clock. So between two nodes it is a polynomial through entries at Gauss's dates, and those are the cohorts.
A cohort's share is a weight of quadrature, and may be negative. Every intensity must be finite.
"""

import math
from itertools import pairwise

import numpy as np

from reference.arrays import ArrayScope
from reference.contract import NUDGE, SAME_DATE
from reference.jumps import clock_jumps, distinct, nearest, nodes_of
from reference.rates import intensities
from reference.stays import ORDER, Stays, gauss_dates, scope_at

LONGEST = 1 / 6  # of an interval, in years
_MOST_EXITS = 0.5  # an interval's length times the intensity of leaving a state


class Cohorts:
    """A chain, as `valuation.py` describes it. Values and shares are dicts of arrays, by state and cohort."""

    def __init__(self, family, start, cuts=()):
        self.family, self.contract = family, next(iter(family.values()))
        contract = self.contract
        self.states = sorted(contract.reachable)
        own = contract.position()[1]
        own = start if own is None else own
        self.jumps = np.array(clock_jumps(family, contract.term - min(own, start) + 1))
        self.nodes = self._nodes(nodes_of(family, start, cuts), own)
        # The policy's own cohort comes first. One that enters on a node serves for reserves on entry.
        later = [date for a, b in pairwise(self.nodes) for date in (*gauss_dates(a, b), b)]
        self.entered = np.array([own, start, *later])
        self._cohort = {date: cohort for cohort, date in enumerate(self.entered)} | {None: 0}
        self._first, self._second, self._instants, self._intervals = {}, {}, {}, {}
        with np.errstate(divide="ignore", invalid="ignore"):  # in branches that are not taken
            self._sweep()

    def moments(self, date, position):
        node, state, cohort = nearest(self.nodes, date), position[0], self._cohort[position[1]]
        return self._first[node][self.contract.key][state][cohort], self._second[node][state][cohort]

    def reserve(self, date, position, basis=None):
        key = self.contract.key_of(basis)
        first = self._first[nearest(self.nodes, date)][key][position[0]][self._cohort[position[1]]]
        return first / self.family[key].discount(date)

    def occupancy(self, held, date):
        shares = self._arrays(held)
        for node in range(nearest(self.nodes, date)):
            shares = self._advance(node, shares)[1]
        return {
            self.contract.entering(state, self.entered[cohort]): shares[state][cohort]
            for state in self.states
            for cohort in np.flatnonzero(shares[state])
        }

    def payments(self, held):
        def expected(shares, payments):
            for state in self.states:
                for flow, date, cash, present in payments[state]:
                    yield flow, date, shares[state] @ cash, shares[state] @ present

        shares = self._arrays(held)
        for node in range(len(self.nodes)):
            yield from expected(shares, self._instants[node, False])
            if node in self._intervals:
                staying, shares = self._advance(node, shares)
                yield from expected(staying, self._intervals[node][2])
                yield from expected(shares, self._instants[node + 1, True])

    def _nodes(self, dates, own):
        dates = distinct(dates[0], [*dates, *np.subtract.outer(dates, self.jumps).ravel()], dates[-1])
        nodes = dates[:1]
        for a, b in pairwise(dates):
            parts = math.ceil(
                (b - a) * max(1 / LONGEST, self._fastest(a, b, min(own, dates[0])) / _MOST_EXITS)
            )
            nodes += np.linspace(a, b, parts + 1)[1:].tolist()
        return nodes

    def _fastest(self, a, b, earliest):
        middle, fastest = (a + b) / 2, 0
        for contract in self.family.values():
            scope = scope_at(contract, np.full(20, middle), np.linspace(earliest, middle, 20), middle)
            with np.errstate(divide="ignore", invalid="ignore"):
                totals = [np.max(sum(intensities(contract, state, scope).values())) for state in self.states]
            assert max(totals) < 1000, "the reference needs moderate intensities beside clocks"
            fastest = max(fastest, *totals)
        return fastest

    def _count(self, state, node):
        """How many cohorts a state has at a node."""
        return 2 + node * (ORDER + 1) if state in self.contract.clocked else 1

    def _zeros(self, node):
        return {state: np.zeros(self._count(state, node)) for state in self.states}

    def _arrays(self, held):
        shares = self._zeros(0)
        for (state, entered), share in held.items():
            shares[state][self._cohort[entered]] += share
        return shares

    def _ends(self, state, node):
        """The cohort that each stay of an interval is in at its end."""
        if state in self.contract.clocked:
            return np.arange(self._count(state, node) + ORDER)
        return np.zeros(1 + ORDER, int)

    def _renewal(self, enter):
        """I - N, where N takes an entry within an interval to the next entry within it."""
        size = len(self.contract.states)
        again = np.zeros((size, ORDER, size, ORDER))
        for state in self.states:
            again[state] = enter[state][-ORDER:]
        return np.eye(size * ORDER) - again.reshape(size * ORDER, -1)

    def _advance(self, node, shares):
        """The shares that begin each stay of an interval, and the cohorts' shares at its end."""
        stay, enter, _ = self._intervals[node]
        first_exits = sum(np.tensordot(shares[state], enter[state][:-ORDER], 1) for state in self.states)
        entries = np.linalg.solve(self._renewal(enter).T, first_exits.ravel()).reshape(-1, ORDER)
        staying, closing = {}, self._zeros(node + 1)
        for state in self.states:
            staying[state] = np.append(shares[state], entries[state])
            np.add.at(closing[state], self._ends(state, node), staying[state] * stay[state])
        return staying, closing

    def _back(self, node, stays, rates, closing):
        """The value at the start of each stay, and of the entries by state, of rates and closing values."""
        own, entries = {}, np.zeros((len(self.contract.states), ORDER))
        for state, each in stays.items():
            own[state] = each.expected(rates[state]) + each.stay * closing[state][self._ends(state, node)]
            entries[state] = own[state][-ORDER:]
        renewal = self._renewal({state: each.enter for state, each in stays.items()})
        entries = np.linalg.solve(renewal, entries.ravel()).reshape(-1, ORDER)
        return {
            state: own[state] + np.tensordot(each.enter, entries) for state, each in stays.items()
        }, entries

    def _sweep(self):
        """From the term backwards: first moments on every basis, and second moments on the policy's own."""
        last = len(self.nodes) - 1
        first, second = {key: self._zeros(last) for key in self.family}, self._zeros(last)
        for node in range(last, -1, -1):
            first, second = self._first[node], self._second[node] = self._instant(node, False, first, second)
            if node:
                first, second = self._interval(node - 1, *self._instant(node, True, first, second))

    def _instant(self, node, arrears, first, second):
        """Adds a node's payments in arrears, or its others, to the moments of what comes after them."""
        outgo = {}
        for key, contract in self.family.items():
            payments = {
                state: self._instalments(contract, node, state, arrears, first) for state in self.states
            }
            outgo[key] = {
                state: sum(flow.sign * present for flow, *_, present in payments[state])
                for state in self.states
            }
            if contract is self.contract:
                self._instants[node, arrears] = payments
        own, later = outgo[self.contract.key], first[self.contract.key]
        return (
            {key: {state: first[key][state] + outgo[key][state] for state in self.states} for key in first},
            {state: second[state] + own[state] * (own[state] + 2 * later[state]) for state in self.states},
        )

    def _instalments(self, contract, node, own_state, arrears, first):
        date, payments = self.nodes[node], []

        def reserve(basis=None, state=None):
            key = contract.key_of(basis)
            value = first[key][own_state] if state is None else first[key][contract.index(state)][-1]
            return value / self.family[key].discount(date)

        for flow in contract.flows:
            if own_state in flow.states and (flow.paid == "arrears") == arrears and flow.falls_due(date):
                times = date - self.entered[: self._count(own_state, node)]
                months = np.round(12 * times) / 12
                times = np.where(abs(times - months) <= SAME_DATE, months, times)
                plain = contract.payment_scope(flow, date, {"time_in_state": times, "reserve()": reserve})
                scope = ArrayScope(plain.layers, plain.tables, plain.facts, plain.replaced, set())
                cash = flow.share * contract.amount(flow, scope) * np.ones_like(times)
                payments.append(
                    (flow, date + (-NUDGE if arrears else NUDGE), cash, cash * contract.discount(date))
                )
        return payments

    def _interval(self, node, first, second):
        (a, b), own = self.nodes[node : node + 2], self.contract.key
        cohorts = {state: self.entered[: self._count(state, node)] for state in self.contract.clocked}
        stays = {
            key: {
                state: Stays(contract, state, a, b, cohorts.get(state), self.jumps) for state in self.states
            }
            for key, contract in self.family.items()
        }
        opening, entries, values = self._means(node, stays, first)
        rates = {
            state: each.square_rate(values[own][state], entries[own]) for state, each in stays[own].items()
        }
        squares, _ = self._back(node, stays[own], rates, second)
        self._intervals[node] = (
            {state: each.stay for state, each in stays[own].items()},
            {state: each.enter for state, each in stays[own].items()},
            {state: each.payments() for state, each in stays[own].items()},
        )
        return {key: _of_cohorts(opening[key]) for key in first}, _of_cohorts(squares)

    def _means(self, node, stays, closing):
        """By basis: at the stays' starts, on entry, and at each point. Reserves in amounts are iterated."""
        opening, entries, values = {}, {}, {}
        for key in stays:
            values[key] = {
                state: closing[key][state][self._ends(state, node), None, None] for state in self.states
            }
            entries[key] = {state: np.full(ORDER, closing[key][state][-1]) for state in self.states}

        def reader(contract, own_state):
            def reserve(basis=None, state=None):
                key = contract.key_of(basis)
                each = stays[key][own_state]
                if state is None:
                    return values[key][own_state] / each.discount
                return each.on_entry(entries[key][contract.index(state)]) / each.discount

            return reserve

        for _ in range(50):
            change, size = 0, 1e-9
            for key, contract in self.family.items():
                for state, each in stays[key].items():
                    each.read_amounts(reader(contract, state))
                rates = {state: each.outgo() for state, each in stays[key].items()}
                opening[key], entries[key] = self._back(node, stays[key], rates, closing[key])
                for state, each in stays[key].items():
                    better = each.values(opening[key][state], entries[key])
                    change, size = (
                        max(change, abs(better - values[key][state]).max()),
                        max(size, abs(better).max()),
                    )
                    values[key][state] = better
            if not self.contract.reserve_calls or change <= 1e-9 * size:
                return opening, entries, values
        raise ArithmeticError("the reserves in the amounts do not settle")


def _of_cohorts(values):
    """Without the entries within the interval."""
    return {state: by_stay[:-ORDER] for state, by_stay in values.items()}
