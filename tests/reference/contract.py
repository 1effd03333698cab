"""One policy on one set of assumptions: its dates, rates and amounts. Every date is a duration.

A life's position is its state's index and the date on which it entered, or None where the state has no clock.
"""

import math
from bisect import bisect_left, bisect_right
from calendar import monthrange
from dataclasses import dataclass

from reference.formulas import Scope, calls, plain, texts

STEP_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1, "continuous": 0}
PERIOD_MONTHS = {"month_end": 1, "quarter_end": 3, "year_end": 12}
SAME_DATE = 1e-9
NUDGE = 10 * SAME_DATE  # moves a payment to its own side of a date
PRICING = "[pricing]"  # the basis, whose name no scenario has
ELAPSED, ACCOUNTS = "t at the valuation date", "projected accounts"  # keys of a policy, in a movement


def snap(years, within=SAME_DATE):
    month = round(years * 12) / 12
    return month if abs(years - month) <= within else years


def listed(names):
    return [names] if isinstance(names, str) else names


def calendar_year(day):
    """At the day's end, by months as durations are."""
    return day.year + (day.month - 1 + day.day / monthrange(day.year, day.month)[1]) / 12


@dataclass
class Flow:
    name: str
    kind: str
    amount: object
    states: list
    arrows: list
    start: float
    until: float
    paid: str | None
    dates: list | None  # None for a continuous payment or one on a transition
    share: float  # of the amount, on each date

    @property
    def sign(self):
        return {"premium": -1, "memo": 0}.get(self.kind, 1)

    def falls_due(self, date):
        dates = self.dates or []
        return bisect_left(dates, date - SAME_DATE) < bisect_right(dates, date + SAME_DATE)

    def paid_on(self, end):
        """When a claim is paid that arises in a step or interval that ends at `end`."""
        if self.paid not in PERIOD_MONTHS:
            return end
        months = PERIOD_MONTHS[self.paid]
        return math.ceil((end - SAME_DATE) * 12 / months) * months / 12


class Contract:
    """`basis` is "base", a scenario or PRICING, and `settings` are those of `--set`.

    `from_issue` counts t from issue.
    A `net_premium` drops the expenses and memos, and takes the place of `premium` in the premium cash flows.
    """

    def __init__(
        self, model, policy, basis, settings, *, state=None, premium=None, net_premium=None, from_issue=False
    ):
        self.model, self.basis, self.settings, self.from_issue = model, basis, settings, from_issue
        self.policy = {name: cell for name, cell in policy.items() if cell is not None}
        products = {plain(name): product for name, product in model["products"].items()}
        self.product = products[plain(self.policy.setdefault("product", next(iter(products))))]
        self.states = self.product["states"]
        self.clocked = {self.index(name) for name in self.product.get("clocks", [])}
        changes = {"base": {}, PRICING: model.get("pricing", {}), **model.get("scenarios", {})}
        own = dict(changes[basis])
        self.at_once = own.pop("at_once") if isinstance(own.get("at_once"), dict) else {}
        self.layers = [own, settings, self.product.get("assumptions", {}), model.get("assumptions", {})]
        self.reserve_calls = self._reserve_calls(changes)
        self.premium, self.net_premium = premium, net_premium
        self.months = STEP_MONTHS[self.product["step"]]
        self.now = snap(self.policy.get("duration", 0), 1e-4)
        self.origin = 0 if from_issue else self.now - self.policy.get(ELAPSED, 0)
        own_state = self.policy.setdefault("state", self.states[0])
        self.state = self.index(own_state) if state is None else state
        self.lives = [name.removeprefix("entry_") for name in self.policy if name.startswith("entry_age")]
        self.term = self._on_grid(self.read("term", 0))
        self.arrows, self.reachable = self._diagram()
        self.flows = [
            self._flow(name, raw)
            for name, raw in self.product.get("cashflows", {}).items()
            if net_premium is None or raw.get("kind") not in ("expense", "memo")
        ]

    def index(self, state):
        return list(map(plain, self.states)).index(plain(state))

    def entering(self, state, date):
        return state, (date if state in self.clocked else None)

    def position(self):
        """Where the life is at the valuation date, or at issue if that is later or the valuation's start."""
        if self.from_issue or self.now < 0 or self.state not in self.clocked:
            return self.entering(self.state, 0)
        time = self.policy.get("time_in_state", self.now) if self.state == 0 else self.policy["time_in_state"]
        return self.state, self.now - snap(time, 1e-4)

    def opening_accounts(self):
        if ACCOUNTS in self.policy and not self.from_issue:
            return self.policy[ACCOUNTS]
        key = "at_issue" if self.from_issue or self.now < 0 else "opening"
        return {name: self.read(raw.get(key, 0), 0) for name, raw in self.product.get("accounts", {}).items()}

    @property
    def key(self):
        return self.basis, self.from_issue

    def key_of(self, name):
        """The key of the basis that `reserve(name)` reads."""
        if name is None:
            return self.key
        if name == "pricing":
            return PRICING, True
        bases = {plain(basis): basis for basis in ["base", *self.model.get("scenarios", {})]}
        return bases[plain(name)], self.from_issue

    def family(self, also=()):
        """By key, this policy on its own basis, on those in `also`, and on all that amounts may read."""
        names = [*also, *(plain(call.args[0].value) for call in self.reserve_calls if call.args)]
        members = [self]
        for member in members:
            for basis, from_issue in map(member.key_of, names):
                if all(other.key != (basis, from_issue) for other in members):
                    options = {"state": self.state, "premium": self.premium, "from_issue": from_issue}
                    members.append(Contract(self.model, self.policy, basis, self.settings, **options))
        return {member.key: member for member in members}

    def offsets(self):
        """Each running value less the duration."""
        offsets = {"duration": 0, "t": -self.origin} | {
            age: self.policy[f"entry_{age}"] for age in self.lives
        }
        if "valuation_date" in self.model:
            offsets["year"] = calendar_year(self.model["valuation_date"]) - self.now
        return offsets

    def scope(self, duration, given=None, *, ending=False, exact=False):
        """`given` adds to the running values. `ending` takes the policy year that ends.

        `exact` is a moment inside a continuous interval.
        """
        running = {name: offset + duration for name, offset in self.offsets().items()}
        if not exact:
            running = {name: snap(reading) for name, reading in running.items()}
        t = running["t"] = max(0, running["t"])
        years = running["duration"]
        running["policy_year"] = math.ceil(years) if ending else math.floor(years) + 1
        running["during()"] = lambda a, b: float(a <= t < b)
        facts = self.policy | running | (given or {})
        if "step_length" in self.policy:
            facts["step_length"] = self.policy["step_length"]
        replaced = {} if self.premium is None else {"premium": self.premium}
        return Scope(self.layers, self.model.get("tables", {}), facts, replaced, set())

    def payment_scope(self, flow, date, given):
        """For an instalment or an `at` payment."""
        arrears = flow.paid == "arrears"
        scope = self.scope(date, given, ending=arrears or date >= self.term - SAME_DATE)
        if arrears:
            scope.facts["during()"] = lambda a, b: float(a < scope.facts["t"] <= b)
        return scope

    def read(self, formula, duration):
        return self.scope(duration).evaluate(formula)

    def discount(self, duration):
        return self.discount_in(self.scope(duration), duration)

    def discount_in(self, scope, duration):
        if scope.defines("interest") or "interest" in self.policy:
            return (1 + scope.evaluate("interest")) ** -(duration - self.origin)
        return scope.evaluate("discount")

    def amount(self, flow, scope):
        if flow.kind == "premium" and self.net_premium is not None:
            scope = type(scope)(scope.layers, scope.tables, scope.facts, {"premium": self.net_premium}, set())
        return scope.evaluate(flow.amount)

    def exits(self, state):
        return {name: arrow for name, arrow in self.arrows.items() if arrow["from"] == state}

    def _reserve_calls(self, changes):
        """Those on any basis, so that the whole family has the same states."""
        amounts = {name: raw["amount"] for name, raw in self.product.get("cashflows", {}).items()}
        if any("reserve" in names for names in (*self.layers, self.model.get("tables", {}))):
            return []
        return calls([text for part in (amounts, changes, *self.layers) for text in texts(part)], "reserve")

    def _on_grid(self, years):
        return snap(years, 1e-4 if self.months else SAME_DATE)

    def _diagram(self):
        """The transitions and states that can be reached; no formula is read for the others."""
        arrows = {
            name: raw | {"from": self.states.index(raw["from"]), "to": self.states.index(raw["to"])}
            for name, raw in self.product.get("transitions", {}).items()
        }
        named = {plain(keyword.value.value) for call in self.reserve_calls for keyword in call.keywords}
        reachable = {self.state} | {i for i, state in enumerate(self.states) if plain(state) in named}
        for _ in self.states:
            reachable |= {arrow["to"] for arrow in arrows.values() if arrow["from"] in reachable}
        return {name: arrow for name, arrow in arrows.items() if arrow["from"] in reachable}, reachable

    def _flow(self, name, raw):
        start = self._on_grid(self.read(raw.get("start", 0), 0))
        until = min(self.term, self._on_grid(self.read(raw.get("until", self.term), 0)))
        dates, share = None, 1
        if "at" in raw:
            at = self._on_grid(self.read(raw["at"], 0))
            dates = [at] if start - SAME_DATE <= at <= until + SAME_DATE else []
        elif "in" in raw and raw.get("frequency") != "continuous":
            frequency = self.read(raw.get("frequency", 1), 0)
            share = 1 / frequency
            dates = [snap(start + k / frequency) for k in range(int((until - start) * frequency) + 2)]
            if raw.get("paid") == "arrears":
                dates = [due for due in dates[1:] if due <= until + SAME_DATE]
            else:
                dates = [due for due in dates if due < until - SAME_DATE]
        states = [i for i in self.reachable if self.states[i] in listed(raw.get("in", []))]
        arrows = [arrow for arrow in listed(raw.get("on", [])) if arrow in self.arrows]
        kind = raw.get("kind", "benefit")
        return Flow(name, kind, raw["amount"], states, arrows, start, until, raw.get("paid"), dates, share)
