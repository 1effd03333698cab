"""A model and a request, checked against each other. Valuing a batch needs nothing more."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from thiele.engine.formulas.usage import Usage
from thiele.engine.plan.binding import Binding
from thiele.engine.plan.request import Request, ResultColumns
from thiele.engine.plan.risk_margin import RiskMarginFormulas
from thiele.engine.plan.simulations import clashes
from thiele.engine.plan.warnings import about_curves, about_model
from thiele.errors import InputError, Problem
from thiele.model import Formula, Model, Name, parse_formula
from thiele.names import is_running
from thiele.policies import Needs, ReadOptions

_CHUNK_ROWS = 1 << 18  # enough to find like policies among, and few enough to keep memory low
_FEWEST_ROWS = 1 << 9
_CHUNK_CELLS = 1 << 22  # of a chunk's results in one scenario, which are in memory together
_CHUNK_RESULTS = 1 << 25  # rows in all scenarios, which make one file and one step of progress
_CHUNK_PATHS = 1 << 24  # policies times simulations: some seconds, and many policies to each phase
_FEWEST_SIMULATED = 1 << 6


class Plan:
    def __init__(self, model: Model, request: Request) -> None:
        if request.simulations not in (None, model.simulations):
            model = replace(model, simulations=request.simulations)
        self.model, self.request, self.columns = model, request, ResultColumns(model, request)
        self.date = request.date or model.valuation_date
        self.scenarios = ("base", *request.scenarios)
        self.read_options = ReadOptions.of(model)
        self.total_columns, self.projection_columns = self.columns.totals, self.columns.projection
        cells = len(self.columns.per_policy) + len(request.keep)
        most = min(_CHUNK_ROWS, _CHUNK_CELLS // cells, _CHUNK_RESULTS // len(self.scenarios))
        self.chunk_rows = max(_FEWEST_ROWS, most)
        if model.simulations:
            self.chunk_rows = min(self.chunk_rows, max(_FEWEST_SIMULATED, _CHUNK_PATHS // model.simulations))
        # A group's totals are followed by each column's sums in every simulation.
        self.total_cells = len(self.total_columns) + len(self.columns.by_simulation) * (
            model.simulations or 0
        )

        self._changes = dict(_settings(request))
        if problems := list(clashes(model, self._changes, ())):
            raise InputError(*problems)
        self._floor = None if request.floor is None else parse_formula(request.floor, "--floor", None)
        asked = [Formula(name, Name(name), "option") for name in (*request.by, *request.keep, *request.sum)]
        self._usage = Usage(model, self._changes, [*asked, *filter(None, [self._floor])])
        if not request.allows_unused and (problems := list(self._usage.problems())):
            raise InputError(*problems)
        self.risk_margin = None
        if model.capital and model.capital.cost_of_capital:
            drivers = self.columns.for_drivers
            self.risk_margin = RiskMarginFormulas(model, model.capital, self._changes, self.date, drivers)
        self.warnings = (*self._usage.warnings(), *about_model(model), *about_curves(model, self.date))
        self._bindings: dict[tuple[str, ...] | None, Binding] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.model, self.request)

    def bind(self, columns: tuple[str, ...], file: str) -> Binding:
        """The model's formulas, resolved against a policy file's columns."""
        binding = self._binding(columns)
        if len(binding.unusable) == len(self.model.products):
            raise binding.refusal(binding.unusable, file)
        return binding

    def needs(self, columns: tuple[str, ...]) -> Needs:
        """What to read of a file, for whichever products its columns can serve."""
        return self._binding(columns).needs

    def review(self) -> tuple[list[Problem], list[str], list[str]]:
        """The problems and warnings that need no policy file, and the columns that one must have."""
        try:
            binding = self._binding(None)
        except InputError as error:
            return list(error.problems), [], []
        return [], list(binding.warnings), list(binding.expected)

    def _binding(self, columns: tuple[str, ...] | None) -> Binding:
        with self._lock:
            if columns not in self._bindings:
                options = self.request, self.date, self._changes, self._floor, self._usage.by_product
                self._bindings[columns] = Binding(self.model, columns, *options)
            return self._bindings[columns]


def _settings(request: Request) -> Iterator[tuple[str, Formula]]:
    for name, text in request.set:
        if is_running(name):
            cause = f"{name!r} is a running value, which cannot be set"
            raise InputError(Problem(key="--set", cause=cause, fix="Change the policies or their [columns]"))
        yield name, parse_formula(text, f"--set {name}", None)


@lru_cache(maxsize=4)
def make_plan(model: Model, request: Request) -> Plan:
    """A loaded model keeps its plan, so a second valuation builds no programs."""
    return Plan(model, request)
