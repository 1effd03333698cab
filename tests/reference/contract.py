"""One policy on one set of assumptions: its dates, rates and amounts. Every date is a duration."""

import ast
import math
from dataclasses import dataclass
from datetime import date

from reference.formulas import Scope, parse, plain

STEP_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1, "continuous": 0}
PERIOD_MONTHS = {"month_end": 1, "quarter_end": 3, "year_end": 12}
SAME_DATE = 1e-9


def snap(years, within=SAME_DATE):
    month = round(years * 12) / 12
    return month if abs(years - month) <= within else years


def listed(names):
    return [names] if isinstance(names, str) else names


def texts(node):
    if isinstance(node, dict):
        return [text for item in node.values() for text in texts(item)]
    return [node] if isinstance(node, str) else []


def calendar_year(day):
    return day.year + day.timetuple().tm_yday / date(day.year, 12, 31).timetuple().tm_yday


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
        return -1 if self.kind == "premium" else 1


class Contract:
    """`overrides` are the layers above the product's assumptions. `from_issue` counts t from issue.

    A `net_premium` drops the expenses and takes the place of `premium` in the premium cash flows.
    """

    def __init__(
        self, model, policy, overrides, *, state=None, premium=None, net_premium=None, from_issue=False
    ):
        self.model = model
        self.policy = {name: cell for name, cell in policy.items() if cell is not None}
        products = {plain(name): product for name, product in model["products"].items()}
        self.product = products[plain(self.policy.setdefault("product", next(iter(products))))]
        self.states = self.product["states"]
        self.layers = [*overrides, self.product.get("assumptions", {}), model.get("assumptions", {})]
        self.premium, self.net_premium = premium, net_premium
        self.months = STEP_MONTHS[self.product["step"]]
        self.now = snap(self.policy.get("duration", 0), 1e-4)
        self.origin = 0 if from_issue else self.now
        own_state = self.policy.setdefault("state", self.states[0])
        self.state = list(map(plain, self.states)).index(plain(own_state)) if state is None else state
        self.lives = [name.removeprefix("entry_") for name in self.policy if name.startswith("entry_age")]
        self.term = self._on_grid(self.read("term", 0))
        self.arrows, self.reachable = self._diagram()
        self.flows = [
            self._flow(name, raw)
            for name, raw in self.product.get("cashflows", {}).items()
            if net_premium is None or raw.get("kind") != "expense"
        ]

    def clocks(self):
        """Each running value less the duration."""
        offsets = {"duration": 0, "t": -self.origin} | {
            age: self.policy[f"entry_{age}"] for age in self.lives
        }
        if "valuation_date" in self.model:
            offsets["year"] = calendar_year(self.model["valuation_date"]) - self.now
        return offsets

    def scope(self, duration, *, ending=False, exact=False):
        """`ending` takes the policy year that ends. `exact` is a moment inside a continuous interval."""
        running = {name: offset + duration for name, offset in self.clocks().items()}
        if not exact:
            running = {name: snap(reading) for name, reading in running.items()}
        running["t"] = max(0, running["t"])
        years = running["duration"]
        running["policy_year"] = math.ceil(years) if ending else math.floor(years) + 1
        replaced = {} if self.premium is None else {"premium": self.premium}
        return Scope(self.layers, self.model.get("tables", {}), self.policy | running, replaced, set())

    def read(self, formula, duration):
        return self.scope(duration).evaluate(formula)

    def discount(self, duration):
        return (1 + self.read("interest", duration)) ** -(duration - self.origin)

    def amount(self, flow, scope):
        if flow.kind == "premium" and self.net_premium is not None:
            scope = Scope(scope.layers, scope.tables, scope.facts, {"premium": self.net_premium}, set())
        return scope.evaluate(flow.amount)

    def exits(self, state):
        return {name: arrow for name, arrow in self.arrows.items() if arrow["from"] == state}

    def jumps(self):
        """The durations at which a continuous product's formulas may jump or bend."""
        clocks = self.clocks()
        readings = [
            (name, key)
            for table in self.model.get("tables", {}).values()
            for name in clocks
            for key in table.get(name, [])
        ]
        for name, offset in clocks.items():
            readings += [(name, whole) for whole in range(math.ceil(offset), math.ceil(offset + self.term))]
        formulas = [text for layer in self.layers for text in texts(layer)]
        formulas += [arrow.get("q", arrow.get("mu")) for arrow in self.arrows.values()]
        for formula in [*formulas, *(flow.amount for flow in self.flows)]:
            for node in ast.walk(parse(formula)):
                sides = (
                    list(map(ast.unparse, [node.left, *node.comparators]))
                    if isinstance(node, ast.Compare)
                    else []
                )
                readings += [(name, self.read(side, 0)) for name in clocks if name in sides for side in sides]
        return [reading - clocks[name] for name, reading in readings]

    def _on_grid(self, years):
        return snap(years, 1e-4 if self.months else SAME_DATE)

    def _diagram(self):
        """The transitions and states that can be reached; no formula is read for the others."""
        arrows = {
            name: raw | {"from": self.states.index(raw["from"]), "to": self.states.index(raw["to"])}
            for name, raw in self.product.get("transitions", {}).items()
        }
        reachable = {self.state}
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
