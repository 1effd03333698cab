"""Textbook relations, on seeded random tables. They hold but for rounding."""

import numpy as np
import pytest

from engine.covers import ANNUITY, CLAIMS, MATURITY, PREMIUMS, STEPS, STREAM, life, one, run, values

WHOLE_LIFE = {"entry_age": np.arange(30), "term": 30 - np.arange(30)}


def basis(seed):
    """Interest, and a table for ages 0 to 29 that ends in certain death."""
    rng = np.random.default_rng(seed)
    rates = [*(rng.uniform(0, 0.8, 29) ** 4 * (rng.random(29) > 0.1)), 1.0]
    tables = {"mortality": {"age": list(range(30)), "value": list(map(float, rates))}}
    return {"q": "mortality", "tables": tables, "interest": float(rng.uniform(0.001, 0.2))}


def approx(expected, within=1e-12):
    return pytest.approx(np.asarray(expected), abs=within)


@pytest.mark.parametrize(("age", "printed"), [(20, 19.966), (80, 8.548)])
def test_annuity_due_matches_the_textbook(age, printed):
    # The Standard Ultimate Survival Model of Dickson, Hardy and Waters, at 5%.
    q = "1 - exp(-0.00022 - 2.7e-6 * 1.124 ** age * 0.124 / log(1.124))"
    row = one(life("year", {"annuity": ANNUITY}, q=q), entry_age=age, term=130 - age)
    assert row["reserve"] == pytest.approx(printed, abs=0.0005)


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
@pytest.mark.parametrize(("step", "m"), STEPS.items())
def test_an_endowment_is_one_less_discount_on_the_annuity(step, m, fractional):
    """A = 1 - d ä, and ä - a = (1 - nE) / m."""
    given, annuity = basis(m), ANNUITY | {"frequency": m}
    flows = {"claims": CLAIMS, "maturity": MATURITY, "due": annuity, "late": annuity | {"paid": "arrears"}}
    policies = {"entry_age": np.arange(30), "term": np.minimum(30 - np.arange(30), 7 + 1 / m)}
    rows = values(life(step, flows, fractional=fractional, **given), policies)
    d = m * (1 - (1 + given["interest"]) ** (-1 / m))
    assert approx(1 - d * rows["pv_due"]) == (rows["pv_claims"] + rows["pv_maturity"]).to_numpy()
    assert approx((1 - rows["pv_maturity"]) / m) == (rows["pv_due"] - rows["pv_late"]).to_numpy()


@pytest.mark.parametrize("step", ["half", "month", "continuous"])
def test_uniform_deaths_scale_the_yearly_insurance(step):
    """A(m) = i / i(m) A, and a claim paid at the year's end is the yearly one."""
    given = basis(len(step))
    i, m = given["interest"], STEPS.get(step)
    yearly = values(life("year", {"claims": CLAIMS}, **given), WHOLE_LIFE)["reserve"]
    flows = {"soon": CLAIMS, "late": CLAIMS | {"paid": "year_end"}}
    rows = values(life(step, flows, fractional="udd", **given), WHOLE_LIFE)
    nominal, within = (m * ((1 + i) ** (1 / m) - 1), 1e-12) if m else (np.log1p(i), 1e-7)
    assert rows["pv_soon"].to_numpy() == approx(yearly * i / nominal, within)
    assert rows["pv_late"].to_numpy() == approx(yearly, within)


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
@pytest.mark.parametrize("seed", range(3))
def test_the_continuous_endowment_is_one_less_interest_on_the_annuity(seed, fractional):
    """Ā + δ ā + nE = 1, from any age and date, and past the end of the table."""
    given, rng = basis(seed), np.random.default_rng(seed)
    ages, terms = rng.uniform(0, 20, 40), rng.uniform(0.1, 15, 40)
    policies = {"entry_age": ages, "term": terms, "duration": rng.random(40) * np.minimum(terms, 9)}
    flows = {"claims": CLAIMS, "maturity": MATURITY, "annuity": STREAM}
    rows = values(life("continuous", flows, fractional=fractional, **given), policies)
    total = rows["pv_claims"] + np.log1p(given["interest"]) * rows["pv_annuity"] + rows["pv_maturity"]
    assert total.to_numpy() == approx(np.ones(40), 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_whole_life_reserves(seed):
    """tV = 1 - ä(x+t) / ä(x), and (tV + P)(1 + i) = q + p t+1V."""
    given = basis(seed)
    annuities = values(life("year", {"annuity": ANNUITY}, **given), WHOLE_LIFE)["reserve"].to_numpy()
    result = run(
        life("year", {"premiums": PREMIUMS, "claims": CLAIMS}, **given), [{"entry_age": 0, "term": 30}]
    )
    reserves, premium = result.projection["reserve_in_force"].to_numpy(), result.policies["premium"][0]
    q = np.array(given["tables"]["mortality"]["value"])
    assert reserves[:30] == approx(1 - annuities / annuities[0])
    assert (reserves[:30] + premium) * (1 + given["interest"]) == approx(q + (1 - q) * reserves[1:])


@pytest.mark.parametrize("step", ["year", "month", "continuous"])
def test_windows_split_a_cash_flow(step):
    forms = {"claims": CLAIMS, "due": ANNUITY, "late": ANNUITY | {"paid": "arrears"}}
    windows = {"": {}, "_before": {"until": "cut"}, "_after": {"start": "cut"}}
    flows = {name + side: form | window for name, form in forms.items() for side, window in windows.items()}
    policies = {
        "entry_age": 3,
        "term": 10,
        "cut": np.arange(39) % 13,
        "duration": np.repeat([-1.3, 4, 4.6], 13),
    }
    rows = values(life(step, flows, **basis(0)), policies)
    for name in forms:
        assert rows[f"pv_{name}"].to_numpy() == approx(rows[f"pv_{name}_before"] + rows[f"pv_{name}_after"])
        assert (rows[f"pv_{name}_before"][rows.index % 13 == 0] == 0).all()
