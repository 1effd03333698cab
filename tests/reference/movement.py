"""The steps of a movement as far as `new_business`, for one product's policies on the old model."""

from reference.contract import ACCOUNTS, ELAPSED, SAME_DATE, snap
from reference.premiums import bases
from reference.projection import project
from reference.results import value
from reference.simulations import mean_row
from reference.valuation import Valuation

_ACTUAL = ("state", "count", "time_in_state")


def policy_steps(model, old, new, months, new_date):
    """Policies are matched on `policy_id`, and a missing premium is solved on this model."""
    if "simulations" not in model:
        return _steps(model, old, new, months, new_date)
    fixed = {key: part for key, part in model.items() if key != "simulations"}
    books = (
        [[policy | {"simulation": k + 1} for policy in book] for book in (old, new)]
        for k in range(model["simulations"])
    )
    return mean_row([_steps(fixed, *pair, months, new_date) for pair in books])


def _steps(model, old, new, months, new_date):
    years, actual = months / 12, {policy["policy_id"]: policy for policy in new}

    def later(policy):
        """Its reserve at the new date, with t counted from the old."""
        dated, policy = model | {"valuation_date": new_date}, policy | {ELAPSED: years}
        contract = bases(dated, policy, "base", None)[0]()
        present = value(dated, policy)["reserve"]
        return present and present / contract.discount(contract.now)

    steps = dict.fromkeys(("opening", "cash_flows", "interest", "unpaid", "experience", "data"), 0.0)
    for policy in old:
        opening, aged = value(model, policy)["reserve"], _aged(model, policy, years)
        first, second = project(model, policy, [0, years], measures=["rollforward"])
        # The projection has no interest on a policy until its issue.
        unissued = later(aged) if aged["duration"] < -SAME_DATE else 0.0
        waiting = unissued + first["reserve_issued"] - (opening - first["reserve"])
        as_it_is = 0.0
        if now := actual.get(policy["policy_id"]):
            as_it_is = later(aged | {name: now[name] for name in _ACTUAL if name in now})
            steps["data"] += later(now) - as_it_is
        steps["opening"] += opening
        steps["cash_flows"] += first["net_cashflow"]
        steps["interest"] += first["interest"] + waiting
        steps["unpaid"] -= second["unpaid"]
        steps["experience"] += as_it_is - second["reserve"] - unissued
    known = {policy["policy_id"] for policy in old}
    return steps | {"new_business": sum(later(policy) for policy in new if policy["policy_id"] not in known)}


def _aged(model, policy, years):
    """With its accounts as projected, if it is then in force."""
    contract = bases(model, policy, "base", None)[0]()
    date = snap(contract.now + years)
    if "accounts" not in contract.product or not 0 <= date <= contract.term:
        return policy | {"duration": date}
    return policy | {"duration": date, ACCOUNTS: Valuation(contract).chain.accounts_on(date)}
