"""The formulas of the risk margin. They read the years of a projection as others read policies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from thiele.engine.formulas.inputs import Source, inputs
from thiele.engine.formulas.placeholders import RUNNING
from thiele.engine.formulas.resolver import Names, Resolver, UnusableFile
from thiele.engine.programs.per_policy import value_of
from thiele.errors import InputError, Problem
from thiele.model import Call, Expression, Formula, Formulas, Model, Name, Text
from thiele.model.definitions import Capital
from thiele.names import header
from thiele.policies.dates import calendar_year
from thiele_kernels.compiler.graph import Node
from thiele_kernels.runtime.launch import Launch
from thiele_kernels.runtime.operands import Column

_WHOLE = "the formula"  # a name that no assumption can have
_OWN_INTEREST = "Give [capital] an interest of its own, as a number or a curve by t"


class RiskMarginFormulas:
    """`columns` are those that a driver may read, besides `t`."""

    def __init__(
        self, model: Model, capital: Capital, changes: Formulas, day: date | None, columns: Sequence[str]
    ) -> None:
        assert capital.cost_of_capital is not None
        self._model, self._changes, self._day = replace(model, columns={}), changes, day
        self._interest = capital.interest or Formula("interest", Name("interest"), "capital")
        self._nodes: dict[Formula, Node] = {}
        problems: list[Problem] = []
        drivers = {risk.driver: columns for risk in capital.risks if risk.driver}
        for formula, own in ({self._interest: (), capital.cost_of_capital: ()} | drivers).items():
            try:
                self._nodes[formula] = self._resolved(formula, own)
            except InputError as error:
                is_shared = capital.interest is None and formula is self._interest
                problems += [self._no_interest()] if is_shared else error.problems
        if problems:
            raise InputError(*problems)

    def evaluate(self, formula: Formula, t: np.ndarray, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        cells = {header(name): values for name, values in columns.items()} | {"t": t}
        if self._day:
            cells["year"] = calendar_year(self._day) + t
        found = np.empty(len(t))

        def column(source: Source) -> Column:
            return Column(np.ascontiguousarray(cells[source.column], float))

        Launch(len(t), column, {"value": Column(found)}).run(value_of(self._nodes[formula]))
        for when in t[~np.isfinite(found)]:
            cause = f"{formula.text[:60]!r} has no value at t = {when:g}"
            raise self.refusal(formula, cause, "Look for a division by 0, or a table that lacks that row")
        return found

    def discount(self, t: np.ndarray) -> np.ndarray:
        """For times after the valuation date."""
        interest = self.evaluate(self._interest, t, {})
        for k in np.flatnonzero(interest <= -1):
            cause = f"interest is {interest[k]:g} at t = {t[k]:g}, but must be above -1"
            raise self.refusal(self._interest, cause, "Give a rate such as 0.05 for 5%")
        return (1 + interest) ** -t

    def refusal(self, formula: Formula, cause: str, fix: str) -> InputError:
        return InputError(Problem(file=self._model.file, key=formula.key, cause=cause, fix=fix))

    def _no_interest(self) -> Problem:
        cause = "the risk margin needs one rate of interest for each t, and the shared assumptions give none"
        return Problem(file=self._model.file, key="capital", cause=cause, fix=_OWN_INTEREST)

    def _resolved(self, formula: Formula, columns: Sequence[str]) -> Node:
        """Keywords put the columns in place of `t`, `year` and any assumptions of their names."""
        supplied = ("t", *["year"] * bool(self._day), *map(header, columns))
        keywords: tuple[tuple[str, Expression], ...] = tuple(
            (name, Call("column", (Text(name),), ())) for name in supplied
        )
        names = Names(self._model, supplied, self._day)
        resolver = Resolver(names, None, [{_WHOLE: formula}, self._changes])
        fix = f"Write it in terms of {', '.join(supplied[:20])}{', …' * (len(supplied) > 20)}"
        try:
            node = resolver.formula(replace(formula, tree=Call(_WHOLE, (), keywords))).number
        except UnusableFile as error:
            (problem,) = error.problems
            cause = problem.cause.replace("the policies", "the projection" if columns else "[capital]")
            raise self.refusal(formula, cause, problem.fix if problem.fix.endswith("?") else fix) from None
        if node is None:
            raise self.refusal(formula, "this is text", "Give a number or a formula for one")
        is_numeric = all(isinstance(read, Source) and read.form == "number" for read in inputs([node]))
        if node.depends & RUNNING or names.extract.defaults or not is_numeric:
            raise self.refusal(
                formula, "this varies by policy or simulation, but is read once for the whole book", fix
            )
        return node
