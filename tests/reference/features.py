"""What a random model and its policies may use besides transitions and plain cash flows."""

import math

from reference.contract import STEP_MONTHS, listed
from reference.formulas import calls, texts

_YEARS = list(range(13))  # of an economy: past the last payment of any random policy


def add_features(model, rng, features):
    """Changes the model in place. Each feature keeps to what the others allow."""
    if unknown := set(features) - set(FEATURES):
        raise ValueError(f"unknown features {sorted(unknown)}; choose from {FEATURES}")
    product = model["products"]["cover"]
    features = set(features) - ({"accounts"} if product["step"] == "continuous" else set())
    for name, add in _ADDERS.items():
        if name in features:
            add(model, product, rng, features)


def add_columns(model, policy, rng):
    """Gives a policy, in place, the columns that the model's features read."""
    product = model["products"]["cover"]
    if "clocks" in product:
        elapsed = max(0, policy["duration"])
        times = [0, 0.25, round(rng.randrange(30) / 12, 5), rng.uniform(0, 0.1), rng.uniform(0, elapsed)]
        times += [elapsed + rng.uniform(0, 2)]
        is_optional = policy["state"] == "active" or policy["state"] not in product["clocks"]
        policy["time_in_state"] = rng.choice(times + [None] * 3 * is_optional)
        policy["deferred"] = rng.choice([0, 4 / 52, 0.25, 0.5])
    # A table's closing rate is an infinite intensity, which clocks cannot follow and reserve() makes slow.
    is_delicate = "clocks" in product or calls(texts(product["cashflows"]), "reserve")
    if product["step"] == "continuous" and is_delicate and policy["entry_age"] > 60:
        policy["entry_age"] -= 20
    if "accounts" in product:
        policy["fund"] = rng.choice([0, 0.05, 0.5, 1.2]) * policy["sum_assured"]
        policy["best_so_far"] = rng.uniform(100, 0.5 * policy["sum_assured"])


def _instalments(product, rng):
    months = STEP_MONTHS[product["step"]]
    choices = [each for each in (1, 2, 4, 12) if each * months <= 12] if months else [1, 4, "continuous"]
    frequency = rng.choice(choices)
    paid = {} if frequency == "continuous" else {"paid": rng.choice(["advance", "arrears"])}
    return {"frequency": frequency} | paid


def _claim(product, rng):
    timings = ["immediately"] * 2 if product["step"] == "continuous" else ["end", "middle", "start"]
    return {"paid": rng.choice([*timings, "year_end"])}


def _some(rng, flows):
    """At least one of them."""
    certain = rng.choice(list(flows))
    return {name: flow for name, flow in flows.items() if name == certain or rng.random() < 0.5}


def _scale(arrow, factor):
    """By a factor of at most 1, which keeps every rate valid."""
    measure = "q" if "q" in arrow else "mu"
    arrow[measure] = f"({arrow[measure]}) * ({factor})"


def _clocks(model, product, rng, features):
    choices = [
        ["disabled"],
        ["disabled"],
        ["active", "disabled"],
        ["active", "disabled", "lapsed"],
        ["active"],
    ]
    clocks = product["clocks"] = rng.choice(choices)
    arrows, flows = product["transitions"], product["cashflows"]
    if "disabled" in clocks:
        model["tables"]["recoveries"] = {"time_in_state": [0, 0.25, 1, 2], "value": [0.3, 0.2, 0.1, 0.02]}
        rates = [{"q": "recoveries"}, {"q": "0.3 / (1 + time_in_state) ** 2 * (1 - age / 200)"}]
        if product["step"] == "continuous":
            rates += [{"mu": "0.15 + 3 * exp(-2 * time_in_state)"}]
        if rng.random() < 0.8:
            arrows["recovery"] = {"from": "disabled", "to": "active", **rng.choice(rates)}
        _scale(arrows["late_death"], rng.choice([1, "1 if time_in_state < 1 else 0.6"]))
        benefits = [
            "0.2 * sum_assured if deferred <= time_in_state < deferred + 2 else 0",
            "0.2 * sum_assured * 1.03 ** floor(time_in_state) if time_in_state > deferred else 0",
        ]
        flows["benefit"] = {"in": "disabled", "amount": rng.choice(benefits), **_instalments(product, rng)}
        waiting = {"kind": "premium", "in": "disabled", "amount": "premium if time_in_state < 0.5 else 0"}
        funeral = {"on": "late_death", "amount": "200 + 500 * time_in_state", **_claim(product, rng)}
        flows |= _some(rng, {"until_waived": waiting | _instalments(product, rng), "funeral": funeral})
    if "active" in clocks:
        _scale(
            arrows["onset"],
            rng.choice(["0.5 + 0.5 * exp(-time_in_state)", "1 if time_in_state >= 0.5 else 0.2"]),
        )
        loyalty = {"in": clocks, "at": "term", "amount": "100 * time_in_state"}
        parting = {"on": "lapse", "amount": "150 * min(time_in_state, 2)", **_claim(product, rng)}
        flows |= _some(rng, {"loyalty": loyalty, "parting": parting})


def _discount(model, product, rng, features):
    """In place of `interest`, which the pricing basis keeps."""
    if "simulations" in features:
        model["tables"]["deflator"] = _economy(model, rng, 1, -0.03, 0.02)
    else:
        values = [1, rng.uniform(0.98, 1.01), rng.uniform(0.9, 0.95)]
        model["tables"]["deflator"] = {
            "t": [0, 0.5, 3],
            "value": values,
            "interpolate": "log",
            "extend": True,
        }
    del model["assumptions"]["interest"]
    model["assumptions"]["discount"] = "deflator"
    model["pricing"]["interest"] = 0.02
    if "interest" in model["scenarios"]["stress"]:
        model["scenarios"]["stress"] = {"discount": "discount * 0.99 ** t"}


def _economy(model, rng, first, drift, spread):
    table = {"simulation": [], "t": [], "value": [], "interpolate": "log"}
    for simulation in range(1, model["simulations"] + 1):
        level = first
        for t in _YEARS:
            table["simulation"].append(simulation)
            table["t"].append(t)
            table["value"].append(level)
            level *= math.exp(rng.gauss(drift, spread))
    return table


def _simulations(model, product, rng, features):
    """Only `market`, and perhaps the discounting, are simulated. Pricing and reserving fix both."""
    model["simulations"] = rng.choice([1, 2, 3, 3])
    model["tables"]["equity"] = _economy(model, rng, 1, 0.04, 0.15)
    model["assumptions"]["market"] = "equity"
    model["pricing"] |= {"market": "1.03 ** t", "interest": 0.02}
    if "discount" not in features and rng.random() < 0.5:
        model["assumptions"]["interest"] = "0.02 + 0.01 * simulation"
    product["cashflows"]["shortfall"] = {
        "in": "active",
        "at": "term",
        "amount": "1000 * max(0, 1.2 - market)",
    }
    _scale(product["transitions"]["lapse"], rng.choice([1, "market / (1 + market)"]))


def _accounts(model, product, rng, features):
    """With `[profit]` the accounts must be the same on every basis, so they read nothing that differs."""
    growth = ["1.04 ** step_length", "(1.01 + 0.01 * policy_year) ** step_length"]
    charge = ["36 * step_length"]
    if "profit" not in features:
        growth += ["(1.05 - 0.005 * t) ** step_length"]
        charge += ["0.01 * dying * step_length * max(0, sum_assured - fund)"]
        if "simulations" in features:
            growth = ["market(t=t + step_length) / market"]
    product["assumptions"] |= {
        "invested": f"fund + 0.2 * due('premiums') - {rng.choice(charge)}",
        "grown": f"invested * {rng.choice(growth)}",
    }
    product["accounts"] = {
        "fund": {"opening": "fund", "next": "grown"} | rng.choice([{}, {"at_issue": "0.01 * sum_assured"}]),
        "ratchet": {"opening": "best_so_far", "at_issue": 500, "next": "max(ratchet, 0.9 * grown)"},
    }
    flows = product["cashflows"]
    flows["premiums"]["paid"] = "advance"
    _scale(product["transitions"]["lapse"], rng.choice([1, "normal_cdf(fund / ratchet - 1)"]))
    flows["units"] = {"in": "active", "at": "term", "amount": "max(fund, ratchet) + 10 * step_length"}
    optional = {
        "units_at_death": {"on": "death", "amount": "max(0.05 * sum_assured, grown)", **_claim(product, rng)},
        "units_at_lapse": {
            "on": "lapse",
            "amount": "0.9 * invested + 50 * step_length",
            **_claim(product, rng),
        },
        "fund_fee": {"kind": "expense", "in": "active", "amount": "0.01 * fund + 0.01 * due('premiums')"}
        | _instalments(product, rng),
    }
    flows |= _some(rng, optional)


def _prudent(model, features):
    fixed = {"market": 1} if "simulations" in features else {}
    model["scenarios"]["prudent"] = {"interest": "0.01 + 0.001 * t", "dying": "rated(dying, 1.1)"} | fixed


def _readable_bases(model, features):
    """As the first argument of `reserve()`."""
    if "accounts" in features:
        return [] if "simulations" in features else [""]
    _prudent(model, features)
    return ["'pricing'", "'prudent'"] + ([] if "simulations" in features else ["", "", "'base'"])


def _reserve(model, product, rng, features):
    bases = _readable_bases(model, features)
    if not bases:
        return

    def reserve(state=None):
        return f"reserve({', '.join(filter(None, [rng.choice(bases), state and f'state={state!r}']))})"

    living = ["active", "disabled"]
    optional = {
        "cash_value": {"on": "lapse", "amount": f"0.5 * max(0, {reserve()})", **_claim(product, rng)},
        "top_up": {
            "on": ["death", "late_death"],
            "amount": f"0.5 * max(0.05 * sum_assured, {reserve()})",
            **_claim(product, rng),
        },
        "strain": {
            "on": "onset",
            "amount": f"0.1 * ({reserve('disabled')} - {reserve()})",
            **_claim(product, rng),
        },
        "asset_fee": {
            "kind": "expense",
            "in": living,
            "amount": f"0.01 * {reserve()}",
            **_instalments(product, rng),
        },
        "dividend": {"in": living, "at": 1, "amount": f"0.02 * {reserve()} + 0.01 * {reserve('active')}"},
    }
    product["cashflows"] |= _some(rng, optional)


def _memo(model, product, rng, features):
    bases = _readable_bases(model, features) if "reserve" in features or rng.random() < 0.3 else []
    at_risk = f"sum_assured - reserve({rng.choice(bases)})" if bases else "sum_assured"
    optional = {
        "ceded": {"on": ["death", "late_death"], "amount": f"0.3 * ({at_risk})", **_claim(product, rng)},
        "at_risk": {"in": "active", "amount": at_risk, **_instalments(product, rng)},
    }
    product["cashflows"] |= {name: {"kind": "memo"} | flow for name, flow in _some(rng, optional).items()}


def _during(model, product, rng, features):
    def during():
        return rng.choice(["during(0, 1)", "during(0.25, 1.5)", "during(0.3, 2.1)"])

    model["scenarios"]["shock"] = {"dying": f"min(1, dying + 0.01 * {during()})"}
    _scale(product["transitions"]["lapse"], rng.choice([1, f"1 - 0.5 * {during()}"]))
    optional = {
        "levy": {
            "kind": "expense",
            "in": "active",
            "amount": f"80 * {during()}",
            **_instalments(product, rng),
        },
        "inquest": {"kind": "expense", "on": ["death", "lapse"], "amount": f"900 * {during()}"},
    }
    product["cashflows"] |= _some(rng, optional)


def _at_once(model, product, rng, features):
    shares = {"lapse": rng.choice([0.4, "0.7 if sum_assured > 20000 else 0.4"])}
    others = {"onset": 0.2, "death": "0.001 * entry_age", "late_death": 1}
    shares |= _some(rng, others | {"recovery": 0.5} if "recovery" in product["transitions"] else others)
    if "recovery" in shares and "late_death" in shares:
        shares["late_death"] = 0.5
    model["scenarios"]["mass"] = {"at_once": shares} | rng.choice([{}, {"dying": "rated(dying, 1.1)"}])
    if not any("lapse" in listed(flow.get("on", [])) for flow in product["cashflows"].values()):
        product["cashflows"]["refund"] = {"on": "lapse", "amount": "20 * age", "until": 3}


def _profit(model, product, rng, features):
    _prudent(model, features)
    bases = ["prudent", "pricing"] + ([] if "simulations" in features else ["base"])
    if "accounts" in features:
        bases.remove("pricing")  # its accounts would start from issue
    model["profit"] = {"reserves": rng.choice(bases), "hurdle": 0.1}


_ADDERS = {
    "clocks": _clocks,
    "simulations": _simulations,
    "discount": _discount,
    "accounts": _accounts,
    "reserve": _reserve,
    "memo": _memo,
    "during": _during,
    "at_once": _at_once,
    "profit": _profit,
}
FEATURES = tuple(_ADDERS)
