"""A policy file as formulas see it: its own columns, the [columns] section, and the defaults."""

import re
from collections.abc import Callable
from datetime import date

from thiele import limits
from thiele.engine.formulas.inputs import Source
from thiele.engine.formulas.notes import Rule, bounded, require
from thiele.engine.formulas.values import FormulaFault, MissingColumn, Value
from thiele.model import Formula, Model
from thiele.policies.dates import on_grid
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import Graph, Node

_LIFE = re.compile(r"_\d+$")
_NEEDS_DATE = "Set valuation_date at the top of the model, or pass --date"


class Extract:
    """`columns` is None where there is no file yet: then any name passes, and `expected` collects them."""

    def __init__(
        self,
        graph: Graph,
        model: Model,
        columns: tuple[str, ...] | None,
        valuation_date: date | None,
        resolve: Callable[[Formula], Value],
    ) -> None:
        self.graph, self.model, self.columns, self.date = graph, model, columns, valuation_date
        self._resolve = resolve
        self.expected: dict[str, None] = {}
        self.defaults: dict[str, str] = {}
        self.read: set[str] = set()

    def has(self, name: str) -> bool:
        return name in self.model.columns or name in (self.columns or ())

    def own(self, name: str) -> Value | None:
        """One of the file's own columns."""
        if self.columns is not None and name not in self.columns:
            return None
        self.expected[name] = None
        return Value.of_column(self.graph, name)

    def get(self, name: str) -> Value | None:
        self.read.add(name)
        return self._resolve(self.model.columns[name]) if name in self.model.columns else self.own(name)

    def given(self, name: str, default: str) -> Value | None:
        """An optional column. The run reports the default that an absent one takes."""
        if self.has(name):
            return self.get(name)
        self.defaults[name] = default
        return None

    def duration(self) -> Node:
        """In months."""
        if not self.has("duration") and self.has("issue_date"):
            years = self.years_since("issue_date")
        elif (value := self.given("duration", "0")) is not None:
            years = value.as_number()
        else:
            return self.graph.zero
        rule = Rule(
            f"the duration is {{}}, but issue can be at most {limits.YEARS} years ahead",
            "Give the duration in years",
            "duration",
        )
        return on_grid((bounded(years, -limits.YEARS, 1e300, rule) * 12).snapped(tolerances.WHOLE_MONTH))

    def years_since(self, name: str) -> Node:
        """From the dates in a column to the valuation date."""
        return self.graph.column(Source("duration", self._date_column(name)))

    def entry_age(self, life: str) -> Node:
        """`life` is "" for the first life, and "_2" and so on for the others."""
        name = f"entry_age{life}"
        if self.has(name) or not (self.has(f"age{life}") or self.has(f"birth_date{life}")):
            if (value := self.get(name)) is not None:
                return value.as_number()
            fix = f"Add a column {name}, age{life} or birth_date{life}, or name one under [columns]"
            return self.absent(name, fix).as_number()
        if self.has(f"age{life}") and (age := self.get(f"age{life}")) is not None:
            return ((age.as_number() * 12 - self.duration()).snapped(tolerances.SAME_TIME)) / 12
        issue = self._date_column("issue_date") if self.has("issue_date") else self.duration()
        return self.graph.column(Source("entry_age", self._date_column(f"birth_date{life}"), issue))

    def absent(self, name: str, fix: str, cause: str = "") -> Value:
        """A second life's column may be absent as long as no policy needs it. Any other is an error."""
        if not _LIFE.search(name):
            raise MissingColumn(cause or f"{name!r} is no assumption, table or column of the policies", fix)
        rule = Rule(f"the policies have no column {name}", fix.replace("{", "(").replace("}", ")"), name)
        fault = require(self.graph.zero, self.graph.zero, rule)
        return Value(fault, fault)

    def need_date(self, what: str) -> date:
        if self.date is None:
            raise FormulaFault(f"{what} needs a valuation date", _NEEDS_DATE)
        return self.date

    def _date_column(self, name: str) -> str:
        self.need_date(f"the column {name}")
        value = self.get(name)
        if value is None or value.column is None:
            raise FormulaFault(
                f"{name} under [columns] must name a column of dates",
                f"Write {name} = \"column('Its Header')\"",
            )
        return value.column
