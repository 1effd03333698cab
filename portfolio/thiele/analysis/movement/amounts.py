"""Each step's amount by product, from one pass over the new policies and then one over the old."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from thiele.analysis.movement.actuals import Actuals, Aged, reading_actuals
from thiele.analysis.movement.bases import EXPECTED, LAST, POLICY_CHANGES, Bases, for_reserves
from thiele.analysis.movement.books import Book
from thiele.analysis.movement.matching import old_positions
from thiele.analysis.movement.period import Period
from thiele.engine import BaseValues, Control, Plan, Request, base_values
from thiele.errors import InputError
from thiele.model import Model
from thiele.names import folded
from thiele.policies import Batch, Needs
from thiele.runs.progress import Progress

Amounts = dict[str, np.ndarray]  # by step, and then by product


@dataclass(frozen=True, slots=True)
class _Valuer:
    """One of the movement's valuations."""

    plan: Plan
    products: np.ndarray  # the position of each of its model's among the movement's
    purpose: str = ""  # for messages, unless it is a book on its own model
    advice: str = ""  # for a fault of the model

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.purpose:
                raise
            problems = (
                replace(p, cause=f"{p.cause}, {self.purpose}", fix=p.fix if p.row else self.advice or p.fix)
                for p in error.problems
            )
            raise InputError(*problems) from None

    def needs(self, columns: tuple[str, ...]) -> Needs:
        with self._explaining():
            return self.plan.needs(columns) if len(self.products) else Needs()

    def value(self, batch: Batch, control: Control, *given: np.ndarray) -> BaseValues:
        with self._explaining():
            return base_values(self.plan, batch, control, *given)

    def rows_of_its_products(self, products: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(products, self.products, kind="table"))


def _rows(batch: Batch, rows: np.ndarray) -> Batch:
    return batch if len(rows) == batch.size else batch.select(rows)


class Movement:
    def __init__(self, old: Model, new: Model, bases: Bases, period: Period) -> None:
        self._months = months = period.months
        spellings = {folded(product.name): product.name for product in (*old.products, *new.products)}
        self.products, places = list(spellings.values()), {name: k for k, name in enumerate(spellings)}
        self.steps = [*EXPECTED, *POLICY_CHANGES, *(change.step for change in bases.changes), *LAST]

        def valuer(model: Model, request: Request, *explanation: str) -> _Valuer:
            products = np.array([places[folded(product.name)] for product in model.products], int)
            return _Valuer(Plan(for_reserves(model), request), products, *explanation)

        at_old = Request(date=period.old, projection=False, allows_unused=True)
        at_new = replace(at_old, date=period.new)
        rolled = replace(at_old, projection=True, every_months=months, measures=("rollforward",))
        self._opening = valuer(old, rolled if months else at_old)
        self._aged = valuer(
            reading_actuals(old),
            replace(at_old, elapsed_months=months, ageing_months=months),
            "where the step 'experience' values the old row in its state at the new date",
        )
        self._data = valuer(
            bases.start,
            replace(at_new, origin=period.old, elapsed_months=months),
            "where the steps 'data' and 'new_business' value the new policies on the old model",
            "Keep that column in the new policies, or define it under [columns] in the new model",
        )
        self._changes = {
            change.step: valuer(
                change.model,
                at_new,
                f"in the step {change.step!r}, which has some of each model's definitions",
                "Choose another order with --steps, or keep the columns that the old model reads",
            )
            for change in bases.changes
        }
        self._closing = valuer(new, at_new)
        self._warnings: set[str] = set()  # that depend on the policies

    def needs_of_new(self, columns: tuple[str, ...]) -> Needs:
        return reduce(or_, (valuer.needs(columns) for valuer in (self._data, *self._changes.values())))

    def amounts(self, old: Book, new: Book, progress: Progress) -> Amounts:
        partners = old_positions(old, new)
        if (partners < 0).all():
            progress.say("Warning: no policy_id is in both files, so every old policy counts as gone.")
        actuals, done = Actuals(old.rows, self._opening.plan.model, self._closing.plan.model), 0
        totals = {step: np.zeros(len(self.products)) for step in self.steps}
        passes: Sequence[tuple[Book, Callable[[Batch, Control], tuple[int, Amounts]]]] = (
            (new, lambda batch, control: (batch.size, self._of_new(batch, control, partners, actuals))),
            (old, lambda batch, control: (batch.size, self._of_old(batch, control, actuals))),
        )
        for book, work in passes:
            for rows, amounts in book.each_chunk(work):
                for step, amount in amounts.items():
                    totals[step] += amount
                done += rows
                progress.update(done, old.rows + new.rows)
        for text in sorted(self._warnings):
            progress.say(f"Warning: {text}")
        return totals

    def _by_product(self, products: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(products, amounts, len(self.products))

    def _of_new(self, batch: Batch, control: Control, partners: np.ndarray, actuals: Actuals) -> Amounts:
        """`data` still lacks the aged rows' reserves. It notes each policy's actual position."""
        closing, partners = self._closing.value(batch, control), partners[batch.first :][: batch.size]
        products = self._closing.products[closing.product]
        self._warnings.update(f"at the new date: {text}" for text in closing.warnings())
        actuals.note(partners, closing, self._closing.plan.model)

        # A product that only the new model has keeps its closing value throughout.
        reserve, premium, is_continuing = (
            closing.reserve.copy(),
            np.zeros(batch.size),
            np.zeros(batch.size, bool),
        )
        if len(rows := self._data.rows_of_its_products(products)):
            on_old_model = self._data.value(_rows(batch, rows), control)
            reserve[rows], premium[rows] = on_old_model.reserve, on_old_model.premium
            is_continuing[rows] = partners[rows] >= 0
            actuals.note(partners[rows], on_old_model, self._data.plan.model)  # if count is an assumption
        amounts = {
            "data": self._by_product(products, reserve * is_continuing),
            "new_business": self._by_product(products, reserve * ~is_continuing),
        }
        for step, valuer in self._changes.items():
            if len(rows := valuer.rows_of_its_products(products)):
                after = valuer.value(_rows(batch, rows), control, premium[rows]).reserve
                amounts[step] = self._by_product(products[rows], after - reserve[rows])
                reserve[rows] = after
        amounts["other"] = self._by_product(products, closing.reserve - reserve)
        return amounts | {"closing": self._by_product(products, closing.reserve)}

    def _of_old(self, batch: Batch, control: Control, actuals: Actuals) -> Amounts:
        values, model = self._opening.value(batch, control), self._opening.plan.model
        products = self._opening.products[values.product]
        self._warnings.update(f"at the old date: {text}" for text in values.warnings())
        unissued, present = actuals.of_old(batch.first, values, model, self._months)

        def aged(some: Aged) -> np.ndarray:
            return self._by_product(products, self._aged_reserves(batch, control, values, some))

        opening = self._by_product(products, values.reserve)
        cash_flows, unpaid, reserve = np.zeros((3, len(self.products)))
        if self._months:
            rows, own = values.first_rows(2), self._opening.products
            cash_flows[own], unpaid[own] = rows["net_cashflow"][:, 0], rows["unpaid"][:, 1]
            reserve[own] = rows["reserve"][:, 1]
            reserve += aged(unissued)
        else:
            reserve = opening
        in_actual_states = aged(present)
        return {
            "opening": opening,
            "cash_flows": cash_flows,
            "interest": reserve + unpaid - (opening + cash_flows),
            "unpaid": -unpaid,
            "experience": in_actual_states - reserve,
            "data": -in_actual_states,
        }

    def _aged_reserves(self, batch: Batch, control: Control, old: BaseValues, aged: Aged) -> np.ndarray:
        def valued(rows: np.ndarray, simulation: int | None) -> np.ndarray:
            accounts = old.accounts_after(self._months, simulation or 1)
            actual = _rows(batch, rows).with_columns(aged.columns(rows, accounts))
            alone = [] if simulation is None else [np.full(len(rows), float(simulation))]
            return self._aged.value(
                actual, control, old.premium[rows], aged.time_in_state[rows], *alone
            ).reserve

        reserves, is_simulated = np.zeros(batch.size), old.has_simulated_accounts(self._months)
        if len(rows := np.flatnonzero(aged.is_wanted & ~is_simulated)):
            reserves[rows] = valued(rows, None)
        if len(rows := np.flatnonzero(aged.is_wanted & is_simulated)):
            # Each simulation goes on from its own accounts.
            count = self._aged.plan.model.simulations or 1
            reserves[rows] = sum(valued(rows, simulation) for simulation in range(1, count + 1)) / count
        return reserves
