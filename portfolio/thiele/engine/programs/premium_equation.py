"""The equation of value that fixes a premium, as programs."""

from collections.abc import Hashable
from dataclasses import dataclass

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, Source
from thiele.engine.programs.policy import Policy, Start
from thiele.engine.programs.present_values import net_outgo
from thiele.engine.programs.results import net_streams
from thiele.engine.programs.scaling import Scaling, Stages
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.operations import OPERATIONS

_Line = tuple[Node, Node]  # a + b * premium


@dataclass(frozen=True, slots=True)
class Equation:
    """An affine equation gives `root`. Any other gives `gap`, `size` and `income` for a trial premium."""

    stages: Stages
    is_affine: bool


def _scaling(basis: Basis, start: Start, unknown: Computed) -> Scaling:
    policy = Policy(ProgramBuilder(), basis, start)
    streams = policy.reserved if unknown is Computed.PREMIUM else net_streams(policy, unknown, 0)
    return Scaling(policy, streams, parted=True)


def unit_inputs(basis: Basis, start: Start, unknown: Computed) -> list[Source | Computed] | None:
    """The columns in which policies must agree to have the same units, unless those depend on the unknown."""
    found = _scaling(basis, start, unknown).units.inputs()
    return None if unknown in found else found


def equation(basis: Basis, start: Start, unknown: Computed) -> Equation:
    scaling = _scaling(basis, start, unknown)
    graph, present, terms = scaling.policy.graph, scaling.present, scaling.units.terms
    weights = [weight for pairs in terms.values() for weight, _ in pairs]
    lines = None if unknown in scaling.units.inputs() else _lines(weights, graph.column(unknown))
    if lines is None:
        outputs: dict[Hashable, Node] = {
            "gap": net_outgo(graph, present),
            "size": graph.sum(map(abs, present.values())),
            "income": graph.sum(value for stream, value in present.items() if stream.flow.kind == "premium"),
        }
        return Equation(scaling.stages(outputs, {}), False)
    fixed, slope = (
        net_outgo(graph, {s: scaling.scaled([(lines[w][k], unit) for w, unit in terms[s]]) for s in terms})
        for k in (0, 1)
    )
    root = slope.equals(0).pick(0, fixed / -slope)
    return Equation(scaling.stages({"fixed": fixed, "slope": slope}, {"root": root}), True)


def _lines(amounts: list[Node], x: Node) -> dict[Node, _Line] | None:
    """Each amount as a line in x, if all of them are."""
    graph = x.graph
    lines = {x: (graph.zero, graph.one)}

    def part(node: Node, group: tuple[int, ...], k: int) -> Node:
        operands = [
            lines.get(arg, (arg, graph.zero))[k] if j in group else arg for j, arg in enumerate(node.args)
        ]
        return graph.zero if all(operands[j].value == 0 for j in group) else graph.node(node.op, *operands)

    for node in postorder(amounts):
        if varying := [k for k, arg in enumerate(node.args) if arg in lines]:
            if (group := OPERATIONS[node.op].linear_group(varying)) is None:
                return None
            lines[node] = part(node, group, 0), part(node, group, 1)
    return {amount: lines.get(amount, (amount, graph.zero)) for amount in amounts}
