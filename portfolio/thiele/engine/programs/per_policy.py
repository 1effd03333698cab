"""Programs with no passes, which work out formulas for each policy."""

from collections.abc import Hashable, Mapping

from thiele.engine.formulas.basis import Basis
from thiele.engine.programs.policy import Adopter, Instant, Policy
from thiele.engine.programs.readings import read
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine


def plain(outputs: Mapping[Hashable, Node]) -> Routine:
    """For formulas of any graph that hold no running value."""
    builder = ProgramBuilder()
    adopt = Adopter(builder.graph)
    return builder.finish({name: adopt(node) for name, node in outputs.items()})


def value_of(formula: Node) -> Routine:
    return plain({"value": formula})


def value_today(basis: Basis, formula: Node) -> Routine:
    """`value` is the formula at the valuation date."""
    policy = Policy(ProgramBuilder(), basis)
    today = Instant(policy.duration, policy.graph.zero, step=policy.graph.zero)
    return policy.builder.finish({"value": read(policy, policy.adopt(formula), today)})
