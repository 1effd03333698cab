"""A policy's premium, given or solved."""

from functools import partial

from reference.contract import PRICING, Contract
from reference.valuation import Valuation


def bases(model, policy, scenario, settings):
    """Makers of the contract as it is valued and as it was priced, both with its premium."""
    valuation = partial(Contract, model, policy, scenario, settings or {})
    pricing = partial(Contract, model, policy, PRICING, settings or {}, state=0, from_issue=True)
    contract = valuation()
    if any("premium" in names for names in (*contract.layers, contract.policy)):
        premium = contract.read("premium", 0)
    else:
        premium = _solve(lambda trial: pricing(premium=trial), 0)
    return partial(valuation, premium=premium), partial(pricing, premium=premium)


def net_premium(valuation, duration):
    return _solve(lambda trial: valuation(state=0, from_issue=True, net_premium=trial), duration)


def net_outgo(contract, amounts):
    return sum(flow.sign * amounts[flow.name] for flow in contract.flows)


def _solve(contract_at, duration):
    """The premium that leaves no reserve at `duration`, by secants. It is 0 where none falls due."""

    def outgo_and_income(premium):
        contract = contract_at(premium)
        present = Valuation(contract, duration).present_values()
        return net_outgo(contract, present), [present[flow.name] for flow in contract.flows if flow.sign < 0]

    if all(flow.sign >= 0 for flow in contract_at(0).flows):
        return 0.0
    last, (last_outgo, fixed_income) = 0.0, outgo_and_income(0.0)
    premium = abs(last_outgo)
    for _ in range(50):
        outgo, income = outgo_and_income(premium)
        if income == fixed_income:
            return 0.0
        step = outgo * (premium - last) / (outgo - last_outgo)
        last, last_outgo, premium = premium, outgo, premium - step
        if abs(step) <= 1e-10 * premium:  # the next step would be far smaller still
            return premium
    raise ArithmeticError("no positive premium balances the contract")
