"""One policy from one date on: where it starts, any move at once, and the chain that follows.

A chain is `Steps`, `Timeline` or `Cohorts`. With `held` the shares of the positions at its start, it gives:

moments(date, position)           the first two moments of the net outgo still to come, discounted to t = 0
reserve(date, position, basis)    the reserve in the money of that date, on a basis of the family
occupancy(held, date)             the shares of the positions at a date
payments(held)                    (cash flow, date, expected amount, its present value)
"""

from collections import defaultdict
from functools import cache

from reference.cohorts import Cohorts
from reference.contract import NUDGE, SAME_DATE, snap
from reference.legs import Timeline
from reference.steps import Steps


class Valuation:
    """`start` is the valuation date, or issue if that is later.

    `cuts` are the other dates, and `also` the other bases, that the chain will be asked about.
    """

    def __init__(self, contract, start=None, cuts=(), also=()):
        self.contract, self.position = contract, contract.position()
        self.start = max(0, contract.now) if start is None else start
        self.held, self._moves = {}, []
        self.occupancy = cache(self.occupancy)
        if self.start > contract.term + SAME_DATE:
            return
        family = contract.family(also)
        if contract.months:
            self.chain = Steps(family, self.start, contract.opening_accounts())
        else:
            self.chain = (Cohorts if contract.clocked else Timeline)(family, self.start, cuts)
        self._moves = self._at_once()
        self.held = defaultdict(float)
        for share, position, _ in self._moves:
            self.held[position] += share

    def is_in_force(self, date):
        return 0 <= date <= self.contract.term + SAME_DATE

    def occupancy(self, date):
        return self.chain.occupancy(self.held, date) if self.is_in_force(date) else {}

    def paid_at_once(self):
        return [(flow, share * amount) for share, _, claims in self._moves for flow, amount in claims]

    def payments(self):
        at_once = [(flow, self.start + NUDGE, cash, cash) for flow, cash in self.paid_at_once()]
        return [*at_once, *self.chain.payments(self.held)] if self.held else []

    def present_values(self):
        totals = {flow.name: 0.0 for flow in self.contract.flows}
        for flow, _, _, present in self.payments():
            totals[flow.name] += present
        return totals

    def moments(self):
        first = second = 0.0
        for share, position, claims in self._moves:
            outgo = sum(flow.sign * amount for flow, amount in claims)
            mean, square = self.chain.moments(self.start, position)
            first += share * (outgo + mean)
            second += share * (outgo**2 + 2 * outgo * mean + square)
        return first, second

    def _at_once(self):
        """(share, position, claims) for each move at the valuation date, and for those who stay."""
        contract, moves = self.contract, []
        if not contract.from_issue and 0 <= contract.now < contract.term:
            for name, arrow in contract.exits(contract.state).items():
                if name in contract.at_once:
                    share = contract.read(contract.at_once[name], 0)
                    moves.append((share, contract.entering(arrow["to"], self.start), self._claims(name)))
        return [*moves, (1 - sum(share for share, _, _ in moves), self.position, [])]

    def _claims(self, arrow):
        contract, now = self.contract, self.start

        def reserve(basis=None, state=None):
            position = self.position if state is None else contract.entering(contract.index(state), now)
            return self.chain.reserve(now, position, basis)

        given = contract.opening_accounts() | {
            "step_length": 0,
            "due()": lambda name: 0,
            "reserve()": reserve,
        }
        if self.position[1] is not None:
            given["time_in_state"] = snap(now - self.position[1])
        flows = [flow for flow in contract.flows if arrow in flow.arrows and flow.start <= now < flow.until]
        return [(flow, contract.amount(flow, contract.scope(now, given))) for flow in flows]
