"""Seeded random models and policies. All are valid, and between them they use every rule of timing."""

import random
from datetime import date

from reference.contract import STEP_MONTHS
from reference.features import add_columns, add_features

_LAST_AGE = 70  # the mortality table closes here
_STATES = ["active", "disabled", "lapsed", "dead"]


def random_model(seed, step=None, features=()):
    """A model with the product `cover` and the scenario `stress`. Five seeds in a row cover every step.

    `features` are any of FEATURES, and some add scenarios. What a model cannot have is left out: accounts in
    continuous time, and `reserve()` beside both accounts and simulations.
    """
    rng = random.Random(f"model {seed}")
    step = step or list(STEP_MONTHS)[seed % len(STEP_MONTHS)]
    transitions = _transitions(rng, STEP_MONTHS[step])
    product = {
        "states": _STATES,
        "step": step,
        "decrements": rng.choice(["dependent", "sequential", "independent"]),
        "fractional": rng.choice(["constant_force", "udd"]),
        "assumptions": rng.choice([{}, {"dying": "rated(dying, 1.1)"}]),
        "transitions": transitions,
        "cashflows": _cashflows(rng, STEP_MONTHS[step], transitions),
    }
    interest = [0, 0.04, -0.005, "curve", "curve + 0.01", "guarantee", "0.02 + 0.01 * exp(-t / 3)"]
    dying = ["mortality", "rated(mortality, 1.5 if smoker == 'y' else 0.9)", "rated(mortality, selection)"]
    pricing = [{}, {"interest": 0.02}, {"interest": "interest - 0.005", "dying": "rated(dying, 1.2)"}]
    stress = [{"interest": "interest + 0.01"}, {"dying": "min(1, dying + (0.002 if t < 1.3 else 0))"}]
    stress += [{"mortality": "rated(mortality, 0.8)"}]
    model = {
        "format": 1,
        "valuation_date": date(2026, 12, 31),
        "tables": _tables(rng),
        "assumptions": {"interest": rng.choice(interest), "dying": rng.choice(dying)},
        "pricing": rng.choice(pricing),
        "scenarios": {"stress": rng.choice(stress)},
        "products": {"cover": product},
    }
    add_features(model, random.Random(f"features {seed}"), features)
    return model


def random_policies(model, seed, rows=6):
    """Policies for a `random_model`. Six in a row cover every kind of duration."""
    rng = random.Random(f"policies {seed}")
    months = STEP_MONTHS[model["products"]["cover"]["step"]]
    policies = []
    for row in range(rows):
        term = rng.randint(2, 5) + (_date(rng, months, 1) if rng.random() < 0.5 else 0)
        durations = {
            "new": 0,
            "anniversary": rng.randint(1, int(term)),
            "month": round(rng.randrange(int(12 * term)) / 12, 5),
            "any day": rng.uniform(0, term),
            "future": -rng.choice([1, 0.25, rng.uniform(0, 2)]),
            "end": term + rng.choice([0, 0.5]),
        }
        kind = list(durations)[(seed + row) % len(durations)]
        duration = durations[kind]
        outlives_table = rng.random() < 0.15 and duration < term - 1
        entry_age = _LAST_AGE + 1 - int(term) if outlives_table else rng.randint(30, 55)
        in_force = kind not in ("new", "future")
        policies.append(
            {
                "policy_id": f"P{row}",
                "sex": rng.choice("MF"),
                "smoker": rng.choice("YN"),
                "entry_age": entry_age - rng.choice([0, 0, 0.5, rng.random()]),
                "entry_age_2": rng.randint(30, 55) + rng.choice([0, rng.random()]),
                "term": term,
                "duration": duration,
                "state": rng.choice(["active"] * 5 + _STATES[1:3]) if in_force else "active",
                "count": rng.choice([1, 1, 3, 0.4]),
                "premium": rng.uniform(100, 5_000) if kind == "end" or rng.random() < 0.4 else None,
                "sum_assured": rng.choice([1e4, 5e4, 1e5]),
                "mode": rng.choice(_frequencies(months)),
                "paying": rng.choice([1, 2, 3, 99]),
                "guarantee": rng.choice([0.01, 0.035]),
            }
        )
    rng = random.Random(f"columns {seed}")
    for policy in policies:
        add_columns(model, policy, rng)
    return policies


def _frequencies(months):
    return [frequency for frequency in (1, 2, 4, 12) if frequency * months <= 12]


def _date(rng, months, most):
    """A duration up to `most` years that a product with this step accepts."""
    if not months and rng.random() < 0.5:
        return round(rng.uniform(0, most), 2)
    return rng.randrange(0, 12 * most + 1, months or 1) / 12


def _tables(rng):
    ages = list(range(25, _LAST_AGE + 1))
    level, growth = rng.uniform(0.002, 0.01), rng.uniform(1.03, 1.07)
    rates = [
        1 if age == _LAST_AGE else share * level * growth ** (age - 25) for share in (1, 0.7) for age in ages
    ]
    return {
        "mortality": {"sex": ["M"] * len(ages) + ["F"] * len(ages), "age": ages * 2, "value": rates},
        "selection": {"policy_year": [1, 2, 3], "value": [0.5, 0.8, 1]},
        "lapses": {"policy_year": [1, 2, 4], "value": [rng.uniform(0, 0.2) for _ in range(3)]},
        "incidence": {
            "age": [20, 40, 52, 90],
            "value": [2, 9, 30, 80],
            "scale": 0.001,
            "interpolate": "linear",
        },
        "curve": {
            "t": [0.5, 2, 4],
            "value": [rng.uniform(-0.01, 0.05) for _ in range(3)],
            "interpolate": "forward",
        },
    }


def _transitions(rng, months):
    def arrow(source, target, annual, intensities=()):
        if intensities and not months and rng.random() < 0.5:
            return {"from": source, "to": target, "mu": rng.choice(intensities)}
        return {"from": source, "to": target, "q": rng.choice(annual)}

    second = "dying(age=age_2, sex='F')"
    laws = ["gompertz(age, 0.0002, 1.08)", "makeham(age_2, 0.01, 0.0001, 1.09)", "weibull(age, 1e-7, 3)"]
    onset = ["incidence", "0.004 * 1.05 ^ (age - 30)", second, "0.05 if age >= 45.5 else 0.01"]
    arrows = {
        "death": arrow("active", "dead", ["dying", "dying", f"1 - (1 - dying) * (1 - {second})"]),
        "onset": arrow("active", "disabled", onset, laws),
        "lapse": arrow("active", "lapsed", ["lapses", 0.05, "0.1 if duration < 1.5 else 0.02"], ["lapses"]),
        "late_death": arrow("disabled", "dead", ["rated(dying, 2)"], ["de_moivre(age, 100)", *laws]),
    }
    if rng.random() < 0.6:
        arrows["recovery"] = arrow("disabled", "active", [0.3, "0.4 / policy_year"], [2, "0.5 + 0.1 * t"])
    return dict(rng.sample(list(arrows.items()), len(arrows)))


def _cashflows(rng, months, transitions):
    def instalments():
        frequency = rng.choice([*_frequencies(months), "mode"] + ["continuous"] * (0 if months else 3))
        timing = {} if frequency == "continuous" else {"paid": rng.choice(["advance", "arrears"])}
        return {"frequency": frequency} | timing

    def claim():
        timings = ["end", "middle", "start"] if months else ["immediately"] * 2
        ends = [
            name
            for name, length in {"month_end": 1, "quarter_end": 3, "year_end": 12}.items()
            if length >= months
        ]
        return {"paid": rng.choice(timings + ends)}

    def window():
        start = rng.choice([{}, {}, {"start": _date(rng, months, 2)}])
        return start | rng.choice([{}, {}, {"until": "paying"}, {"until": 1 + _date(rng, months, 4)}])

    paid_in = "premium * min(policy_year, paying)"
    cover = ["sum_assured", "sum_assured * (1 - duration / term / 2)"]
    cover += [f"max(0.1 * sum_assured, 0.3 * {paid_in}) + min({paid_in}, 0.01 * sum_assured)"]
    income = ["0.1 * sum_assured", "0.1 * sum_assured * 1.03 ** (policy_year - 1)", "100 * age"]
    living = ["active", "disabled"]
    optional = {
        "surrenders": {"on": "lapse", "amount": f"0.4 * {paid_in}", **claim(), **window()},
        "lump": {
            "on": [name for name in transitions if "death" not in name],
            "amount": "50 * age",
            **claim(),
        },
        "income": {"in": "disabled", "amount": rng.choice(income), **instalments(), **window()},
        "bonus": {"in": living, "at": _date(rng, months, 4), "amount": "300 * policy_year", **window()},
        "maturity": {"in": living, "at": "term", "amount": "0.5 * sum_assured + policy_year + year - 2027"},
        "commission": {
            "kind": "expense",
            "in": "active",
            "at": 0,
            "amount": rng.choice(["50 + 0.1 * premium", "min(0.2 * premium, 400)", "0.2 * premium ** 0.9"]),
        },
        "upkeep": {"kind": "expense", "in": living, "amount": "60 * 1.02 ** t", **instalments(), **window()},
    }
    return {
        "premiums": {
            "kind": "premium",
            "in": "active",
            "amount": "premium",
            **instalments(),
            **rng.choice([{}, {"until": "paying"}]),
        },
        "claims": {"on": ["death", "late_death"], "amount": rng.choice(cover), **claim()},
    } | {name: flow for name, flow in optional.items() if rng.random() < 0.65}
