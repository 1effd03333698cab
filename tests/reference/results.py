"""A policy's row of the results."""

import math

from reference.contract import SAME_DATE
from reference.formulas import calls, texts
from reference.premiums import bases, net_outgo, net_premium
from reference.simulations import mean_row, simulated
from reference.valuation import Valuation

MEASURES = ("std", "retrospective", "net", "fpt")


def value(model, policy, *, scenario="base", set=None, measures=(), simulation=None):
    """The policy's row of `policies/`, from `count` on, with the cash flows of its own product.

    It is the mean over the model's simulations, unless `simulation` picks one.
    """
    each = simulated(model, policy, simulation)
    return mean_row([_value(model, one, scenario, set, measures) for one in each])


def allowed_measures(model):
    """Those that a model accepts, if it calls `reserve()` in its amounts rather than through assumptions."""
    if "simulations" in model:
        return ()
    for product in model["products"].values():
        flows = {name: raw for name, raw in product["cashflows"].items() if raw.get("kind") != "memo"}
        if "accounts" in product or calls(texts(flows), "reserve"):
            return ("std",)
    return MEASURES


def _value(model, policy, scenario, settings, measures):
    valued, priced = bases(model, policy, scenario, settings)
    contract = valued()
    valuation, count = Valuation(contract), contract.policy.get("count", 1)
    present = valuation.present_values()
    reserve = net_outgo(contract, present)
    row = {"count": count, "premium": contract.premium, "reserve": count * reserve}
    row |= {f"pv_{name}": count * amount for name, amount in present.items()}
    if "std" in measures:
        row["std"] = math.sqrt(count * max(0, valuation.moments()[1] - reserve**2))
    if "retrospective" in measures:
        fund = _retrospective(priced()) if contract.state == 0 else None
        row["reserve_retrospective"] = None if fund is None else count * fund
    if "net" in measures:
        row["net_premium"] = net_premium(valued, 0)
        row["reserve_net"] = count * _reserve(valued(net_premium=row["net_premium"]))
    if "fpt" in measures:
        running = 1 < contract.now <= contract.term
        row["reserve_fpt"] = count * _reserve(valued(net_premium=net_premium(valued, 1))) if running else 0
    return row


def _reserve(contract):
    return Valuation(contract).moments()[0]


def _retrospective(priced):
    """The fund per survivor. What has been paid is all that was expected at issue, less what is to come."""
    if 0 in priced.clocked and any(arrow["to"] == 0 for arrow in priced.arrows.values()):
        return None
    if not 0 <= priced.now <= priced.term + SAME_DATE:
        return 0.0
    valuation = Valuation(priced, 0, [priced.now])
    survivors = valuation.occupancy(priced.now).get(valuation.position, 0)
    if survivors == 0:
        return None
    # The other states' reserves are both part of what is to come and taken off the fund, so they cancel.
    to_come = survivors * valuation.chain.moments(priced.now, valuation.position)[0]
    return (to_come - valuation.moments()[0]) / (survivors * priced.discount(priced.now))
