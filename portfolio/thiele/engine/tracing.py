"""One policy in detail: its steps, and its transition matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from thiele import limits
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.launch import STATUS, Sums
from thiele.engine.compiler.reasons import Source, column_input, sources
from thiele.engine.faults import Faults
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.passes.continuous import interval
from thiele.engine.passes.contract import Contract, reachable
from thiele.engine.passes.discrete.step import Step, first_step
from thiele.engine.passes.moment import Moment
from thiele.engine.passes.programs import by_state, per_policy
from thiele.engine.passes.sheet import Layout
from thiele.engine.paths import sheets
from thiele.engine.plan import Plan
from thiele.engine.standings import Standings
from thiele.engine.valuing import Valuation
from thiele.errors import InputError, Problem
from thiele.model import Product
from thiele.model.parts import PERIOD_MONTHS
from thiele.policies import Batch

_ONLY = np.zeros(1, np.int32)


@dataclass(frozen=True, slots=True)
class Trace:
    product: Product
    facts: Mapping[str, object]
    steps: Mapping[str, np.ndarray]  # NaN where a value is not defined, and was not needed


def _valued(plan: Plan, batch: Batch) -> tuple[Valuation, Frame, Basis]:
    valuation = Valuation(plan, frame := Frame(plan.bind(batch.columns, batch.file), batch))
    if valuation.faults:
        valuation.faults.raise_first(can_skip=False)
    (basis,) = valuation.bases(0).values()
    return valuation, frame, basis


def _standing(frame: Frame, basis: Basis) -> tuple[float, float, int]:
    stands = Standings(frame, [(basis, _ONLY)])
    return stands.duration[0], stands.end[0], int(stands.state[0])


def _readings(basis: Basis) -> Program:
    """The formulas in the row that starts at the supplied date, which is inside a step only in the first."""
    contract = Contract(basis, everywhere=True)
    now = contract.at(contract.supplied("date"))
    if contract.step:
        number = ((now.date - first_step(contract).date) / contract.step).floor()
        step = Step(contract, number, has_begun=contract.graph.one)
        moment, rates = step.opening, step.chain(now).rates
    else:
        moment = Moment(contract, now)
        rates = dict(enumerate(interval.intensities(contract, moment)))
    exact, is_live = Moment(contract, now), now.date < contract.end
    outputs = {"t": now.elapsed / 12, "duration": now.date / 12}
    outputs |= {age.data: exact.read(contract.adopt(age)) for age in basis.ages()}
    for name, node in basis.used.items():
        outputs[f"used {name}"] = moment.read(contract.adopt(node))
    for k, transition in enumerate(contract.product.transitions):
        outputs[f"rate_{transition.name}"] = is_live.pick(rates[k], contract.graph.nan)
    return contract.finish(outputs | {"discount": exact.discount()})


def trace(plan: Plan, batch: Batch) -> Trace:
    """The batch holds the one policy."""
    valuation, frame, basis = _valued(plan, batch)
    figures = {name: float(values[0]) for name, values in valuation.figures[0].items()}
    duration, end, state = _standing(frame, basis)
    facts: dict[str, object] = {"product": basis.product.name, "state": basis.product.states[state]}
    for age in basis.ages():
        facts[f"entry_{age.data}"] = _value(frame, basis, age.args[0]) / 12
    facts |= {"duration": duration / 12, "term": end / 12, "count": figures["count"]}
    facts |= {name: float(frame.column(s)[0]) for name, s in _columns(basis).items() if name not in facts}
    is_solved = valuation.solved is not None and valuation.solved[0]
    facts.pop("premium", None)
    facts["premium (solved)" if is_solved else "premium"] = figures["premium"]
    facts |= {f"pv_{flow.name}": figures[f"pv_{flow.name}"] for flow in basis.product.cashflows}
    facts["reserve (expired)" if duration > end else "reserve"] = figures["reserve"]
    return Trace(basis.product, facts, _steps(frame, basis, figures["count"]))


def _value(frame: Frame, basis: Basis, node: Node) -> float:
    return float(frame.results(frame.binding.built(per_policy, basis, node))["value"][0])


def _columns(basis: Basis) -> dict[str, Source]:
    return {source.column: source for source in sources(basis.formulas()) if source.form == "number"}


def _steps(frame: Frame, basis: Basis, count: float) -> dict[str, np.ndarray]:
    product, (duration, end, state) = basis.product, _standing(frame, basis)
    every = product.step_months or 1
    origin = np.floor(duration / every) * every
    dates = np.maximum(
        origin + every * np.arange(max(1, (end + max(PERIOD_MONTHS.values()) - origin) // every + 2)),
        duration,
    )

    def sheet(layout: Layout, rows: int) -> dict[str, np.ndarray]:
        found = sheets(frame, basis, layout, _ONLY, rows, np.array([state]))
        return {name: cells[0] for name, cells in found.items()}

    cells = sheet(Layout(every, "by state", "cf", on_steps=True), len(dates))
    cells |= {
        k: v for k, v in sheet(Layout(every, None, "pv", True), len(dates)).items() if k.startswith("pv_")
    }
    if origin < duration:  # the first row is at the valuation date, not at its step's start
        for name, (today,) in sheet(Layout(1e6, "by state"), 1).items():
            cells[name][0] = today
    cash = [f"{kind}_{flow.name}" for kind in ("cf", "pv") for flow in product.cashflows]
    cells |= {name: cells.get(name, np.zeros(len(dates))) * count for name in cash}
    is_shown = (dates >= 0) & ((dates <= end + 1e-9) | np.any([cells[name] for name in cash], axis=0))
    is_shown[0] |= duration > end
    rows = frame.select(np.zeros(np.count_nonzero(is_shown), np.int64))
    rows.supplied["date"] = dates[is_shown]
    read = rows.results(frame.binding.built(_readings, basis))

    own = [*(f"in_{s}" for s in product.states), "discount", *cash, *(f"reserve_{s}" for s in product.states)]
    steps = {}
    for name, values in read.items():
        if name.startswith("used "):
            name = name.removeprefix("used ")
            name = f"{name} (model)" if name in read or name in own else name
        steps[name] = values + 0.0
    discount = steps.pop("discount")
    return steps | {name: discount if name == "discount" else cells[name][is_shown] for name in own}


def _chain_alone(basis: Basis) -> Basis:
    """With no cash flows, and with a supplied state and term."""
    state, term = (column_input(basis.term.graph, Source("supplied", name)) for name in ("state", "end"))
    return replace(basis, product=replace(basis.product, cashflows=()), schedules=(), state=state, term=term)


def matrices(plan: Plan, batch: Batch, years: int) -> tuple[Product, np.ndarray]:
    """The one policy's probabilities by year, from and to, also past its term. Before issue nothing moves.

    They are NaN from a state that the policy cannot reach, if that state's formulas fail.
    """
    _, frame, basis = _valued(plan, batch)
    product, (duration, _, state) = basis.product, _standing(frame, basis)
    count, step = len(product.states), product.step_months
    end = duration + 12 * years
    if end > 24 * limits.YEARS:
        cause = f"the matrices would pass the limit of {2 * limits.YEARS} years from issue"
        raise InputError(Problem(key="--years", cause=cause, fix="Ask for fewer"))
    starts = frame.select(np.zeros(count, np.int64))
    starts.supplied["state"] = np.arange(count, dtype=float)
    starts.supplied["end"] = np.full(
        count, max(np.ceil(end / step) * step, step) if step else max(end, 1), float
    )
    chain = frame.binding.built(_chain_alone, basis)
    program = frame.binding.built(by_state, chain, Layout(12, None), False)
    places = np.array([product.states.index(name.removeprefix("in_")) for name in program.sheet], np.int32)
    cells, status = np.zeros((count, years + 1, count)), np.zeros(count)
    reached = np.array(sorted(reachable(product)[state]), np.int32)
    others = np.setdiff1d(np.arange(count, dtype=np.int32), reached)
    faults = Faults(starts, skip=False)

    def sums(states: np.ndarray) -> Sums:
        return Sums(cells.reshape(-1, count), states * (years + 1), places, years + 1)

    faults.run(program, chain, "valuation", reached, {STATUS: status}, sums(reached))
    if faults:
        faults.raise_first(can_skip=False)
    starts.run(program, others, {STATUS: status}, sums(others))
    cells[np.isnan(status)] = np.nan
    cells[:, duration + 12 * np.arange(years + 1) < 0] = np.eye(count)[:, None]
    return product, cells.transpose(1, 0, 2)[1:]
