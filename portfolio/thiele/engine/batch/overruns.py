"""The warning for a discrete rate that compares t with a number, and so holds to the end of its step."""

from collections.abc import Iterator

import numpy as np

from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.notes import bare
from thiele.engine.formulas.reserves import PRICING
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.rates.table import shown
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.tolerances import SAME_TIME


def overruns(columns: PolicyColumns, members: Members) -> list[str]:
    """A comparison is told for the first scenario that has it."""
    found: dict[tuple[str, str, float], str] = {}
    for family, positions in members.items():
        for instance in dict.fromkeys(columns.binding.families[family].scenarios):
            if not (compared := columns.binding.built(_compared_times, instance)):
                continue
            today = PolicyStatus.of(columns, {family: positions}, {family: instance})
            for basis, own in columns.as_written(instance, positions):
                for read, transition, t in compared.get(basis, ()):
                    key, dates = (basis.product.name, transition, t), today.duration[own] + 12 * t
                    if key not in found and _is_inside_a_step(dates, today.end[own], basis).any():
                        found[key] = _warning(read, transition, t)
    return list(found.values())


def _is_inside_a_step(dates: np.ndarray, ends: np.ndarray, basis: Basis) -> np.ndarray:
    step = basis.product.step_months
    return (dates > 0) & (dates < ends) & (np.abs(dates - np.rint(dates / step) * step) > SAME_TIME)


def _warning(basis: Basis, transition: str, t: float) -> str:
    scenario = f" ({basis.scenario})" if basis.scenario else ""
    return (
        f"In the product {basis.product.name!r}{scenario}, the rate of {transition!r} compares t with "
        f"{shown(t)}, which is inside a step of some policies. A rate is read at the step's start, so it "
        f"overruns. To end a shock exactly then, multiply it by during(0, {shown(t)})."
    )


def _compared_times(instance: Instance) -> dict[Basis, list[tuple[Basis, str, float]]]:
    """Also on the other bases that each reads, unless their t counts from issue."""
    found: dict[Basis, list[tuple[Basis, str, float]]] = {}
    for basis in (basis for basis in instance.written.values() if basis.product.step_months):
        for read in (read for read in basis.and_others() if read.scenario != PRICING):
            for transition, rate in zip(read.product.transitions, read.rates, strict=True):
                for t in _numbers_beside_t(rate):
                    found.setdefault(basis, []).append((read, transition.name, t))
    return found


def _numbers_beside_t(rate: Node) -> Iterator[float]:
    """Every policy's first step starts at 0."""
    for node in postorder([rate]):
        if node.op in ("less", "at_most", "equal"):
            sides = [bare(side) for side in node.args]
            if any(side.op == "running" and side.data == "t" for side in sides):
                yield from (side.value for side in sides if side.value and 0 < side.value < np.inf)
