"""Gives a scenario the basis on which [profit] holds its reserves."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from thiele.engine.formulas.accounts import followed_by_due
from thiele.engine.formulas.basis import Basis, with_others
from thiele.engine.formulas.reserves import OWN, PRICING, basis_named
from thiele.engine.programs.policy import Adopter
from thiele.errors import InputError, Problem
from thiele.model import Model
from thiele_kernels.compiler.graph import Graph, Node, postorder


def holding_reserves(model: Model, basis: Basis, named: Callable[[str], Basis]) -> Basis:
    """`basis` is as `named` gives it, without the others that it reads."""
    assert model.profit is not None
    name = basis_named(model, model.profit.reserves)
    held = named(name)
    if held.has_simulated_reserve:
        cause = f"the reserves of the product {basis.product.name!r} on this basis depend on simulation"
        fix = "Name a scenario that replaces every simulated assumption, or pricing if that has none"
        raise InputError(Problem(file=model.file, key="profit.reserves", cause=cause, fix=fix))
    if held is basis and name != PRICING:  # on [pricing], t counts from issue
        return with_others(replace(basis, held_on=OWN), named)
    product, bare = basis.product, Adopter(Graph())  # without the notes of where each part was written
    if (product.accounts or product.clocks) and bare(basis.term) is not bare(held.term):
        cause = f"the term differs between {_both(basis, held)}"
        fix = "Give a product with accounts or clocks one term on both"
        raise InputError(Problem(file=model.file, key=product.place_of(), cause=cause, fix=fix))
    for account, cause, fix in _differing_accounts(basis, held, name, bare):
        key = basis.product.place_of("accounts", account)
        raise InputError(Problem(file=model.file, key=key, cause=cause, fix=fix))
    return with_others(replace(basis, held_on=name), named)


def _differing_accounts(
    basis: Basis, held: Basis, name: str, bare: Adopter
) -> Iterator[tuple[str, str, str]]:
    """A reserve that is held must be for the account that the policy has."""
    for number, account in enumerate(basis.product.accounts):
        own, other = ([bare(node) for node in _account_formulas(b, number)] for b in (basis, held))
        if own != other:
            cause = f"the account differs between {_both(basis, held)}"
            fix = (
                "Write it with assumptions that neither changes, such as a tariff of charges apart from the "
                "mortality" + ", or leave that scenario out with --scenarios" * bool(basis.scenario)
            )
            yield account.name, cause, fix
        elif name == PRICING and any(map(_reads_t, postorder(own))):
            cause = "the account reads t, but [profit] holds the reserves on [pricing], whose t is from issue"
            yield account.name, cause, "Write it with duration or year, or hold the reserves on a scenario"


def _both(basis: Basis, held: Basis) -> str:
    own, other = (each.scenario or "the base" for each in (basis, held))
    return f"{own} and {other}, on which [profit] holds the reserves"


def _account_formulas(basis: Basis, number: int) -> list[Node]:
    account = basis.accounts[number]
    paid_in = followed_by_due([schedule.amount for schedule in basis.schedules], [account.next])
    return [*account, *(node for k in sorted(paid_in) for node in basis.schedules[k])]


def _reads_t(node: Node) -> bool:
    return node.op == "during" or (node.op, node.data) == ("running", "t")
