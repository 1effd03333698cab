"""Each policy's premium, as the file gives it or solved, and its net premiums."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from thiele.engine import diagnosis
from thiele.engine.binding import sources
from thiele.engine.compiler.launch import STATUS
from thiele.engine.compiler.reasons import literal
from thiele.engine.faults import Faults
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.resolver import PREMIUM
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members, arrange
from thiele.engine.passes.contract import Start
from thiele.engine.passes.equations import Equation, equation
from thiele.engine.passes.programs import NET_PREMIUMS, standing
from thiele.engine.secant import NEAR_ZERO, positive_roots

_UNSOLVABLE = "Check that there are premiums and benefits, and that refunds do not use up the premiums"


def standings(frame: Frame, members: Members, bases: Mapping[int, Basis]) -> dict[str, np.ndarray]:
    into = {name: np.zeros(frame.size) for name in ("duration", "end", "state")}
    for k, positions in members.items():
        frame.run(frame.binding.built(standing, bases[k]), positions, into)
    return into


def restricted(members: Members, is_wanted: np.ndarray) -> Members:
    chosen = {k: positions[is_wanted[positions]] for k, positions in members.items()}
    return {k: positions for k, positions in chosen.items() if len(positions)}


def _reads_premium(basis: Basis) -> bool:
    return PREMIUM in sources([*basis.nodes(), *(value.shown() for value in basis.asked.values())])


def supply_premiums(faults: Faults, members: Members) -> np.ndarray | None:
    """Give the frame its premiums. Returns which were solved, if any."""
    frame, binding = faults.frame, faults.frame.binding
    members = {
        k: positions
        for k, positions in members.items()
        if binding.built(_reads_premium, binding.products[k].scenarios[0]) or binding.products[k].is_priced
    }
    if (given := binding.premium) is None:
        frame.supplied["premium"] = premiums = np.zeros(frame.size)
    else:
        frame.supplied["premium"] = premiums = frame.evaluate(given)
        if not (is_missing := ~np.isfinite(premiums)).any():
            return None
        empty, unreadable = frame.empty_and_unreadable(given)
        for positions in restricted(members, is_missing & (unreadable | ~empty)).values():
            faults.add(positions, partial(diagnosis.of_formula, frame, node=given))
        frame.supplied["premium"] = premiums = np.where(is_missing, 0.0, premiums)
        members = restricted(members, is_missing)
    members = faults.sound(
        {k: positions for k, positions in members.items() if binding.products[k].is_priced}
    )
    if not members:
        return None
    if binding.model.missing_premium == "error":
        for positions in members.values():
            cause = 'there is no premium, and the model has missing_premium = "error"'
            faults.refuse(positions, cause, "Fill it in, or remove that setting to have it solved", "premium")
        return None
    bases = {k: binding.products[k].pricing for k in members}
    return _solve(faults, members, bases, "issue", "premium")


def supply_net_premiums(faults: Faults, members: Members, bases: Mapping[int, Basis], measure: str) -> None:
    frame = faults.frame
    frame.supplied[NET_PREMIUMS[measure]] = np.zeros(frame.size)
    members = {
        k: at
        for k, at in members.items()
        if any(flow.kind == "premium" for flow in bases[k].product.cashflows)
    }
    if measure == "fpt":
        stands = standings(frame, members, bases)
        members = restricted(members, (stands["duration"] > 12) & (stands["duration"] <= stands["end"]))
    _solve(
        faults, members, bases, "issue" if measure == "net" else "first anniversary", NET_PREMIUMS[measure]
    )


def _solve(
    faults: Faults, members: Members, bases: Mapping[int, Basis], start: Start, unknown: str
) -> np.ndarray:
    """Put the roots in the supplied column `unknown`, and say which policies got one."""
    frame, is_net = faults.frame, unknown != "premium"
    roots, status, is_solved = frame.supplied[unknown], np.zeros(frame.size), np.zeros(frame.size, bool)
    for k, lineup in arrange(frame, members, bases, start).items():
        order, basis = lineup.order, lineup.fitting(frame, bases[k])
        posed = frame.binding.built(equation, basis, start, unknown)
        if posed.is_affine:
            outcome = frame.run(
                posed.program, order, {"root": roots, STATUS: status}, stop_at_fault=not faults.skip
            )
            roots[order[outcome.done :]] = np.nan
        else:
            roots[order] = _iterate(frame, posed, basis, order, unknown)
        found = roots.take(order)
        is_good = ((found >= 0) if is_net else (found > 0)) & (found < np.inf) & ~np.isnan(status.take(order))
        is_solved[order] = is_good
        if not is_good.all():
            _explain(faults, posed, basis, start, order[~is_good], unknown)
    return is_solved


def _iterate(frame: Frame, posed: Equation, basis: Basis, order: np.ndarray, unknown: str) -> np.ndarray:
    into = {name: np.empty(frame.size) for name in ("gap", "size", "income", STATUS)}

    def gaps(rows: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame.supplied[unknown][positions := order[rows]] = trials
        frame.run(posed.program, positions, into)
        return into["gap"][positions] + 0 * into[STATUS][positions], into["size"][positions]

    aim, enough = (1e-14, 1e-10) if basis.product.step_months else (basis.tolerance / 1000, basis.tolerance)
    roots = positive_roots(gaps, len(order), aim, enough)
    if unknown != "premium":  # where no premium falls due, there is none to solve
        roots[np.isnan(roots) & (into["income"][order] == 0) & ~np.isnan(into[STATUS][order])] = 0
    return roots


def _explain(
    faults: Faults, posed: Equation, basis: Basis, start: Start, rows: np.ndarray, unknown: str
) -> None:
    """An expired policy needs no premium, so it gets 0. For any other it is a fault."""
    frame, roots = faults.frame, faults.frame.supplied[unknown]
    stands = standings(frame, {0: rows}, {0: basis})
    is_expired = (stands["duration"] > stands["end"])[rows]
    roots[rows] = np.where(is_expired, 0, NEAR_ZERO)
    rows = rows[~is_expired]
    faults.run(posed.program, basis, start, rows, {STATUS: np.zeros(frame.size)})
    what = "premium" if unknown == "premium" else "net premium"
    cause = f"no positive {what} makes the reserve 0 at {'issue' if start == 'issue' else 'duration 1'}"
    faults.refuse(
        rows, cause + literal(f" ({basis.scenario})" * bool(basis.scenario)), _UNSOLVABLE, "premium"
    )
