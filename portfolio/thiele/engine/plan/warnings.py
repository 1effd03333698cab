"""Warnings about what is legal, but often a mistake."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from thiele.engine.formulas.accounts import stray_payments
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import sources
from thiele.engine.formulas.notes import Lookup
from thiele.engine.formulas.placeholders import reads_clock
from thiele.engine.formulas.resolver import Names
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.readings import Irregularity, When, read_all
from thiele.model import Model, Name
from thiele.names import CLOCK, folded, is_running
from thiele.rates.table import shown
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node, postorder

_HIGH_INTEREST = 0.5


def about_model(model: Model) -> Iterator[str]:
    for product in model.products:
        if model.duration_basis == "month" and any(flow.paid == "arrears" for flow in product.cashflows):
            yield (
                f'The product {product.name!r} pays in arrears, and duration_basis = "month" drops any such '
                "payment up to the next monthly anniversary."
            )
        for flow in () if any(flow.kind == "premium" for flow in product.cashflows) else product.cashflows:
            is_regular = flow.states == (0,) and flow.at is None and flow.amount.tree == Name("premium")
            if flow.kind == "benefit" and (is_regular or folded(flow.name) in ("premium", "premiums")):
                yield (
                    f"In the product {product.name!r}, {flow.name!r} is valued as a benefit. "
                    'If the policyholder pays it, add kind = "premium".'
                )
    if model.capital and model.capital.formulas() and not model.capital.cost_of_capital:
        yield "[capital] has no cost_of_capital, so nothing uses its drivers or its interest."
    for table in model.tables.values():
        for key in table.keys:
            if key.name == "policy_year" and not key.is_text and {0, 1} <= set(key.levels[:2]):
                yield f"The first policy_year is 1, so the table {table.name!r} is never read at 0."


def about_curves(model: Model, valuation_date: date | None) -> Iterator[str]:
    for table in model.tables.values():
        if valuation_date and table.as_of and table.as_of != valuation_date:
            yield (
                f"The curve {table.name!r} is as at {table.as_of}, but the valuation date is "
                f"{valuation_date}. Its rates are read as if they started at the valuation date."
            )


def _about_interest(rate: Node) -> Iterator[str]:
    while rate.op in ("label", "within") and not isinstance(rate.data, Lookup):
        rate = rate.args[0]
    highest = float(np.nanmax(rate.data.table.values)) if isinstance(rate.data, Lookup) else rate.value
    is_spot = not (isinstance(rate.data, Lookup) and rate.data.table.forward)
    if highest is not None and is_spot and highest >= _HIGH_INTEREST:
        yield f"An interest rate of {shown(highest)} is {shown(100 * highest)}% a year. For 5%, write 0.05."


def about_basis(basis: Basis) -> Iterator[str]:
    if basis.interest is not None:
        yield from _about_interest(basis.interest)
    if not basis.product.step_months and _may_miss_a_spell(basis):
        yield (
            f"The product {basis.product.name!r} compares something that is not linear in time, so a "
            "spell shorter than a month could be missed. Compare age, duration or t themselves if you can."
        )
    yield from _about_clocks(basis)
    yield from stray_payments(basis.product, basis.accounts, _formulas_by_state(basis))
    for node in postorder(basis.formulas()):
        if isinstance(node.data, Lookup):
            for key, value in zip(node.data.table.keys, node.args[1:], strict=True):
                if (
                    value.op == "running"
                    and value.data == "year"
                    and not key.is_text
                    and float(key.levels[-1]) < 1000
                ):
                    name = node.data.table.name
                    yield f"year is the calendar year. To look {name!r} up by years from now, add (year=t)."


def _about_clocks(basis: Basis) -> Iterator[str]:
    product = basis.product
    if not product.clocks and any(source.column == CLOCK for source in sources(basis.formulas())):
        yield (
            f"The product {product.name!r} has no clocks, so {CLOCK} is a column, which stands still. "
            "To make it run, list its states in clocks."
        )
    for transition, rate in zip(product.transitions, basis.rates, strict=True):
        if product.fractional == "udd" and transition.measure == "q" and reads_clock([rate]):
            yield (
                f'In the product {product.name!r}, the q of {transition.name!r} reads {CLOCK}, but "udd" '
                "spreads it over the year of age or the policy year, not over a year in the state."
            )


def _formulas_by_state(basis: Basis) -> dict[int, list[Node]]:
    """Those that are read in each state, or on leaving it."""
    product, found = basis.product, dict[int, list[Node]]()
    for transition, rate in zip(product.transitions, basis.rates, strict=True):
        found.setdefault(transition.source, []).append(rate)
    for flow, schedule in zip(product.cashflows, basis.schedules, strict=True):
        for state in (*flow.states, *(product.transitions[k].source for k in flow.transitions)):
            found.setdefault(state, []).append(schedule.amount)
    return found


def _may_miss_a_spell(basis: Basis) -> bool:
    policy = Policy(ProgramBuilder(), basis)
    formulas, now = [*policy.rates, *(s.schedule.amount for s in policy.streams)], policy.at(policy.entered)
    return Irregularity.UNDATED_SPELL in read_all(policy, formulas, When(now, now, flowing=True)).irregularity


def about_names(names: Names) -> Iterator[str]:
    extract = names.extract
    for key in (key for key, is_read in names.discounts.items() if not is_read):
        yield f"Nothing uses 'discount' ({key}), as interest wins wherever it is defined."
    for name in names.hiding:
        if not is_running(name):
            yield f"The assumption or table {name!r} hides the column of that name."
        elif name not in extract.read and name not in extract.expected:
            yield f"The running value {name!r} hides the column of that name."
    for name in names.model.columns:
        if name not in extract.read and name not in names.hiding:
            yield f"Nothing uses {name!r} under [columns]."
        elif name in (names.columns or ()) and name not in extract.expected:
            yield f"{name!r} under [columns] hides the column of that name."
