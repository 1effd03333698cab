"""A slow second look at policies whose result is not a number, which finds the date and the cause."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thiele.engine.blame import Blame, Finding, spelled
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.draft import Draft
from thiele.engine.compiler.graph import Node, cone
from thiele.engine.compiler.launch import Sums
from thiele.engine.compiler.reasons import literal
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.passes import continuous, discrete
from thiele.engine.passes.contract import Contract, Start
from thiele.engine.passes.discrete.step import first_step, step_count
from thiele.engine.passes.moment import lump_sum
from thiele.engine.passes.programs import today

_MOST_CELLS = 1 << 22  # of all the nodes' values for the policies that are looked at together
_PROBES = (0, 1e-8, 0.12, -1e-8)  # months on from where a continuous product got stuck
_PURPOSES = {"valuation": "", "issue": "from issue", "first anniversary": "from the first anniversary"}


@dataclass(frozen=True, slots=True)
class _Inquiry:
    """A program that gives every node of the roots, each of which is finite for a sound policy."""

    program: Program
    nodes: list[Node]
    roots: Sequence[Node]
    clock: tuple[str, Node] | None  # the age or duration at which the roots are read

    @staticmethod
    def into(draft: Draft, roots: Sequence[Node], clock: tuple[str, Node] | None = None) -> "_Inquiry":
        nodes = cone([*roots, *([clock[1]] if clock else [])])
        return _Inquiry(draft.asm.finish({str(k): node for k, node in enumerate(nodes)}), nodes, roots, clock)

    def findings(self, frame: Frame, rows: np.ndarray, context: Sequence[str]) -> Iterator[Finding]:
        size = max(1, _MOST_CELLS // len(self.nodes))
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            part = frame.select(some)
            values = dict(zip(self.nodes, part.results(self.program).values(), strict=True))
            is_open = np.ones(len(some), bool)
            for root in self.roots:
                at_fault = np.flatnonzero(is_open & ~np.isfinite(values[root]))
                is_open[at_fault] = False
                for finding, key in Blame(part, values).findings(root, at_fault):
                    if self.clock and finding.column is None:
                        finding = finding.adding(
                            f", at {self.clock[0]} {{}}", spelled(values[self.clock[1]][finding.rows], 6)
                        )
                    yield replace(_placed(finding, [key or "", *context]), rows=some[finding.rows])


def _placed(finding: Finding, places: Sequence[str]) -> Finding:
    listed = ", ".join(filter(None, places))
    return finding.adding(literal(f" ({listed})")) if listed else finding


def _clock(contract: Contract, date: Node) -> tuple[str, Node]:
    age = contract.basis.age
    return ("duration", date / 12) if age is None else ("age", (contract.adopt(age.args[0]) + date) / 12)


def _formula(node: Node) -> _Inquiry:
    draft = Draft(explained=True)
    return _Inquiry.into(draft, [draft.adopt(node)])


def _undated(basis: Basis, start: Start) -> _Inquiry:
    contract = Contract(basis, start, explained=True)
    roots = [contract.adopt(basis.duration), contract.end, contract.state]
    if start == "valuation":
        roots.append(contract.adopt(basis.count))
    for stream in contract.streams:
        can_pay = contract.reaches(contract.payers(stream.flow))
        roots += [can_pay.pick(date) for date in stream.schedule[1:]]
    return _Inquiry.into(contract, roots)


def _dated(basis: Basis, start: Start) -> _Inquiry:
    contract = Contract(basis, start, explained=True)
    when = contract.supplied("when")
    if not contract.step:
        return _Inquiry.into(contract, continuous.checks(contract, when), _clock(contract, when))
    date = first_step(contract).date + when * contract.step
    return _Inquiry.into(contract, discrete.checks(contract, when), _clock(contract, date))


def _once(basis: Basis, start: Start) -> _Inquiry:
    contract = Contract(basis, start, explained=True)
    roots = [lump_sum(contract, stream)[1] for stream in contract.streams if stream.flow.at is not None]
    for formula in (basis.premium, basis.floor) if start == "valuation" else ():
        if formula is not None:
            roots.append(contract.in_term.pick(today(contract).read(contract.adopt(formula))))
    return _Inquiry.into(contract, roots)


def _age(basis: Basis, start: Start) -> Program:
    contract = Contract(basis, start)
    return contract.asm.finish({"value": _clock(contract, contract.supplied("when"))[1]})


def _first_faulty_step(basis: Basis, start: Start) -> Program:
    contract = Contract(basis, start)
    asm = contract.asm
    when, is_going = asm.variable(), asm.variable(contract.in_term)
    with asm.when(is_going, again=True):
        is_sound = contract.graph.sum(
            check.apply("multiply", 0) for check in discrete.checks(contract, when)
        ).apply("defined")
        goes_on = is_going & is_sound & (when + 1 < step_count(contract))
        asm.assign({when: when + (is_going & is_sound), is_going: goes_on})
    return asm.finish({"when": when})


def of_formula(frame: Frame, rows: np.ndarray, node: Node) -> Iterator[Finding]:
    """Why a formula that holds no running value fails for these policies."""
    return frame.binding.built(_formula, node).findings(frame, rows, ())


def of_passes(
    frame: Frame, rows: np.ndarray, basis: Basis, start: Start, program: Program, sheet_rows: int = 1
) -> Iterator[Finding]:
    """Why the program, which makes passes over the basis, has a fault for these policies."""
    part, context = frame.select(rows), (basis.scenario, _PURPOSES[start])
    built, is_open = frame.binding.built, np.ones(len(rows), bool)

    def inquire(build: Callable[[Basis, Start], _Inquiry]) -> Iterator[Finding]:
        if is_open.any():
            for finding in built(build, basis, start).findings(part, np.flatnonzero(is_open), context):
                is_open[finding.rows] = False
                yield replace(finding, rows=rows[finding.rows])

    yield from inquire(_undated)
    left, when = np.flatnonzero(is_open).astype(np.int32), np.zeros(len(rows))
    if basis.product.step_months:
        part.run(built(_first_faulty_step, basis, start), left, {"when": when})
    else:
        part.run(program, left, {"stuck": when}, Sums.unread(program, len(left), sheet_rows))
    for probe in _PROBES[: 1 if basis.product.step_months else None]:
        part.supplied["when"] = when + probe
        yield from inquire(_dated)
    yield from inquire(_once)
    if not is_open.any():
        return
    finding = Finding(
        rows[is_open], "the result is too large to be a number", "Check the amounts and the count"
    )
    if not basis.product.step_months:
        clock = "duration" if basis.age is None else "age"
        cause = f"the tolerance of {basis.tolerance:g} cannot be reached at {clock} {{}}"
        fix = (
            "Look for a formula that has a pole or grows without bound there, or raise tolerance in the model"
        )
        ages = spelled(part.results(built(_age, basis, start))["value"][is_open], 6)
        finding = Finding(rows[is_open], cause, fix, None, (ages,))
    yield _placed(finding, context)
