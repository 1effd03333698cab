"""The shares of policies that a scenario moves at the valuation date."""

from collections.abc import Callable

from thiele.engine.formulas.notes import Place, Rule, bounded, literal, noted, require
from thiele.model import Formula, Formulas, Product
from thiele.names import folded
from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.decrements import MOST_IN_A_ROW


def moved_by(product: Product, at_once: Formulas) -> dict[int, Formula]:
    """The formula for each of the product's transitions that is named."""
    named = {folded(name): formula for name, formula in at_once.items()}
    return {k: named[folded(t.name)] for k, t in enumerate(product.transitions) if folded(t.name) in named}


def shares(product: Product, at_once: Formulas, per_policy: Callable[[Formula], Node]) -> dict[int, Node]:
    formulas, found = moved_by(product, at_once), {}
    for k, formula in formulas.items():
        cause = f"the share that moves at once by {literal(repr(product.transitions[k].name))} is {{}}"
        found[k] = bounded(per_policy(formula), 0, 1, Rule(cause, "Give a share from 0 to 1, such as 0.4"))
    checked = {}
    for k, share in found.items():
        source = product.transitions[k].source
        total = share.graph.sum(found[j] for j in found if product.transitions[j].source == source)
        cause = f"the shares that leave {literal(repr(product.states[source]))} at once add up to {{}}"
        within = require(share, total <= MOST_IN_A_ROW, Rule(cause, "Lower them to 1 in all"), total)
        checked[k] = noted(within, Place(formulas[k].key))
    return checked
