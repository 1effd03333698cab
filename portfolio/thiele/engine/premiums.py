"""Each policy's premium, as the file gives it or solved, and its net premiums."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from thiele.engine import diagnosis
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.launch import STATUS
from thiele.engine.compiler.reasons import Source, literal, sources
from thiele.engine.faults import Faults
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.resolver import PREMIUM
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members, arrange, restricted
from thiele.engine.passes.contract import Start
from thiele.engine.passes.equations import Equation, equation, unit_sources
from thiele.engine.passes.valuation import NET_PREMIUMS
from thiele.engine.points import ModelPoints, outputs_for
from thiele.engine.secant import NEAR_ZERO, positive_roots
from thiele.engine.standings import Standings

_UNSOLVABLE = "Check that there are premiums and benefits, and that refunds do not use up the premiums"


def _reads_premium(basis: Basis) -> bool:
    return PREMIUM in sources([*basis.nodes(), *(value.any_form() for value in basis.asked.values())])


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
        members = restricted(members, Standings.of(frame, members, bases).is_in_force_after(12))
    _solve(
        faults, members, bases, "issue" if measure == "net" else "first anniversary", NET_PREMIUMS[measure]
    )


def _solve(
    faults: Faults, members: Members, bases: Mapping[int, Basis], start: Start, unknown: str
) -> np.ndarray:
    """Put the roots in the supplied column `unknown`, and say which policies got one."""
    frame, built = faults.frame, faults.frame.binding.built
    points = ModelPoints(frame, members, {k: built(unit_sources, bases[k], start, unknown) for k in members})
    lineups = arrange(frame, points.firsts, bases, start)
    posed = {k: built(equation, lineups[k].fitting(frame, bases[k]), start, unknown) for k in members}
    points.make_room({k: one.stages for k, one in posed.items()})
    for k, lineup in lineups.items():
        if not _is_in_passes(posed[k], unknown):
            _value_units(faults, posed[k].stages.passes, bases[k], start, lineup.order)

    roots, status, is_solved = frame.supplied[unknown], np.zeros(frame.size), np.zeros(frame.size, bool)
    for k, positions in members.items():
        if posed[k].is_affine:
            frame.run(posed[k].stages.scaling, frame.unless_all(positions), {"root": roots, STATUS: status})
        else:
            roots[positions] = _iterate(frame, posed[k], bases[k], positions, unknown)
        at = slice(None) if len(positions) == frame.size else positions
        found = roots[at] + 0 * status[at]
        is_solved[at] = is_good = ((found > 0) if unknown == "premium" else (found >= 0)) & (found < np.inf)
        if not is_good.all():
            _explain(faults, posed[k], bases[k], start, positions[~is_good], unknown)
    return is_solved


def _is_in_passes(posed: Equation, unknown: str) -> bool:
    return any(source == Source("supplied", unknown) for _, source in posed.stages.passes.inputs)


def _unexpired(frame: Frame, basis: Basis, rows: np.ndarray) -> np.ndarray:
    stands = Standings(frame, [(basis, rows)])
    return rows[~(stands.duration > stands.end)[rows]]


def _value_units(
    faults: Faults,
    passes: Program,
    basis: Basis,
    start: Start,
    order: np.ndarray,
) -> None:
    """A fault counts only later, as the policy may have expired. But many could take long to fail alike."""
    frame, into = faults.frame, outputs_for(passes, faults.frame)
    done = order[: frame.run(passes, order, into, stop_at_fault=not faults.skip).done]
    if len(done) < len(order):
        faults.diagnose(_unexpired(frame, basis, done[np.isnan(into[STATUS][done])]), basis, start, passes)
        if faults:
            faults.raise_first()
        frame.run(passes, order[len(done) :], into)


def _run_trial(
    frame: Frame, posed: Equation, rows: np.ndarray, unknown: str, into: Mapping[str, np.ndarray]
) -> None:
    if _is_in_passes(posed, unknown):
        frame.run(posed.stages.passes, rows, outputs_for(posed.stages.passes, frame))
    frame.run(posed.stages.scaling, rows, into)


def _iterate(frame: Frame, posed: Equation, basis: Basis, positions: np.ndarray, unknown: str) -> np.ndarray:
    into = {name: np.empty(frame.size) for name in ("gap", "size", "income", STATUS)}

    def gaps(rows: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame.supplied[unknown][at := positions[rows]] = trials
        _run_trial(frame, posed, at, unknown, into)
        return into["gap"][at] + 0 * into[STATUS][at], into["size"][at]

    is_exact = basis.product.step_months or not _is_in_passes(posed, unknown)
    aim, enough = (1e-14, 1e-10) if is_exact else (basis.tolerance / 1000, basis.tolerance)
    roots = positive_roots(gaps, len(positions), aim, enough)
    if unknown != "premium":  # where no premium falls due, there is none to solve
        roots[np.isnan(roots) & (into["income"][positions] == 0) & ~np.isnan(into[STATUS][positions])] = 0
    return roots


def _explain(
    faults: Faults, posed: Equation, basis: Basis, start: Start, rows: np.ndarray, unknown: str
) -> None:
    """An expired policy needs no premium, so it gets 0. For any other it is a fault."""
    frame, roots, status = faults.frame, faults.frame.supplied[unknown], np.zeros(faults.frame.size)
    roots[rows] = 0
    roots[rows := _unexpired(frame, basis, rows)] = NEAR_ZERO
    _run_trial(frame, posed, rows, unknown, {STATUS: status})
    faults.diagnose(rows[np.isnan(status[rows])], basis, start, posed.stages.passes)
    what = "premium" if unknown == "premium" else "net premium"
    cause = f"no positive {what} makes the reserve 0 at {'issue' if start == 'issue' else 'duration 1'}"
    faults.refuse(
        rows, cause + literal(f" ({basis.scenario})" * bool(basis.scenario)), _UNSOLVABLE, "premium"
    )
