"""One policy's steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, sources
from thiele.engine.one_policy.valued import ONLY, ValuedPolicy, valued
from thiele.engine.outputs.own_rows import rows_by_state
from thiele.engine.plan.plan import Plan
from thiele.engine.programs import earlier_passes
from thiele.engine.programs.continuous.intensities import intensities, rate_formulas
from thiele.engine.programs.discrete.step import Step, first_step
from thiele.engine.programs.per_policy import value_today
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.projection_rows import TODAY_ALONE, Layout
from thiele.engine.programs.readings import When, discount_at, read, read_all
from thiele.engine.programs.recorded import account_at
from thiele.model import Product
from thiele.model.definitions import PERIOD_MONTHS
from thiele.policies import Batch
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.tolerances import SAME_DATE


@dataclass(frozen=True, slots=True)
class Trace:
    product: Product
    facts: Mapping[str, object]
    formulas: Sequence[tuple[str, str]]  # the key and the text of each
    steps: Mapping[str, np.ndarray]  # NaN where a value is not defined, and was not needed


class _Used(NamedTuple):
    """The output for an assumption or a table, whose name may be that of another column."""

    name: str


def _readings(basis: Basis) -> Routine:
    """The formulas in the row that starts at a given date, which is inside a step only in the first."""
    policy = Policy(ProgramBuilder(), basis, everywhere=True)
    earlier_passes.emit(policy, ())
    now = policy.at(policy.graph.column(Computed.DATE))
    when = When(now)
    if policy.step:
        number = ((now.date - first_step(policy).date) / policy.step).floor()
        step = Step(policy, (), number, has_begun=policy.graph.one)
        when, rates = When(step.start, span=step.span(now)), step.matrix(now).move
    else:
        rates = intensities(policy, read_all(policy, rate_formulas(policy), when))
    outputs: dict[str | _Used, Node] = {"t": now.elapsed / 12, "duration": now.date / 12}
    outputs |= {age.data: read(policy, policy.adopt(age), now) for age in basis.ages()}
    for k, account in enumerate(policy.product.accounts):
        value = account_at(policy, k, when.now)
        outputs[_Used(account.name)] = (now.date <= policy.end).pick(value, policy.graph.nan)
    used = {_Used(name): policy.adopt(formula) for name, formula in basis.used.items()}
    readings = read_all(policy, used.values(), when)
    outputs |= {name: readings[formula] for name, formula in used.items()}
    for transition, rate in zip(policy.product.transitions, rates, strict=True):
        outputs[f"rate_{transition.name}"] = (now.date < policy.end).pick(rate, policy.graph.nan)
    return policy.builder.finish(outputs | {"discount": discount_at(policy, now)})


def trace(plan: Plan, batch: Batch) -> Trace:
    """The batch holds the one policy."""
    policy = valued(plan, batch)
    basis, columns, figures = policy.basis, policy.columns, policy.figures
    facts: dict[str, object] = {"product": basis.product.name, "state": basis.product.states[policy.state]}
    if basis.is_simulated:
        facts["simulation"] = plan.request.simulation
    for age in basis.ages():
        months = columns.results(columns.binding.built(value_today, basis, age.args[0]))["value"]
        facts[f"entry_{age.data}"] = float(months[0]) / 12
    facts |= {"duration": policy.duration / 12, "term": policy.end / 12, "count": figures["count"]}
    results = {"premium (solved)" if policy.pricing else "premium": figures["premium"]}
    results |= {f"pv_{flow.name}": figures[f"pv_{flow.name}"] for flow in basis.product.cashflows}
    results["reserve (expired)" if policy.duration > policy.end else "reserve"] = figures["reserve"]
    for column, cell in _cells(policy).items():
        if column not in facts and column not in results:
            facts[column] = cell
        elif cell != (facts | results)[column]:
            facts[f"{column} (column)"] = cell
    formulas = dict.fromkeys(formula for each in policy.bases() for formula in each.written)
    return Trace(basis.product, facts | results, list(formulas), _steps(policy))


def _cells(policy: ValuedPolicy) -> dict[str, float | str]:
    """Each column that the policy uses, as it was understood, or else as it is written."""
    columns, batch = policy.columns, policy.columns.batch
    nodes = [node for basis in policy.bases() for node in basis.nodes()]
    nodes += [node for node in (columns.binding.product_word, columns.binding.premium) if node is not None]
    cells: dict[str, float | str] = {}
    for source in sources(nodes):
        for column in source.date_columns or [source.column]:
            if source.date_columns and not np.isnan(day := batch.dates(column)[0]):
                cells[column] = str(np.datetime64(int(day), "D"))
            elif source.form == "number" and not np.isnan(number := columns[source][0]):
                cells[column] = float(number)
            elif not batch.empty(column)[0]:
                codes, words = batch.words(column)
                cells.setdefault(column, words[codes[0]])
            elif column != "premium":  # which is then solved
                cells[column] = np.nan
    return cells


def _steps(policy: ValuedPolicy) -> dict[str, np.ndarray]:
    product, duration, end = policy.basis.product, policy.duration, policy.end
    every = product.step_months or 1
    origin = np.floor(duration / every) * every
    count = max(1, (end + max(PERIOD_MONTHS.values()) - origin) // every + 2)
    dates = np.maximum(origin + every * np.arange(count), duration)

    def rows(layout: Layout, count: int) -> dict[str, np.ndarray]:
        found = rows_by_state(policy.columns, policy.instance, layout, ONLY, count, np.array([policy.state]))
        return {name: cells[0] for name, cells in found.items()}

    cells = rows(Layout(every, "by state", "cf", on_steps=True), len(dates))
    present = rows(Layout(every, None, "pv", on_steps=True), len(dates))
    cells |= {name: values for name, values in present.items() if name.startswith("pv_")}
    if origin < duration:  # the first row is at the valuation date, not at its step's start
        for name, (today,) in rows(Layout(TODAY_ALONE, "by state"), 1).items():
            cells[name][0] = today
    cash = [f"{kind}_{flow.name}" for kind in ("cf", "pv") for flow in product.cashflows]
    cells |= {name: cells.get(name, np.zeros(len(dates))) * policy.figures["count"] for name in cash}
    is_shown = (dates >= 0) & ((dates <= end + SAME_DATE) | np.any([cells[name] for name in cash], axis=0))
    is_shown[0] |= duration > end
    shown = policy.columns.select(np.zeros(np.count_nonzero(is_shown), np.int64))
    readings = shown.having(Computed.DATE, dates[is_shown]).results(
        shown.binding.built(_readings, policy.basis)
    )

    own = [*(f"in_{s}" for s in product.states), "discount", *cash, *(f"reserve_{s}" for s in product.states)]
    steps = {}
    for name, values in readings.items():
        if isinstance(name, _Used):
            name = f"{name.name} (model)" if name.name in readings or name.name in own else name.name
        steps[name] = values + 0.0
    discount = steps.pop("discount")
    return steps | {name: discount if name == "discount" else cells[name][is_shown] for name in own}
