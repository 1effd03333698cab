"""The equation of value that fixes a premium, as a program."""

from dataclasses import dataclass

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.graph import Node, cone
from thiele.engine.formulas.basis import Basis
from thiele.engine.passes.contract import Contract, Start, Stream
from thiele.engine.passes.programs import Passes, net_streams

_Line = tuple[Node, Node]  # a + b * premium


@dataclass(frozen=True, slots=True)
class Equation:
    """An affine equation gives `root`. Any other gives `gap`, `size` and `income` for a trial premium."""

    program: Program
    is_affine: bool


def equation(basis: Basis, start: Start, unknown: str) -> Equation:
    """The unknown is the supplied column "premium", or else a net premium."""
    contract = Contract(basis, start)
    x, streams = contract.supplied(unknown), contract.streams
    if unknown != "premium":
        benefits, premiums = net_streams(contract, x, 0)
        streams = [*benefits, *premiums]
    others = [*contract.rates, contract.interest, *(date for s in streams for date in s.schedule[1:])]
    lines = None if x in cone(others) else _lines([stream.schedule.amount for stream in streams], x)
    if lines is None:
        passes = Passes.over(contract, streams)
        size = contract.graph.sum(abs(passes.present[stream]) for stream in streams)
        income = passes.reserve(stream for stream in streams if stream.flow.kind == "premium")
        return Equation(
            passes.finish({"gap": passes.reserve(streams), "size": size, "income": income}), False
        )

    parts: tuple[list[Stream], list[Stream]] = [], []
    for stream, line in zip(streams, lines, strict=True):
        for unit, amount in enumerate(line):
            if amount.value != 0:
                parts[unit].append(stream.paying(amount, unit))
    passes = Passes.over(contract, [*parts[0], *parts[1]])
    fixed, slope = map(passes.reserve, parts)
    root = slope.equals(0).pick(0, fixed / -slope)
    return Equation(passes.finish({"fixed": fixed, "slope": slope}, {"root": root}), True)


def _lines(amounts: list[Node], x: Node) -> list[_Line] | None:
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
    return [lines.get(amount, (amount, zero)) for amount in amounts]
