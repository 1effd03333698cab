"""A discrete product, step by step, for a life in each position."""

from bisect import bisect_right
from collections import defaultdict
from functools import cache
from itertools import pairwise

from reference.contract import NUDGE, snap
from reference.formulas import plain
from reference.rates import probabilities


class Steps:
    """A chain, as `valuation.py` describes it. `accounts` are their values at `start`."""

    def __init__(self, family, start, accounts, key=None, chains=None):
        self.family, self.contract = family, family[key or next(iter(family))]
        contract = self.contract
        self._chains = {} if chains is None else chains  # of the family's bases, made when they are read
        self._chains[contract.key] = self
        self.nodes = [month / 12 for month in range(0, round(contract.term * 12) + 1, contract.months)]
        self.start, self.dates = start, [start, *(node for node in self.nodes if node > start)]
        for name in ("_after", "_chances", "_claims", "_instalments", "_restarted"):
            setattr(self, name, cache(getattr(self, name)))
        self._discount, self._known = cache(contract.discount), {}
        self._accounts = {start: accounts}
        for a, b in pairwise(self.dates):
            self._accounts[b] = self._next_accounts(a, b)

    def moments(self, date, position):
        if (date, position) not in self._known:
            # From the term backwards, which keeps the recursion shallow.
            for day in [*(later for later in reversed(self.dates) if later > date), date]:
                if (day, position) not in self._known:
                    outgo = self._outgo(self._instalments(day, position, False))
                    self._known[day, position] = _plus(outgo, self._after(day, position))
        return self._known[date, position]

    def reserve(self, date, position, basis=None):
        chain = self._on(basis)
        if date not in self._accounts and self._accounts[self.start]:
            chain = chain._restarted(date)
        return chain.moments(date, position)[0] / chain._discount(date)

    def accounts_on(self, date):
        if date in self._accounts:
            return self._accounts[date]
        return self._next_accounts(self.dates[bisect_right(self.dates, date) - 1], date)

    def occupancy(self, held, date):
        for a, b in pairwise([*(day for day in self.dates if day < date), date]):
            held = self._moved(held, a, b)
        return held

    def payments(self, held):
        def expected(share, payments):
            for flow, date, nudge, amount in payments:
                yield flow, date + nudge, share * amount, share * amount * self._discount(date)

        for a, b in pairwise([*self.dates, None]):
            for position, share in held.items():
                yield from expected(share, self._instalments(a, position, False))
            if b is None:
                return
            for position, share in held.items():
                for arrow, chance, _ in self._chances(a, b, position):
                    yield from expected(share * chance, self._claims(a, b, position, arrow))
            held = self._moved(held, a, b)
            for position, share in held.items():
                yield from expected(share, self._instalments(b, position, True))

    def _on(self, basis):
        key = self.contract.key_of(basis)
        return self._chains.get(key) or Steps(
            self.family, self.start, self._accounts[self.start], key, self._chains
        )

    def _restarted(self, date):
        """The chain from a date inside a step, with the accounts that the part step leaves.

        From the step's end they are those of the unsplit step, on which the later payments rest.
        """
        accounts = self._next_accounts(self.dates[bisect_right(self.dates, date) - 1], date)
        chain = Steps(self.family, date, accounts, self.contract.key)
        chain._accounts |= self._accounts
        return chain

    def _next_accounts(self, a, b):
        accounts = self.contract.product.get("accounts", {})
        return {name: self._step_scope(a, b).evaluate(raw["next"]) for name, raw in accounts.items()}

    def _moved(self, held, a, b):
        moved = defaultdict(float)
        for position, share in held.items():
            for _, chance, target in self._chances(a, b, position):
                moved[target] += share * chance
        return moved

    def _after(self, date, position):
        """The moments without the payments in advance on the date itself."""
        first = second = 0.0
        if date < self.dates[-1]:
            end = self.dates[bisect_right(self.dates, date)]
            for arrow, chance, target in self._chances(date, end, position):
                payments = self._claims(date, end, position, arrow) + self._instalments(end, target, True)
                mean, square = _plus(self._outgo(payments), self.moments(end, target))
                first, second = first + chance * mean, second + chance * square
        return first, second

    def _outgo(self, payments):
        return sum(flow.sign * amount * self._discount(date) for flow, date, _, amount in payments)

    def _chances(self, a, b, position):
        """Each outcome of a step: the transition or None, its probability, and the position it leads to."""
        contract = self.contract
        exits = probabilities(contract, position[0], self._step_scope(a, b, position), b - a, a % 1)
        moves = [
            (name, chance, contract.entering(contract.arrows[name]["to"], b))
            for name, chance in exits.items()
        ]
        return [*moves, (None, 1 - sum(exits.values()), position)]

    def _claims(self, a, b, position, arrow):
        """(cash flow, date, side of that date, amount) for each payment on a transition."""
        payments = []
        for flow in self.contract.flows:
            if arrow in flow.arrows and flow.start < (a + b) / 2 < flow.until:
                scope = self._step_scope(a, b, position)
                scope.facts["reserve()"] = self._reader(b, position, with_advance=True)
                early = {"start": a, "middle": (a + b) / 2}
                when = (early[flow.paid], NUDGE) if flow.paid in early else (flow.paid_on(b), -NUDGE)
                payments.append((flow, *when, self.contract.amount(flow, scope)))
        return payments

    def _instalments(self, date, position, arrears):
        """The same for the payments in a state: either those in arrears, or all the others."""
        payments = []
        for flow in self.contract.flows:
            if position[0] in flow.states and (flow.paid == "arrears") == arrears and flow.falls_due(date):
                given = _clock(date, position) | {
                    "reserve()": self._reader(date, position, with_advance=arrears)
                }
                payments.append(
                    (flow, date, -NUDGE if arrears else NUDGE, self._instalment(flow, date, given))
                )
        return payments

    def _instalment(self, flow, date, given):
        given = given | self._account_facts(date, self.contract.months / 12)
        return flow.share * self.contract.amount(flow, self.contract.payment_scope(flow, date, given))

    def _account_facts(self, date, length):
        def due(name):
            (flow,) = (flow for flow in self.contract.flows if plain(flow.name) == name)
            return self._instalment(flow, date, {}) if flow.falls_due(date) else 0

        return self._accounts.get(date, {}) | {"step_length": length, "due()": due}

    def _step_scope(self, a, b, position=(None, None)):
        """For the step or part step from a to b, which is read at the whole step's start."""
        start, origin = self.nodes[bisect_right(self.nodes, a) - 1], self.contract.origin

        def during(low, high):
            first, last = snap(a - origin), snap(b - origin)
            return max(0, min(last, high) - max(first, low)) / (last - first)

        length = self.contract.months / 12 if a == start and b in self.nodes else b - a
        given = _clock(start, position) | self._account_facts(a, length) | {"during()": during}
        return self.contract.scope(start, given)

    def _reader(self, date, position, with_advance):
        def reserve(basis=None, state=None):
            chain = self._on(basis)
            where = position if state is None else self.contract.entering(self.contract.index(state), date)
            return (chain.moments if with_advance else chain._after)(date, where)[0] / chain._discount(date)

        return reserve


def _clock(date, position):
    return {} if position[1] is None else {"time_in_state": max(0, snap(date - position[1]))}


def _plus(outgo, moments):
    """The moments of a certain outgo plus a random one."""
    first, second = moments
    return outgo + first, outgo**2 + 2 * outgo * first + second
