"""A slow second look at policies whose result is not a number, which finds the date and the cause."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thiele.engine.faults import checks
from thiele.engine.faults.causes import Backtrace, Cause, spelled
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed
from thiele.engine.formulas.notes import literal
from thiele.engine.formulas.placeholders import reads_span
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs import at_once, earlier_passes, profit
from thiele.engine.programs.continuous import reserve_tapes
from thiele.engine.programs.discrete.schedule import lump_sums
from thiele.engine.programs.discrete.step import first_step, step_count
from thiele.engine.programs.passes import Diagnostic
from thiele.engine.programs.policy import Adopter, Policy, Start
from thiele.engine.programs.readings import lump_sum, read_today
from thiele.engine.programs.reserve_calls import bases_read, by_paying_state, dates_read, every_part
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.tolerances import PAST_STOP

_MOST_CELLS = 1 << 22  # of all the nodes' values for the policies that are looked at together
_PROBES = (0, 5 * PAST_STOP, 0.12, -5 * PAST_STOP)  # months on from where a continuous product got stuck
_PURPOSES = {"valuation": "", "issue": "from issue", "first anniversary": "from the first anniversary"}


@dataclass(frozen=True, slots=True)
class Failure:
    """Passes that had a fault."""

    instance: Instance
    start: Start
    passes: Routine
    tape_rows: int = 1


@dataclass(frozen=True, slots=True)
class _Inquiry:
    """A program that gives every node of the roots, each of which is finite for a sound policy."""

    routine: Routine
    roots: checks.Checks
    clock: tuple[str, Node] | None  # the age or duration at which the roots are read

    @staticmethod
    def into(
        builder: ProgramBuilder, roots: list[Node] | checks.Checks, clock: tuple[str, Node] | None = None
    ) -> "_Inquiry":
        roots = dict.fromkeys(roots, "") if isinstance(roots, list) else roots
        nodes = postorder([*roots, *([clock[1]] if clock else [])])
        return _Inquiry(builder.finish({node: node for node in nodes}), roots, clock)

    def causes(self, columns: PolicyColumns, rows: np.ndarray, context: Sequence[str]) -> Iterator[Cause]:
        size = max(1, _MOST_CELLS // len(self.routine.outputs))
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            part = columns.select(some)
            values, is_open = part.results(self.routine), np.ones(len(some), bool)
            for root, other_basis in self.roots.items():
                at_fault = np.flatnonzero(is_open & ~np.isfinite(values[root]))
                is_open[at_fault] = False
                for cause, key in Backtrace(part, values).causes(root, at_fault):
                    if self.clock and cause.column is None:
                        name, clock = self.clock
                        cause = cause.adding(f", at {name} {{}}", spelled(values[clock][cause.rows], 6))
                    yield replace(_placed(cause, [key or "", other_basis, *context]), rows=some[cause.rows])


def _placed(cause: Cause, places: Sequence[str]) -> Cause:
    listed = ", ".join(filter(None, places))
    return cause.adding(literal(f" ({listed})")) if listed else cause


def _clock(policy: Policy, date: Node) -> tuple[str, Node]:
    age = policy.basis.age
    return ("duration", date / 12) if age is None else ("age", (policy.adopt(age.args[0]) + date) / 12)


def _formula(formula: Node) -> _Inquiry:
    builder = ProgramBuilder()
    return _Inquiry.into(builder, [Adopter(builder.graph, explained=True)(formula)])


def _undated(basis: Basis, start: Start) -> _Inquiry:
    policy = Policy(ProgramBuilder(), basis, start, explained=True)
    roots = [policy.adopt(basis.duration), *policy.checks]
    if start == "valuation":
        roots.append(policy.adopt(basis.count))
    roots += (*(account.opening for account in policy.accounts), *policy.moves.values())
    held = policy.holding()
    roots += held.checks if held else ()
    for stream in (*policy.streams, *(held.reserved if held else ())):
        can_pay = policy.reaches(policy.payers(stream.flow))
        roots += [can_pay.pick(date) for date in stream.schedule[1:]]
    return _Inquiry.into(policy.builder, [*roots, *dates_read(policy, policy.streams)])


def _dated(basis: Basis, start: Start) -> _Inquiry:
    policy = Policy(ProgramBuilder(), basis, start, explained=True)
    when, in_state = map(policy.graph.column, (Computed.DATE, Computed.CLOCK))
    earlier_passes.emit(policy, policy.streams)
    if not policy.step:
        return _Inquiry.into(policy.builder, checks.at_date(policy, when, in_state), _clock(policy, when))
    date = first_step(policy).date + when * policy.step
    roots = checks.in_step(policy, when, in_state)
    return _Inquiry.into(policy.builder, roots, _clock(policy, date))


def _once(basis: Basis, start: Start) -> _Inquiry:
    policy = Policy(ProgramBuilder(), basis, start, explained=True)
    earlier_passes.emit(policy, policy.streams)
    lumps = lump_sums(every_part(by_paying_state(policy, policy.streams)))
    roots = [lump_sum(policy, stream)[1] for stream in lumps]
    roots += (amount for own in at_once.claims(policy, policy.streams).values() for amount in own.values())
    for formula in (basis.premium, basis.floor) if start == "valuation" else ():
        if formula is not None:
            roots.append(policy.in_term.pick(read_today(policy, policy.adopt(formula))))
    if held := policy.holding():
        roots += (lump_sum(held, s)[1] for s in lump_sums(every_part(by_paying_state(held, held.reserved))))
    if basis.held_on and start == "valuation":
        roots.append(profit.last_discount(policy))
    return _Inquiry.into(policy.builder, roots or [policy.graph.zero])


def _age(basis: Basis, start: Start) -> Routine:
    policy = Policy(ProgramBuilder(), basis, start)
    return policy.builder.finish({"value": _clock(policy, policy.graph.column(Computed.DATE))[1]})


def _first_faulty_step(basis: Basis, start: Start) -> Routine:
    policy = Policy(builder := ProgramBuilder(), basis, start, explained=True)
    earlier_passes.emit(policy, policy.streams)
    number, is_going = builder.variable(), builder.variable(policy.in_term)
    clock = builder.variable()
    with builder.loop(is_going):
        found = checks.in_step(policy, number, clock)
        moves_on = is_going & policy.graph.sum(check.apply("multiply", 0) for check in found).is_defined()
        has_older = moves_on.pick(clock + policy.step <= checks.oldest_cohort(policy, number))
        following = number + (moves_on - has_older)
        builder.assign(
            {
                number: following,
                clock: has_older.pick(clock + policy.step, moves_on.pick(0, clock)),
                is_going: moves_on & (following < step_count(policy)),
            }
        )
    return builder.finish({Diagnostic.STUCK: number, Computed.CLOCK: clock})


def _first_faulty_reserve(basis: Basis, start: Start) -> Routine:
    """The date at which a continuous product's reserves went wrong, or NaN."""
    policy = Policy(ProgramBuilder(), basis, start)
    bases = list(bases_read(policy, policy.streams).values())
    return policy.builder.finish({"value": reserve_tapes.emit(bases).stuck if bases else policy.graph.nan})


def of_formula(columns: PolicyColumns, rows: np.ndarray, formula: Node) -> Iterator[Cause]:
    """Why a formula that holds no running value fails for these policies."""
    return columns.binding.built(_formula, formula).causes(columns, rows, ())


def of_passes(columns: PolicyColumns, rows: np.ndarray, failure: Failure) -> Iterator[Cause]:
    """Where `columns` does not say which simulation failed, the fault is in every one."""
    is_named = columns.has(Computed.SIMULATION)
    columns = columns if is_named else columns.having(Computed.SIMULATION, np.ones(columns.size))
    for basis, own in columns.as_written(failure.instance, rows):
        for cause in _of_product(columns.select(own), basis, failure):
            cause = replace(cause, rows=own[cause.rows])
            if is_named and basis.is_simulated and cause.column is None and "simulation {}" not in cause.text:
                cause = cause.adding(" in simulation {}", spelled(columns[Computed.SIMULATION][cause.rows]))
            yield cause


def _inexact(rows: np.ndarray, basis: Basis) -> Cause:
    text = f"the tolerance of {basis.tolerance:g} cannot be reached with the product's clocks"
    fix = (
        "Look for a formula that has a pole, or a jump that is no comparison with a running value. "
        'Or raise tolerance in the model, or set step = "month"'
    )
    return Cause(rows, text, fix)


def _of_product(columns: PolicyColumns, basis: Basis, failure: Failure) -> Iterator[Cause]:
    built, start, is_discrete = columns.binding.built, failure.start, basis.product.step_months > 0
    context, is_open = (basis.scenario, _PURPOSES[start]), np.ones(columns.size, bool)

    def inquire(build: Callable[[Basis, Start], _Inquiry], dated: PolicyColumns) -> Iterator[Cause]:
        if is_open.any():
            for cause in built(build, basis, start).causes(dated, np.flatnonzero(is_open), context):
                is_open[cause.rows] = False
                yield cause

    yield from inquire(_undated, columns)
    left, when = np.flatnonzero(is_open).astype(np.int32), np.zeros(columns.size)
    search = built(_first_faulty_step, basis, start) if is_discrete else failure.passes
    clock = np.zeros(columns.size)
    into = {Diagnostic.STUCK: when, Computed.CLOCK: clock}
    into = {name: values for name, values in into.items() if name in search.outputs}
    columns.fill(search, left, into, failure.instance.arguments, tape_rows=failure.tape_rows)
    columns = columns.having(Computed.CLOCK, clock)
    # With clocks, a continuous product has no date where none of the formulas that it integrates failed.
    is_dateless = np.isnan(when) & (Computed.CLOCK in search.outputs)
    is_open &= ~is_dateless
    for probe in _PROBES[: 1 if is_discrete else None]:
        yield from inquire(_dated, columns.having(Computed.DATE, when + probe))
    if not is_discrete:
        spoilt_at = columns.results(built(_first_faulty_reserve, basis, start))["value"]
        when = np.where(np.isnan(spoilt_at), when, spoilt_at)
        for probe in _PROBES:
            yield from inquire(_dated, columns.having(Computed.DATE, when + probe))
    is_open |= is_dateless
    yield from inquire(_once, columns)
    if len(rows := np.flatnonzero(is_open & is_dateless)):
        is_open[rows] = False
        yield _placed(_inexact(rows, basis), context)
    if not len(rows := np.flatnonzero(is_open)):
        return
    cause = Cause(rows, "the result is too large to be a number", "Check the amounts and the count")
    if is_discrete and failure.tape_rows > 1 and reads_span(basis.formulas()):
        text = "a rate or an amount fails over the part of a step before or after a row of the projection"
        cause = Cause(
            rows, text, "Keep it valid for every value of during() and step_length, as min(1, …) does"
        )
    if not is_discrete:
        scale = "duration" if basis.age is None else "age"
        text = f"the tolerance of {basis.tolerance:g} cannot be reached at {scale} {{}}"
        fix = (
            "Look for a formula that has a pole or grows without bound there, or raise tolerance in the model"
        )
        ages = columns.having(Computed.DATE, when).results(built(_age, basis, start))["value"]
        cause = Cause(rows, text, fix, None, (spelled(ages[rows], 6),))
    yield _placed(cause, context)
