"""A product's accounts, and `due()`, which gives them its payments."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from thiele.engine.formulas.placeholders import ACCOUNT, DUE, DURATION, RESERVE, SPAN, reads_clock
from thiele.engine.formulas.values import FormulaFault
from thiele.errors import suggest
from thiele.model import Call, Product, Text
from thiele.names import folded, header
from thiele_kernels.compiler.graph import Graph, Node, postorder


class AccountFormulas(NamedTuple):
    opening: Node
    at_issue: Node
    next: Node


def account(graph: Graph, product: Product, name: str) -> Node | None:
    """The running value of the product's account of that name, if it has one."""
    for number, own in enumerate(product.accounts):
        if header(own.name) == header(name):
            return numbered_account(graph, number)
    return None


def numbered_account(graph: Graph, number: int) -> Node:
    return graph.leaf("account", number, DURATION | SPAN | ACCOUNT)


def due(graph: Graph, product: Product, call: Call) -> Node:
    if len(call.arguments) != 1 or call.keywords or not isinstance(call.arguments[0], Text):
        raise FormulaFault("due() takes the name of one cash flow, in quotes", "Write it as due('premiums')")
    if not product.step_months:
        raise FormulaFault("due() is for discrete products", 'Give the product a step, such as "month"')
    name, names = call.arguments[0].value, [flow.name for flow in product.cashflows]
    if folded(name) not in map(folded, names):
        raise FormulaFault(
            f"the product has no cash flow {name!r}", suggest(name, names) or "Define it first"
        )
    number = list(map(folded, names)).index(folded(name))
    if (flow := product.cashflows[number]).transitions or flow.paid == "arrears":
        paid = "on a transition" if flow.transitions else "in arrears"
        raise FormulaFault(
            f"due() cannot name {flow.name!r}, which is paid {paid}",
            "Name one that is paid in advance or `at`",
        )
    return graph.leaf("due", number, DURATION | SPAN | DUE)


def named_by_due(formulas: Sequence[Node]) -> list[int]:
    """The cash flows that these name themselves."""
    return [
        node.data for node in postorder(formulas, lambda node: bool(node.depends & DUE)) if node.op == "due"
    ]


def due_problems(
    product: Product, amounts: Sequence[Node], formulas: Sequence[Node]
) -> Iterator[tuple[str, str, str]]:
    """The key, cause and fix of each cash flow that the formulas name, but that `due()` cannot give."""
    named = dict.fromkeys(named_by_due(formulas))
    for number in named:
        flow, amount = product.cashflows[number], amounts[number]
        if reads_clock([amount]) or amount.depends & RESERVE:
            read = "reserve()" if amount.depends & RESERVE else "time_in_state"
            yield (
                flow.amount.key,
                f"due() names this cash flow, so it cannot read {read}",
                "Take that out of it",
            )
        if number in followed_by_due(amounts, [amount]):
            cause = f"the amount of {flow.name!r} depends on due({flow.name!r}), and so on itself"
            yield flow.amount.key, cause, "Write the amount out in place of due()"


def followed_by_due(amounts: Sequence[Node], formulas: Sequence[Node]) -> set[int]:
    """The cash flows that the formulas name, also by way of others."""
    found: set[int] = set()
    while waiting := set(named_by_due(formulas)) - found:
        found |= waiting
        formulas = [amounts[number] for number in waiting]
    return found


def _accounts_read(formula: Node) -> list[int]:
    return [
        node.data
        for node in postorder([formula], lambda n: bool(n.depends & ACCOUNT))
        if node.op == "account"
    ]


def stray_payments(
    product: Product, accounts: Sequence[AccountFormulas], readers: Mapping[int, list[Node]]
) -> Iterator[str]:
    """Warns where an account takes in a cash flow and is read in a state, by its `readers`, that lacks it."""
    for state, formulas in readers.items():
        read: dict[int, None] = {}
        while waiting := [k for formula in formulas for k in _accounts_read(formula) if k not in read]:
            read |= dict.fromkeys(waiting)
            formulas = [accounts[k].next for k in waiting]
        for k in read:
            for flow in (product.cashflows[number] for number in named_by_due([accounts[k].next])):
                if state not in flow.states:
                    yield (
                        f"In the product {product.name!r}, the account {product.accounts[k].name!r} is read "
                        f"in or on leaving the state {product.states[state]!r}. It goes on taking in "
                        f"due({flow.name!r}) there, although that state does not pay it."
                    )
