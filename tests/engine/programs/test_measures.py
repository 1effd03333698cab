"""The standard deviation, the other reserves, and solved premiums."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from engine.books import mixed_book
from engine.covers import ANNUITY, CLAIMS, MATURITY, PREMIUMS, arrow, chain, life, one, refusal, run, values

V = 1 / 1.05
RISING = "0.01 * 1.2 ** (age - 40)"
ENDOWMENT = {"premiums": PREMIUMS, "claims": CLAIMS, "maturity": MATURITY}
MOVES = np.array([[0.7, 0.2, 0.1], [0.3, 0.45, 0.25], [0, 0, 1]])
SICKNESS = chain(
    "year",
    ["alive", "ill", "dead"],
    {
        "onset": arrow("alive", "ill", q=0.2),
        "death": arrow("alive", "dead", q=0.1),
        "recovery": arrow("ill", "alive", q=0.3),
        "late_death": arrow("ill", "dead", q=0.25),
    },
    {
        "premiums": PREMIUMS,
        "income": {"in": "ill", "amount": 30, "paid": "arrears"},
        "claims": {"on": ["death", "late_death"], "amount": 100},
    },
    decrements="dependent",
)


def sickness_outgo(paths):
    """The present value along each row of states, at a premium of 12."""
    before, after = paths[:, :-1], paths[:, 1:]
    yearly = -12 * (before == 0) + V * (30 * (after == 1) + 100 * ((after == 2) & (before < 2)))
    return yearly @ V ** np.arange(before.shape[1])


def test_std_by_enumeration():
    paths = np.array([(0, *path) for path in product(range(3), repeat=6)])
    chances, outgo = MOVES[paths[:, :-1], paths[:, 1:]].prod(axis=1), sickness_outgo(paths)
    mean, row = chances @ outgo, one(SICKNESS, ["std"], term=6, premium=12)
    assert (row["reserve"], row["std"] ** 2) == pytest.approx(
        (mean, chances @ (outgo - mean) ** 2), rel=1e-12
    )


def test_std_by_simulation():
    rng, paths = np.random.default_rng(1), np.zeros((100_000, 21), int)
    for k in range(20):
        paths[:, k + 1] = (rng.random((len(paths), 1)) > MOVES.cumsum(axis=1)[paths[:, k], :2]).sum(axis=1)
    row = one(SICKNESS, ["std"], term=20, premium=12)
    assert row["std"] == pytest.approx(sickness_outgo(paths).std(), rel=0.01)  # about four standard errors


def test_hattendorffs_theorem():
    q = 0.01 * 1.2 ** np.arange(10)
    reserves = [1.0]
    for rate in q[::-1]:
        reserves.insert(0, V * (rate + (1 - rate) * reserves[0]) - 0.07)
    variance = np.sum(V ** (2 * np.arange(1, 11)) * np.cumprod(1 - q) * q * (1 - np.array(reserves[1:])) ** 2)
    row = one(life("year", ENDOWMENT, q=RISING), ["std"], premium=0.07)
    assert row["std"] ** 2 == pytest.approx(variance, rel=1e-12)


def test_hattendorffs_theorem_in_continuous_time():
    mu, delta = 0.1, math.log(1.05)

    def at_risk(t):
        return 1 - (mu - 0.03) / (mu + delta) * -math.expm1(-(mu + delta) * (10 - t))

    variance = quad(lambda t: math.exp(-(2 * delta + mu) * t) * mu * at_risk(t) ** 2, 0, 10)[0]
    flows = {"premiums": PREMIUMS | {"frequency": "continuous"}, "claims": CLAIMS}
    row = one(life("continuous", flows, mu=mu), ["std"], premium=0.03)
    assert row["std"] == pytest.approx(math.sqrt(variance), abs=1e-7)


@pytest.mark.parametrize("rows", [1, 1_000, 1_000_000])
def test_a_million_coin_flips(rows):
    model = life("year", {"claims": CLAIMS}, q=0.5, interest=0)
    policies = {"term": np.ones(rows), "count": 1e6 / rows, "half": np.arange(rows) % 2}
    assert run(model, policies, measures=["std"], outputs=["totals"]).totals["std"][0] == pytest.approx(
        500, 1e-12
    )
    halves = run(model, policies, measures=["std"], outputs=["totals"], by=["half"]).totals
    assert math.hypot(*halves["std"]) == pytest.approx(500, 1e-12)


@pytest.mark.parametrize("step", ["year", "month", "continuous"])
@pytest.mark.parametrize("q", [0, 1e-12, 1e-6])
def test_std_of_a_large_and_nearly_certain_payment(step, q):
    dying = -math.expm1(10 * math.log1p(-q))
    row = one(life(step, {"maturity": MATURITY | {"amount": 1e12}}, q=q), ["std"])
    assert row["std"] == pytest.approx(1e12 * V**10 * math.sqrt(dying * (1 - dying)), rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("seed", range(10, 15))
def test_retrospective_equals_prospective_on_the_pricing_basis(seed):
    model, policies = mixed_book([seed], 24, interest=0.04)
    (cover,) = model["products"].values()
    model["pricing"], model["scenarios"] = {}, {}
    for name in ("upkeep", "maturity"):  # they read t or year, which pricing counts from issue
        cover["cashflows"].pop(name, None)
    if "recovery" in cover["transitions"]:
        cover["transitions"]["recovery"] = arrow("disabled", "active", q="0.4 / policy_year")
    policies = policies[policies["duration"].between(0, policies["term"] - 1) & (policies["entry_age"] < 60)]
    rows = values(model, policies.drop(columns="premium"), measures=["retrospective"])
    is_first = (policies["state"] == "active").to_numpy()
    assert rows["reserve_retrospective"][~is_first].isna().all()
    rows = rows[is_first]
    assert list(rows["reserve_retrospective"]) == pytest.approx(
        list(rows["reserve"]), abs=1e-7 * rows["pv_claims"].max()
    )


def test_retrospective_keeps_what_an_unfair_premium_has_brought_in():
    fund = 0
    for q in 0.01 * 1.2 ** np.arange(4):
        fund = ((fund + 0.2) / V - q) / (1 - q)
    row = one(life("year", ENDOWMENT, q=RISING), ["retrospective"], premium=0.2, duration=4)
    assert row["reserve_retrospective"] == pytest.approx(fund, rel=1e-12)
    assert row["reserve"] < 0 < fund


def test_net_and_preliminary_term_reserves():
    """Net is the cover without its expenses. Preliminary term is that cover issued a year later."""
    bare = life("year", ENDOWMENT, q=RISING)
    loaded = life("year", ENDOWMENT | {"upkeep": ANNUITY | {"kind": "expense", "amount": 0.01}}, q=RISING)
    durations = np.array([0, 0.5, 1, 1.5, 4, 10])
    rows = values(loaded, {"entry_age": 40, "term": 10, "duration": durations}, measures=["net", "fpt"])
    net = values(bare, {"entry_age": 40, "term": 10, "duration": durations})
    later = values(bare, {"entry_age": 41, "term": 9, "duration": durations[3:] - 1})
    assert list(rows["premium"] - 0.01) == pytest.approx(list(net["premium"]), abs=1e-13)
    assert list(rows["net_premium"]) == pytest.approx(list(net["premium"]), abs=1e-13)
    assert list(rows["reserve_net"]) == pytest.approx(list(net["reserve"]), abs=1e-13)
    assert list(rows["reserve_fpt"]) == pytest.approx([0, 0, 0, *later["reserve"]], abs=1e-13)


NON_LINEAR = {
    "max(300, 5 * premium)": lambda p: max(300, 5 * p),
    "1000 + min(premium, 20)": lambda p: 1000 + min(p, 20),
    "1000 + 30 * sqrt(premium)": lambda p: 1000 + 30 * math.sqrt(p),
    "1000 + 0.01 * premium ** 2": lambda p: 1000 + 0.01 * p**2,
    "1000 + 1000 / premium": lambda p: 1000 + 1000 / p,
    "1000 if premium < 50 else 1200": lambda p: 1000 if p < 50 else 1200,
}


@pytest.mark.parametrize("amount", NON_LINEAR)
def test_a_premium_on_which_the_benefit_depends(amount):
    """Under a constant rate each year's premium pays for that year."""
    fair = brentq(lambda p: p - V * 0.1 * NON_LINEAR[amount](p), 1, 300, xtol=1e-13)
    model = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": amount}}, q=0.1)
    assert one(model)["premium"] == pytest.approx(fair, rel=1e-10)


@pytest.mark.parametrize("amount", ["-5", "1 + 20 * premium", "1000 + premium ** 2"])
def test_no_positive_premium_is_an_error(amount):
    model = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": amount}}, q=0.1)
    message = refusal(model, [{"policy_id": "A7", "term": 10}])
    assert "A7" in message
    assert "premium" in message
