"""Means over simulations, and each group's sums in every one."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import reference
import thiele
from engine.covers import CLAIMS, MATURITY, PREMIUMS, life, refusal, run
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies
from thiele_kernels.runtime import simulations as runtime

POLICY = {"policy_id": "A", "entry_age": 40, "term": 10, "premium": 0.1}
OUTPUTS = ("policies", "totals", "projection", "simulations")


def paths(logs):
    """A table of yearly values from their logarithms, which have a row for each simulation."""
    simulation, t = np.indices(logs.shape).reshape(2, -1)
    return {"simulation": simulation + 1, "t": t, "value": np.exp(logs).ravel(), "interpolate": "log"}


def lognormal(count, years, drift, volatility, seed=1):
    steps = np.random.default_rng(seed).normal(drift - volatility**2 / 2, volatility, (count, years))
    return paths(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))))


def endowment(step="year", simulations=3, **assumptions):
    model = life(step, {"premiums": PREMIUMS, "claims": CLAIMS, "maturity": MATURITY}, q="dying")
    model["assumptions"] |= {"dying": 0.01} | assumptions
    return model | {"simulations": simulations}


def assert_same(ours, expected, exact=True):
    for name in OUTPUTS:
        pd.testing.assert_frame_equal(
            getattr(ours, name), getattr(expected, name), check_exact=exact, rtol=1e-11
        )


@pytest.mark.parametrize(
    ("seed", "features"),
    [(0, []), (3, ["discount", "accounts"]), (4, ["discount"]), (5, ["memo", "at_once"])],
)
def test_random_models_against_the_plain_calculation(seed, features):
    model = random_model(seed, features=["simulations", *features]) | {"simulations": 2}
    policies = random_policies(model, seed, 2)
    assert value_differences(model, policies, measures=()) == []
    assert projection_differences(model, policies[:1], "year") == []
    rows, error = reference.simulation_totals(model, policies)
    result, expected = run(model, policies, scenarios="none"), pd.DataFrame(rows).astype(float)
    size = expected.abs().max().max()
    np.testing.assert_allclose(result.simulations[expected.columns], expected, rtol=0, atol=1e-7 * size)
    assert result.totals["reserve_standard_error"][0] == pytest.approx(error, abs=1e-7 * size)


def test_a_maturity_guarantee_is_black_and_scholes_put():
    rate, volatility, years, strike = 0.03, 0.2, 10, 1.1
    put = {"in": "alive", "at": "term", "amount": f"max({strike} - fund, 0)"}
    model = life("quarter", {"put": put}, q=0, interest=math.expm1(rate)) | {"simulations": 10_000}
    model["tables"]["equity"] = lognormal(10_000, years, rate, volatility)
    grown = "fund * equity(t=t + step_length) / equity"
    model["products"]["cover"]["accounts"] = {"fund": {"opening": 1, "next": grown}}
    totals = run(model, [POLICY]).totals.iloc[0]

    spread = volatility * math.sqrt(years)
    d = (rate * years - math.log(strike)) / spread + spread / 2
    price = strike * math.exp(-rate * years) * NormalDist().cdf(spread - d) - NormalDist().cdf(-d)
    assert abs(totals["reserve"] - price) < 2 * totals["reserve_standard_error"] < 0.03 * price


@pytest.mark.parametrize("step", ["month", "continuous"])
def test_each_simulation_is_a_deterministic_run(step):
    """Like policies are merged, 37 simulations leave spare lanes, and there are many phases and groups."""
    rng, count = np.random.default_rng(0), 37
    policies = pd.DataFrame(POLICY | {"duration": rng.uniform(-1, 11, 20)}).sample(
        300, replace=True, random_state=0
    )
    policies = policies.assign(
        count=rng.uniform(0, 3, 300), size=rng.uniform(1, 2, 300), kind=rng.integers(0, 2, 300)
    )
    model = endowment(step, count, interest="0.001 * simulation", dying="0.01 + 0.0001 * simulation * t")
    model["products"]["cover"]["cashflows"]["claims"] = CLAIMS | {"amount": "size * sqrt(simulation) + size"}
    policies = policies[: 300 if step == "month" else 20]
    result = run(model, policies, by=["kind"], floor=0.5)

    del model["simulations"]
    plain = thiele.load(model)
    each = [run(plain, policies.assign(simulation=k + 1), by=["kind"]) for k in range(count)]
    for name in ("policies", "totals", "projection"):
        mean = sum(getattr(one, name).select_dtypes("number") for one in each) / count
        np.testing.assert_allclose(getattr(result, name)[mean.columns], mean, rtol=1e-7, atol=1e-9)
    totals = pd.concat(one.totals for one in each).sort_values("kind", kind="stable")
    columns = ["kind", "reserve", "pv_premiums", "pv_claims", "pv_maturity"]
    np.testing.assert_allclose(result.simulations[columns], totals[columns], rtol=1e-7)
    np.testing.assert_allclose(
        result.totals["reserve_standard_error"], totals.groupby("kind")["reserve"].sem(), rtol=1e-6
    )
    floored = np.maximum(result.policies["reserve"], 0.5 * result.policies["count"])
    np.testing.assert_allclose(
        result.policies["reserve_floored"], floored * (policies["duration"] <= 10).to_numpy()
    )


def test_one_simulation_is_the_deterministic_run_and_has_no_error():
    result = run(endowment(interest="0.05 * simulation"), [POLICY], simulations=1)
    plain = run(life("year", endowment()["products"]["cover"]["cashflows"], q=0.01), [POLICY])
    pd.testing.assert_frame_equal(result.policies, plain.policies, rtol=1e-14)
    assert result.totals["reserve_standard_error"].isna().all()


def test_the_bits_depend_on_no_tier_threads_or_neighbours(monkeypatch):
    model = endowment("month", 150, dying="0.01 * equity", discount="1 / equity")
    del model["assumptions"]["interest"]
    model = thiele.load(model | {"tables": {"equity": lognormal(150, 10, 0.03, 0.1)}})
    policies = pd.DataFrame(POLICY | {"duration": np.arange(300) % 97 / 10})
    monkeypatch.setenv("THIELE_NATIVE", "never")
    expected = run(model, policies, threads=1)
    monkeypatch.setenv("THIELE_NATIVE", "always")
    assert_same(run(model, policies, threads=3), expected)
    assert run(model, policies[200:201]).policies["reserve"][0] == expected.policies["reserve"][200]


def test_a_launch_goes_on_from_where_it_paused(monkeypatch):
    model = thiele.load(endowment("month", 40, interest="0.001 * simulation"))
    policies = pd.DataFrame(POLICY | {"duration": [0, 1, 1.01, 2]})
    expected = run(model, policies)
    monkeypatch.setattr(runtime, "BUDGET", 1)
    assert_same(run(model, policies), expected)


def test_a_product_or_scenario_that_is_not_simulated_has_its_value_in_every_simulation():
    model = endowment(interest="0.01 * simulation") | {"scenarios": {"flat": {"interest": 0.02}}}
    model["products"]["fixed"] = {"like": "cover", "assumptions": {"interest": 0.02}}
    result = run(model, [POLICY | {"product": name} for name in ("cover", "fixed")], sum=["interest"])
    reserves = result.simulations["reserve"].to_numpy().reshape(4, 3)
    np.testing.assert_allclose(reserves[1:], reserves[0, 1], rtol=1e-14)
    assert (result.totals["reserve_standard_error"] == 0).tolist() == [False, True, True, True]
    np.testing.assert_allclose(result.totals["sum_interest"], 0.02)


def test_explain_and_matrix_look_at_one_simulation():
    model, policies = endowment(dying="0.01 * simulation"), pd.DataFrame([POLICY])
    facts = thiele.explain(model, policies, "A", simulation=2).attrs["facts"]
    assert facts["simulation"] == 2
    assert facts["reserve"] == pytest.approx(run(model, policies).simulations["reserve"][1], rel=1e-14)
    assert thiele.matrix(model, policies, "A", 1)["probability"][1] == pytest.approx(0.01)
    assert thiele.matrix(model, policies, "A", 1, simulation=3)["probability"][1] == pytest.approx(0.03)
    with pytest.raises(thiele.InputError, match="not one of the model's 3 simulations"):
        thiele.explain(model, policies, "A", simulation=4)


def test_a_fault_names_its_first_simulation_and_spoils_no_other_policy():
    model = endowment(simulations=50, dying="load * simulation")
    policies = [POLICY | {"load": load} for load in (0.01, 0.03, 0.05)]
    assert "is 1.02, at duration 0" in (message := refusal(model, policies)) and "simulation 34" in message
    result = run(model, policies, on_error="skip")
    assert [reason.split()[-1] for reason in result.rejected["reason"]] == ["34", "21"]
    assert_same(result, run(model, policies[:1]))


@pytest.mark.parametrize(
    ("assumptions", "options", "words"),
    [
        ({"term": "5 + simulation"}, {}, "term cannot depend on simulation"),
        ({"count": "simulation"}, {}, "count cannot depend"),
        ({"state": "'alive' if simulation > 1 else 'dead'"}, {}, "state cannot depend"),
        ({"premium": "simulation"}, {}, "the premium cannot depend"),
        ({"simulation": 2}, {}, "Thiele supplies 'simulation'"),
        ({}, {"floor": "simulation"}, "--floor cannot depend"),
        ({}, {"by": ["dying"]}, "'dying' depends on simulation"),
        ({}, {"outputs": ["paths"]}, "paths cannot be given"),
        ({}, {"simulations": 100_001}, "the limit of 100,000"),
        *(({}, {"measures": [m]}, f"{m} cannot be given") for m in ("std", "net", "fpt", "retrospective")),
    ],
)
def test_what_cannot_depend_on_the_simulation_is_refused(assumptions, options, words):
    assert words in refusal(endowment(dying="0.01 * simulation", **assumptions), [POLICY], **options)


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"at": "simulation"}, "`at` of the cash flow 'bonus'"),
        ({"amount": "reserve()"}, "reserve() cannot read"),
    ],
)
def test_a_cash_flows_dates_and_reserves_cannot_be_simulated(flow, words):
    model = endowment(dying="0.01 * simulation")
    model["products"]["cover"]["cashflows"]["bonus"] = {"in": "alive", "at": 1, "amount": 1} | flow
    assert words in refusal(model, [POLICY])


def test_a_premium_is_solved_only_on_a_basis_that_is_not_simulated():
    model, unpriced = endowment(interest="0.01 * simulation"), [{"entry_age": 40, "term": 10}]
    assert "cannot be solved on a basis that depends on simulation" in refusal(model, unpriced)
    result = run(model | {"pricing": {"interest": 0.02}}, unpriced)
    assert result.simulations["reserve"][1] == pytest.approx(0, abs=1e-14)


def test_a_column_cannot_be_named_simulation():
    assert "the policies have a column of that name" in refusal(endowment(), [POLICY | {"simulation": 1}])


def test_products_and_scenarios_that_share_programs_keep_their_own_numbers():
    model = endowment(dying="0.01 * simulation * load", load=1.1)
    model["products"]["dearer"] = {"like": "cover", "assumptions": {"load": 1.3}}
    model["scenarios"] = {name: {"interest": rate} for name, rate in (("low", 0.02), ("high", 0.07))}
    found = run(model, [POLICY | {"product": name} for name in ("dearer", "cover")]).simulations
    q = 0.01 * found["simulation"] * found["product"].map({"cover": 1.1, "dearer": 1.3})
    interest = found["scenario"].map({"base": 0.05, "low": 0.02, "high": 0.07})
    assert len(found) == 18
    np.testing.assert_allclose(found["pv_maturity"], ((1 - q) / (1 + interest)) ** 10, rtol=1e-13)


def test_an_amount_that_fails_once_nobody_is_left_is_no_fault():
    """In simulation 70 all die in the third year, and from the fifth the claim has no value."""
    model = endowment(simulations=100, dying="1 if simulation == 70 and t >= 2 else 0.01")
    amount = "1 + 0 * sqrt((3.5 if simulation == 70 else 99) - t)"
    model["products"]["cover"]["cashflows"] = {"claims": CLAIMS | {"amount": amount}}
    usual = sum(0.99**k * 0.01 / 1.05 ** (k + 1) for k in range(10))
    short = 0.01 / 1.05 + 0.99 * 0.01 / 1.05**2 + 0.99**2 / 1.05**3
    expected = [short if k == 70 else usual for k in range(1, 101)]
    found = run(model, [POLICY], outputs=["totals"]).simulations["reserve"]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("native", ["never", "always"])
def test_each_of_many_simulations_has_the_value_of_a_scenario_with_its_path(native, monkeypatch):
    """There are enough for several blocks to go at once, and for the last of them to be short."""
    model = endowment("quarter", 555, path="simulation", dying="min(0.2, 0.01 * fund)", interest="path / 1e4")
    cover = model["products"]["cover"]
    cover["accounts"] = {
        "fund": {"opening": 1, "next": "fund * (1 + path / 9e3 * step_length) + due('premiums')"}
    }
    cover["cashflows"]["claims"] = CLAIMS | {"amount": "max(2, fund)"}
    policies, chosen = pd.DataFrame(POLICY | {"duration": [-0.3, 0, 1.1, 4.25, 10]}), [1, 17, 64, 65, 555]
    plain = {key: value for key, value in model.items() if key != "simulations"}
    plain["assumptions"] = model["assumptions"] | {"path": 1}
    expected = run(plain | {"scenarios": {f"s{k}": {"path": k} for k in chosen}}, policies).totals["reserve"][
        1:
    ]
    monkeypatch.setenv("THIELE_NATIVE", native)
    result = run(model, policies)
    reserves = result.simulations.set_index("simulation")["reserve"]
    np.testing.assert_allclose(reserves[chosen], expected, rtol=1e-13)
    issued = run(model, policies[1:])
    assert issued.projection["reserve"][0] == pytest.approx(issued.totals["reserve"][0], rel=1e-13)
