"""The columns of the results, for one policy."""

import math
from bisect import bisect_right
from functools import partial

import numpy as np

from reference.contract import SAME_DATE, Contract, snap
from reference.legs import Timeline

MEASURES = ("std", "retrospective", "net", "fpt")


def value(model, policy, *, scenario="base", set=None, measures=()):
    """The policy's row of `policies/`, from `count` on, with the cash flows of its own product."""
    valuation, pricing = _bases(model, policy, scenario, set)
    contract = valuation()
    timeline, count = Timeline(contract), contract.policy.get("count", 1)
    present = _present_values(timeline, contract.now)
    reserve = _net_outgo(contract, present)
    row = {"count": count, "premium": contract.premium, "reserve": count * reserve}
    row |= {f"pv_{name}": count * amount for name, amount in present.items()}
    if "std" in measures:
        second = _moments(timeline, contract.now)[1][contract.state]
        row["std"] = math.sqrt(count * max(0, second - reserve**2))
    if "retrospective" in measures:
        fund = _retrospective(pricing()) if contract.state == 0 else None
        row["reserve_retrospective"] = None if fund is None else count * fund
    if "net" in measures:
        row["net_premium"] = _net_premium(valuation, 0)
        row["reserve_net"] = count * _reserve(valuation(net_premium=row["net_premium"]))
    if "fpt" in measures:
        running = 1 < contract.now <= contract.term
        row["reserve_fpt"] = (
            count * _reserve(valuation(net_premium=_net_premium(valuation, 1))) if running else 0
        )
    return row


def project(model, policy, times, *, scenario="base", set=None):
    """The policy's share of the projection's rows at `times`, which rise from 0.

    The last row's `cf_` hold every later payment.
    """
    contract = _bases(model, policy, scenario, set)[0]()
    dates = [snap(contract.now + t) for t in times]
    timeline, count = Timeline(contract, dates), contract.policy.get("count", 1)
    paid = [{flow.name: 0.0 for flow in contract.flows} for _ in times]
    for flow, date, cash, _ in _expected_payments(timeline, contract.now):
        paid[bisect_right(dates, date) - 1][flow.name] += count * cash
    rows = []
    for t, date, cash in zip(times, dates, paid, strict=True):
        held, reserves = np.zeros((2, timeline.size))
        if 0 <= date <= contract.term + SAME_DATE:
            held = _occupancy(timeline, contract.now, date)
            reserves = _moments(timeline, date)[0] / contract.discount(date)
        rows.append(
            {"t": t, "reserve": count * held @ reserves, "reserve_in_force": count * reserves[contract.state]}
            | {f"in_{state}": count * share for state, share in zip(contract.states, held, strict=True)}
            | {f"cf_{name}": amount for name, amount in cash.items()}
            | {"net_cashflow": -_net_outgo(contract, cash)}
        )
    return rows


def _bases(model, policy, scenario, set):
    """Makers of the contract as it is valued and as it was priced, both with its premium."""
    stress = {} if scenario == "base" else model["scenarios"][scenario]
    valuation = partial(Contract, model, policy, [stress, set or {}])
    pricing = partial(
        Contract, model, policy, [model.get("pricing", {}), set or {}], state=0, from_issue=True
    )
    contract = valuation()
    if any("premium" in names for names in (*contract.layers, contract.policy)):
        premium = contract.read("premium", 0)
    else:
        premium = _solve(lambda trial: pricing(premium=trial), 0)
    return partial(valuation, premium=premium), partial(pricing, premium=premium)


def _occupancy(timeline, start, end):
    held = np.eye(timeline.size)[timeline.contract.state]
    for leg in timeline.legs(max(0, start), end):
        held = held @ leg.moves
    return held


def _remaining(timeline, start):
    return timeline.legs(max(0, start)) if start <= timeline.contract.term + SAME_DATE else []


def _expected_payments(timeline, start):
    held = np.eye(timeline.size)[timeline.contract.state]
    for leg in _remaining(timeline, start):
        for flow, date, cash, present in leg.payments:
            yield flow, date, held @ cash, held @ present
        held = held @ leg.moves


def _present_values(timeline, start):
    totals = {flow.name: 0.0 for flow in timeline.contract.flows}
    for flow, _, _, present in _expected_payments(timeline, start):
        totals[flow.name] += present
    return totals


def _net_outgo(contract, amounts):
    return sum(flow.sign * amounts[flow.name] for flow in contract.flows)


def _reserve(contract):
    return _moments(Timeline(contract), contract.now)[0][contract.state]


def _moments(timeline, start):
    """By state at `start`, the first two moments of the net outgo still to come, discounted to t = 0."""
    first, second = np.zeros((2, timeline.size))
    for leg in reversed(_remaining(timeline, start)):
        second = leg.square + 2 * leg.outgo @ first + leg.moves @ second
        first = leg.outgo.sum(axis=1) + leg.moves @ first
    return first, second


def _solve(contract_at, duration):
    """The premium that leaves no reserve at `duration`, by secants. It is 0 where none falls due."""

    def outgo_and_income(premium):
        contract = contract_at(premium)
        present = _present_values(Timeline(contract), duration)
        return _net_outgo(contract, present), [present[flow.name] for flow in contract.flows if flow.sign < 0]

    if all(flow.sign > 0 for flow in contract_at(0).flows):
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


def _net_premium(valuation, duration):
    return _solve(lambda trial: valuation(state=0, from_issue=True, net_premium=trial), duration)


def _retrospective(priced):
    """The fund per survivor. What has been paid is all that was expected at issue, less what is to come."""
    if not 0 <= priced.now <= priced.term + SAME_DATE:
        return 0.0
    timeline = Timeline(priced, [priced.now])
    held, to_come = _occupancy(timeline, 0, priced.now), _moments(timeline, priced.now)[0]
    past_outgo = _moments(timeline, 0)[0][0] - held @ to_come
    if held[0] == 0:
        return None
    return (-past_outgo - held[1:] @ to_come[1:]) / (held[0] * priced.discount(priced.now))
