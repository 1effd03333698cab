"""`reserve()` in a formula."""

from collections.abc import Iterable
from typing import NamedTuple

from thiele.engine.formulas.placeholders import DURATION, RESERVE
from thiele.engine.formulas.values import FormulaFault
from thiele.errors import suggest
from thiele.model import Call, Model, Product, Text
from thiele.names import folded
from thiele_kernels.compiler.graph import Graph, Node, postorder

BASE, PRICING = "base", "[pricing]"  # the names of the bases that are no scenarios
OWN = "[own]"  # the basis being valued, where [profit] holds the reserves on it
IN_AMOUNTS = 'Read it in a cash flow\'s amount; a cash flow of kind "memo" only reports it'


class ReserveCall(NamedTuple):
    basis: str | None  # None is the one being valued
    state: int | None  # None is the one that pays


def reserve(graph: Graph, model: Model, product: Product, call: Call) -> Node:
    arguments, keywords = call.arguments, dict(call.keywords)
    written = [*arguments, *keywords.values()]
    if len(arguments) > 1 or keywords.keys() - {"state"} or not all(isinstance(a, Text) for a in written):
        fix = "Write it like reserve(), reserve('pricing') or reserve(state='sick')"
        raise FormulaFault("reserve() takes at most a basis and a state, each in quotes", fix)
    texts = [argument.value for argument in written if isinstance(argument, Text)]
    basis = basis_named(model, texts[0]) if arguments else None
    if basis is not None and product.accounts:
        cause = "a product with accounts can read the reserve only on the assumptions being valued"
        raise FormulaFault(cause, "Write reserve() with no basis")
    state = _position(texts[-1], product) if keywords else None
    return graph.leaf("reserve", ReserveCall(basis, state), DURATION | RESERVE)


def basis_named(model: Model, name: str) -> str:
    """A scenario as the model spells it, BASE or PRICING."""
    scenarios = {folded(scenario): scenario for scenario in model.scenarios}
    if folded(name) == "pricing" and "pricing" in scenarios:
        raise FormulaFault(
            "'pricing' could mean [pricing] or the scenario of that name", "Rename the scenario"
        )
    known = {"base": BASE, "pricing": PRICING} | scenarios
    if folded(name) not in known:
        raise FormulaFault(
            f"the model has no scenario {name!r}", suggest(name, ["base", "pricing", *model.scenarios])
        )
    return known[folded(name)]


def _position(state: str, product: Product) -> int:
    states = list(map(folded, product.states))
    if folded(state) not in states:
        raise FormulaFault(f"the product has no state {state!r}", suggest(state, product.states))
    return states.index(folded(state))


def reserve_calls(formulas: Iterable[Node]) -> list[Node]:
    return [
        node
        for node in postorder(formulas, lambda node: bool(node.depends & RESERVE))
        if node.op == "reserve"
    ]
