"""The oracle itself, against closed forms and identities."""

import math
from itertools import pairwise

import pytest

import reference
from thiele.model import load

POLICY = {"entry_age": 40, "term": 10}


def two_states(step, rate, cashflows, **options):
    transitions = {"death": {"from": "alive", "to": "dead", **rate}}
    product = {"states": ["alive", "dead"], "step": step, "transitions": transitions, "cashflows": cashflows}
    return {"assumptions": {"interest": 0.05}, "products": {"cover": product | options}}


def test_annual_term_cover_is_a_geometric_series():
    q, v = 0.02, 1 / 1.05
    flows = {
        "fees": {"kind": "premium", "in": "alive", "amount": "premium"},
        "claims": {"on": "death", "amount": 1},
    }
    row = reference.value(two_states("year", {"q": q}, flows), POLICY)
    annuity = (1 - (v * (1 - q)) ** 10) / (1 - v * (1 - q))
    assert (row["premium"], row["pv_claims"]) == pytest.approx((v * q, v * q * annuity), rel=1e-13)


@pytest.mark.parametrize(
    ("entry_age", "duration", "survival"),
    [
        (30.5, 0, 0.8 / 0.9 * 0.8),
        (30.54, 0, 0.8 / 0.9 * 0.8),  # rounded down to whole steps
        (30.25, 0.125, 0.8 / (1 - 0.375 * 0.2) * 0.9),
    ],
)
def test_deaths_are_uniform_over_the_year_of_age(entry_age, duration, survival):
    claims = {"claims": {"on": "death", "amount": 1}}
    model = two_states("month", {"q": "0.2 if age < 31 else 0.4"}, claims, fractional="udd")
    row = reference.value(
        model, {"entry_age": entry_age, "duration": duration, "term": 1}, set={"interest": 0}
    )
    assert row["reserve"] == pytest.approx(1 - survival, rel=1e-13)


def test_moments_under_a_constant_intensity():
    mu, delta = 0.1, math.log(1.05)
    first, second = (mu / (mu + k * delta) * -math.expm1(-10 * (mu + k * delta)) for k in (1, 2))
    model = two_states("continuous", {"mu": mu}, {"claims": {"on": "death", "amount": 1}})
    row = reference.value(model, POLICY, measures=["std"])
    assert (row["reserve"], row["std"] ** 2) == pytest.approx((first, second - first**2), rel=1e-10)


@pytest.mark.parametrize(
    ("fractional", "expected"), [("constant_force", 1), ("udd", 0.05 / 1.05 / math.log(1.05))]
)
def test_certain_death(fractional, expected):
    model = two_states(
        "continuous", {"q": 1}, {"claims": {"on": "death", "amount": 1}}, fractional=fractional
    )
    assert reference.value(model, POLICY)["reserve"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_without_interest_a_reserve_is_the_sum_of_its_cash_flows(seed):
    model = reference.random_model(seed)
    assert load(model).products[0].name == "cover"
    policy = reference.random_policies(model, seed)[0]
    row = reference.value(model, policy, set={"interest": 0})
    rows = reference.project(model, policy, [0, 0.5, 1, 3], set={"interest": 0})
    assert -sum(r["net_cashflow"] for r in rows) == pytest.approx(
        row["reserve"], abs=1e-4
    )  # 1e-9 of the cover
    if policy["duration"] >= 0:
        assert rows[0]["reserve"] == pytest.approx(row["reserve"], abs=1e-4)


def test_a_clock_is_the_same_as_a_state_for_each_year():
    def cover(onset, exits, income, **options):
        arrows = {"onset": {"from": "alive", "to": onset, "q": 0.1}}
        arrows |= {f"{a} to {b}": {"from": a, "to": b, "q": q} for a, b, q in exits}
        flows = {"fees": {"kind": "premium", "in": "alive", "amount": "premium"}, "income": income}
        model = two_states("year", {}, flows, transitions=arrows, decrements="dependent", **options)
        return reference.value(model, POLICY | {"duration": 3}, measures=["std", "net", "fpt"])

    clocked = cover(
        "sick",
        [("sick", "alive", "0.5 if time_in_state < 1 else 0.2")],
        {"in": "sick", "amount": "time_in_state >= 1"},
        states=["alive", "sick"],
        clocks=["sick"],
    )
    exits = [("new", "alive", 0.5), ("new", "old", 0.5), ("old", "alive", 0.2)]
    explicit = cover("new", exits, {"in": "old", "amount": 1}, states=["alive", "new", "old"])
    assert clocked == pytest.approx(explicit, rel=1e-12)


def test_a_deferred_period_in_continuous_time():
    onset, ending, wait = 0.1, 0.7, 4 / 52
    arrows = {
        "onset": {"from": "alive", "to": "sick", "mu": onset},
        "death": {"from": "sick", "to": "dead", "mu": ending},
    }
    income = {"in": "sick", "amount": f"time_in_state >= {wait}", "frequency": "continuous"}
    options = {"states": ["alive", "sick", "dead"], "transitions": arrows, "clocks": ["sick"]}
    model = two_states("continuous", {}, {"income": income}, **options)
    a, b, span = onset + math.log(1.05), ending + math.log(1.05), 10 - wait
    integral = -math.expm1(-a * span) / a - (math.exp(-a * span) - math.exp(-b * span)) / (b - a)
    expected = onset * math.exp(-b * wait) / b * integral
    assert reference.value(model, POLICY)["reserve"] == pytest.approx(expected, rel=1e-8)


def test_a_gamma_stay_is_two_exponential_ones():
    def results(states, exits, **options):
        arrows = {f"{a} to {b}": {"from": a, "to": b, "mu": mu} for a, b, mu in exits}
        flows = {
            "income": {"in": states[1:], "amount": 1, "frequency": "continuous"},
            "fees": {"kind": "expense", "in": "alive", "amount": 0.1, "paid": "arrears"},
            "lump": {"on": list(arrows)[-1], "amount": "0.1 * reserve(state='alive')"},
        }
        model = two_states("continuous", {}, flows, states=states, transitions=arrows, **options)
        policy = {"entry_age": 40, "term": 3, "duration": 0.3}
        row = reference.project(model, policy, [0, 1])[1]
        later = {"later_reserve": row["reserve"], "in_alive": row["in_alive"], "cf_lump": row["cf_lump"]}
        return reference.value(model, policy, measures=["std"]) | later

    hazard = "4 * time_in_state / (1 + 2 * time_in_state)"
    clocked = results(["alive", "sick"], [("alive", "sick", 0.5), ("sick", "alive", hazard)], clocks=["sick"])
    phases = results(["alive", "a", "b"], [("alive", "a", 0.5), ("a", "b", 2), ("b", "alive", 2)])
    assert clocked == pytest.approx(phases, rel=1e-7)


def test_an_account_is_an_accumulated_annuity():
    flows = {
        "fees": {"kind": "premium", "in": "alive", "amount": "premium"},
        "maturity": {"in": "alive", "at": "term", "amount": "fund"},
    }
    fund = {"opening": "fund", "next": "(fund + due('fees')) * 1.03 ** step_length"}
    model = two_states("quarter", {"q": 0}, flows, accounts={"fund": fund})
    policy = POLICY | {"duration": 2.1, "premium": 100, "fund": 500}
    maturity = 500 * 1.03**7.9 + 100 * (1.03**7 - 1) / 0.03 * 1.03
    assert reference.value(model, policy)["pv_maturity"] == pytest.approx(maturity / 1.05**7.9, rel=1e-13)
    assert reference.project(model, policy, [0, 7])[1]["reserve"] == pytest.approx(
        maturity / 1.05**0.9, rel=1e-13
    )


@pytest.mark.parametrize(("step", "clocks"), [("year", []), ("continuous", []), ("continuous", ["alive"])])
def test_mortality_drops_out_where_death_returns_the_reserve(step, clocks):
    flows = {
        "claims": {"on": "death", "amount": "reserve()"},
        "maturity": {"in": "alive", "at": "term", "amount": 1},
        "priced": {"kind": "memo", "in": "alive", "at": 4, "amount": "reserve('pricing')"},
    }
    model = two_states(step, {"q": 0.07}, flows, clocks=clocks) | {"pricing": {"interest": 0.02}}
    row = reference.value(model, POLICY | {"duration": 4})
    assert (row["reserve"], row["pv_priced"]) == pytest.approx((1.05**-6, 1.02**-6), rel=1e-8)


def test_the_reserve_in_the_last_year_of_life():
    flows = {
        "claims": {"on": "death", "amount": 1},
        "held": {"kind": "memo", "in": "alive", "amount": "reserve()", "frequency": "continuous"},
    }
    model = two_states("continuous", {"q": 1}, flows, fractional="udd")
    row = reference.value(model, POLICY | {"term": 1}, set={"interest": 0})
    assert row["pv_held"] == pytest.approx(0.5, abs=1e-8)  # a reserve of 1, for half a year on average


def test_a_claim_is_unpaid_until_its_step_ends():
    model = two_states("year", {"q": 0.19}, {"claims": {"on": "death", "amount": 1}})
    first, second = reference.project(
        model, POLICY | {"term": 1, "duration": -0.5}, [0, 1], measures=["rollforward"]
    )
    at_issue = 0.19 / 1.05
    assert (first["reserve_issued"], first["interest"]) == pytest.approx(
        (at_issue, at_issue * (1.05**0.5 - 1))
    )
    assert second["unpaid"] == pytest.approx(0.1 / 1.05**0.5)


def test_profit_is_the_release_of_a_margin():
    flows = {
        "fees": {"kind": "premium", "in": "alive", "amount": "premium"},
        "maturity": {"in": "alive", "at": "term", "amount": 100},
    }
    model = two_states("year", {"q": 0}, flows) | {"scenarios": {"prudent": {"interest": 0}}}
    model["profit"] = {"reserves": "prudent", "hurdle": 0.1}
    strain, release = 100 - 1.05 * 40 - 40, 1.05 * (60 + 40) - 100
    totals = reference.profit_totals(model, [POLICY | {"term": 2, "premium": 40}])
    assert totals == pytest.approx({"npv": -strain / 1.1 + release / 1.1**2, "irr": release / strain - 1})


def test_simulated_deflators_are_averaged():
    model = two_states("half", {"q": 0}, {"maturity": {"in": "alive", "at": "term", "amount": 1}})
    table = {"simulation": [1, 1, 2, 2], "t": [0, 1, 0, 1], "value": [1, 0.81, 1, 0.64], "interpolate": "log"}
    model |= {"simulations": 2, "tables": {"deflator": table}, "assumptions": {"discount": "deflator"}}
    policy = POLICY | {"term": 0.5}
    assert reference.value(model, policy)["reserve"] == pytest.approx(0.85)
    assert reference.simulation_totals(model, [policy])[1] == pytest.approx(0.05)


@pytest.mark.parametrize(("step", "expected"), [("year", 1 - 0.9**0.25 * 0.925), ("continuous", 0.1)])
def test_a_shock_of_twelve_months(step, expected):
    model = two_states(step, {"q": "0.1 * during(0, 1)"}, {"claims": {"on": "death", "amount": 1}})
    row = reference.value(model, POLICY | {"duration": 2.75}, set={"interest": 0})
    assert row["reserve"] == pytest.approx(expected, rel=1e-10)


def test_a_move_at_once_comes_before_the_days_payments():
    flows = {"claims": {"on": "death", "amount": "age"}, "pension": {"in": "alive", "amount": 10}}
    model = two_states("year", {"q": 0}, flows) | {"scenarios": {"mass": {"at_once": {"death": 0.4}}}}
    row = reference.value(model, POLICY | {"duration": 9}, scenario="mass", measures=["std"])
    assert (row["pv_claims"], row["pv_pension"], row["std"]) == pytest.approx((0.4 * 49, 6, 39 * 0.24**0.5))


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(reference.FEATURES)))
def test_random_features_roll_forward(seed, feature):
    model = reference.random_model(seed, ["year", "half"][seed % 2], (feature, "clocks", "at_once"))
    for policy in reference.random_policies(model, seed, 3):
        rows = reference.project(model, policy, range(10), scenario="mass", measures=["rollforward"])
        for row, following in pairwise(rows):
            moved = sum(
                row[name] for name in ("reserve", "unpaid", "reserve_issued", "net_cashflow", "interest")
            )
            assert moved == pytest.approx(following["reserve"] + following["unpaid"], abs=1e-7)
