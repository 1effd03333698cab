"""A policy's share of the projection."""

from bisect import bisect_right

from reference.contract import snap
from reference.premiums import bases
from reference.simulations import mean_row, simulated
from reference.valuation import Valuation


def project(model, policy, times, *, scenario="base", set=None, measures=(), simulation=None):
    """The rows at `times`, which rise from 0. The last row's `cf_` hold every later payment.

    `measures` may hold "rollforward". For that and for `[profit]`, the last row is as long as the one before.
    Rows are means over the model's simulations, unless `simulation` picks one.
    """
    each = simulated(model, policy, simulation)
    tables = [_project(model, one, times, scenario, set, "rollforward" in measures) for one in each]
    return [mean_row(rows) for rows in zip(*tables, strict=True)]


def _project(model, policy, times, scenario, settings, with_rollforward):
    contract = bases(model, policy, scenario, settings)[0]()
    beyond = 2 * times[-1] - times[-2] if len(times) > 1 else 1
    dates = [contract.now, *(snap(contract.now + t) for t in [*times[1:], beyond])]
    held_on = [model["profit"]["reserves"]] if "profit" in model else []
    valuation = Valuation(contract, cuts=dates, also=held_on)
    payments = [[] for _ in times]
    for payment in valuation.payments():
        payments[bisect_right(dates, payment[1], hi=len(times)) - 1].append(payment)
    rows = [_row(valuation, date, paid) for date, paid in zip(dates, payments, strict=False)]
    if with_rollforward or held_on:
        to_come = valuation.payments()
        unpaid = [_unpaid(valuation, date, to_come) for date in dates]
    if with_rollforward:
        for k, row in enumerate(rows):
            row |= _rollforward(valuation, dates[k], dates[k + 1], row["reserve"], unpaid[k], payments[k])
    if held_on:
        held = [
            _expected_reserve(valuation, date, held_on[0]) + owed if date > 0 else 0.0
            for date, owed in zip(dates, unpaid, strict=True)
        ]
        for k, row in enumerate(rows):
            fund = _accumulated(contract, [(dates[k], held[k])], payments[k], dates[k + 1])
            row |= {"reserve_held": held[k], "profit": fund - held[k + 1]}
    count = contract.policy.get("count", 1)
    return [
        {"t": t} | {name: count * x for name, x in row.items()} for t, row in zip(times, rows, strict=True)
    ]


def _expected_reserve(valuation, date, basis=None):
    held = valuation.occupancy(date)
    at_once = valuation.paid_at_once() if date == valuation.contract.now else []
    reserves = [share * valuation.chain.reserve(date, position, basis) for position, share in held.items()]
    return sum(reserves) + sum(flow.sign * cash for flow, cash in at_once)


def _row(valuation, date, payments):
    contract = valuation.contract
    own = valuation.chain.reserve(date, valuation.position) if valuation.is_in_force(date) else 0.0
    row = {"reserve": _expected_reserve(valuation, date), "reserve_in_force": own}
    row |= {f"in_{state}": 0.0 for state in contract.states}
    row |= {f"cf_{flow.name}": 0.0 for flow in contract.flows}
    for (state, _), share in valuation.occupancy(date).items():
        row[f"in_{contract.states[state]}"] += share
    for flow, _, cash, _ in payments:
        row[f"cf_{flow.name}"] += cash
    return row | {"net_cashflow": -sum(flow.sign * cash for flow, _, cash, _ in payments)}


def _unpaid(valuation, date, payments):
    if date < 0:
        return 0.0
    later = sum(flow.sign * present for flow, paid, _, present in payments if paid >= date)
    return (later and later / valuation.contract.discount(date)) - _expected_reserve(valuation, date)


def _accumulated(contract, sums, payments, end):
    """Sums that are held from their dates, less the net outgo of the payments, with interest up to `end`."""
    present = sum(amount * contract.discount(date) for date, amount in sums if amount)
    present -= sum(flow.sign * worth for flow, _, _, worth in payments)
    return present and present / contract.discount(end)


def _rollforward(valuation, date, end, reserve, unpaid, payments):
    issued = _expected_reserve(valuation, 0) if date < 0 <= end else 0.0
    closing = _accumulated(valuation.contract, [(date, reserve + unpaid), (0, issued)], payments, end)
    without_interest = reserve + unpaid + issued - sum(flow.sign * cash for flow, _, cash, _ in payments)
    return {"unpaid": unpaid, "reserve_issued": issued, "interest": closing - without_interest}
