"""The equation of value that fixes a premium, as a program."""

from dataclasses import dataclass

from thiele.engine.compiler.graph import Node, cone
from thiele.engine.compiler.reasons import Source
from thiele.engine.formulas.basis import Basis
from thiele.engine.passes.contract import Contract, Start
from thiele.engine.passes.programs import net_outgo
from thiele.engine.passes.stages import Stages, Staging
from thiele.engine.passes.valuation import net_streams

_Line = tuple[Node, Node]  # a + b * premium


@dataclass(frozen=True, slots=True)
class Equation:
    """An affine equation gives `root`. Any other gives `gap`, `size` and `income` for a trial premium."""

    stages: Stages
    is_affine: bool


def _staging(basis: Basis, start: Start, unknown: str) -> Staging:
    contract = Contract(basis, start)
    streams = (
        contract.streams if unknown == "premium" else net_streams(contract, contract.supplied(unknown), 0)
    )
    return Staging(contract, streams, parted=True)


def unit_sources(basis: Basis, start: Start, unknown: str) -> list[Source] | None:
    """The columns in which policies must agree to have the same units, unless those depend on the unknown."""
    sources = _staging(basis, start, unknown).units.sources()
    return None if Source("supplied", unknown) in sources else sources


def equation(basis: Basis, start: Start, unknown: str) -> Equation:
    """The unknown is the supplied column "premium", or else a net premium."""
    staging = _staging(basis, start, unknown)
    contract, present, terms = staging.contract, staging.present, staging.units.terms
    x = contract.supplied(unknown)
    lines = (
        None
        if x.data in staging.units.sources()
        else _lines([w for pairs in terms.values() for w, _ in pairs], x)
    )
    if lines is None:
        size = contract.graph.sum(map(abs, present.values()))
        income = contract.graph.sum(
            value for stream, value in present.items() if stream.flow.kind == "premium"
        )
        outputs = {"gap": net_outgo(contract, present), "size": size, "income": income}
        return Equation(staging.finish(outputs, {}), False)
    fixed, slope = (
        net_outgo(contract, {s: staging.scaled([(lines[w][k], unit) for w, unit in terms[s]]) for s in terms})
        for k in (0, 1)
    )
    root = slope.equals(0).pick(0, fixed / -slope)
    return Equation(staging.finish({"fixed": fixed, "slope": slope}, {"root": root}), True)


def _lines(amounts: list[Node], x: Node) -> dict[Node, _Line] | None:
    """Each amount as a line in x, if all of them are."""
    zero = x.graph.zero
    lines = {x: (zero, x.graph.one)}
    for node in cone(amounts):
        if not any(arg in lines for arg in node.args):
            continue
        first, last = node.args[0], node.args[-1]
        parts = [lines.get(arg, (arg, zero)) for arg in node.args]
        if node.op == "add":
            lines[node] = parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]
        elif node.op == "subtract":
            lines[node] = parts[0][0] - parts[1][0], parts[0][1] - parts[1][1]
        elif node.op == "multiply" and (first not in lines or last not in lines):
            factor, (a, b) = (last, parts[0]) if first in lines else (first, parts[1])
            lines[node] = a * factor, b * factor
        elif node.op == "quotient" and last not in lines:
            a, b = (part if part is zero else part.apply("quotient", last) for part in parts[0])
            lines[node] = a, b
        elif node.op == "select" and first not in lines:
            a, b = (first.pick(parts[1][k], parts[2][k]) for k in (0, 1))
            lines[node] = a, b
        else:
            return None
    return {amount: lines.get(amount, (amount, zero)) for amount in amounts}
