"""Poles, short spells and equations with no easy start."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import thiele
from engine.covers import CLAIMS, MATURITY, PREMIUMS, STREAM, evaluate, life, one, refusal, run


def survival(mu, term=10):
    flows = {"maturity": MATURITY, "claims": CLAIMS}
    return one(life("continuous", flows, mu=mu, interest=0), term=term)["pv_maturity"]


@pytest.mark.parametrize("test", ["2.6 <= t < 2.61", "round(t - 0.005, 2) == 2.6"])
def test_a_short_spell(test):
    assert survival(f"20 if {test} else 0") == pytest.approx(math.exp(-0.2), abs=1e-7)


def test_a_spell_that_could_be_missed_gets_a_warning():
    model = life("continuous", {"claims": CLAIMS}, mu="20 if (t - 2.6) * (t - 2.61) < 0 else 0")
    assert any("not linear in time" in warning for warning in thiele.check(model).warnings)
    assert not thiele.check(life("continuous", {"claims": CLAIMS}, mu="20 if t < 2.6 else 0")).warnings


def test_a_falling_weibull_intensity():
    assert survival("weibull(duration, 0.1, -0.5)") == pytest.approx(math.exp(-0.2 * 10**0.5), abs=5e-8)


def test_a_window_may_open_before_issue():
    model = life(
        "year", {"pension": {"in": "alive", "amount": 1, "start": "65 - entry_age"}}, q=0, interest=0
    )
    assert one(model, entry_age=67, term=10)["reserve"] == 10


def test_de_moivres_law_rated_far_down():
    assert survival("0.05 * de_moivre(age, 45)") == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("amount", ["1 / abs(age - 43.2137)", "1 / sqrt(abs(age - 43.2137))"])
def test_a_missed_tolerance_names_the_age(amount):
    model = life("continuous", {"annuity": STREAM | {"amount": amount}}, mu=0.01)
    assert "age 43.21" in refusal(model, [{"entry_age": 40, "term": 10}])


@pytest.mark.parametrize("amount", ["1000 + 50 * log(premium)", "1000 + sqrt(premium - 20)"])
def test_a_premium_whose_formula_misbehaves_near_zero(amount):
    fair = brentq(lambda p: 1.05 * p - 0.1 * eval(amount, vars(math) | {"premium": p}), 20, 300, xtol=1e-13)
    model = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": amount}}, q=0.1)
    assert one(model)["premium"] == pytest.approx(fair, rel=1e-10)


def test_a_remainder_has_the_divisors_sign():
    assert 0 <= evaluate("x % 0.1", x=[0.3])[0] < 0.1


@pytest.mark.parametrize(
    ("exits", "term"), [(22.102567106531723, 4), (5.953550069094903, 4), (10.982425466293273, 1)]
)
@pytest.mark.parametrize("outputs", [["policies"], ["policies", "projection"]])
def test_a_step_whose_halves_agree_with_it_by_chance(exits, term, outputs):
    """At these products of intensity and step, RK4's error estimate is 0 although the step is unstable."""
    model = life("continuous", {"maturity": MATURITY}, mu=exits / term, interest=0)
    reserve = run(model, [{"term": term}], outputs=outputs).policies["reserve"][0]
    assert reserve == pytest.approx(math.exp(-exits), abs=1e-7 * max(math.exp(-exits), 1e-9))


@pytest.mark.parametrize("pace", [5, 40, 80, 1000])
def test_an_early_hump_is_not_stepped_over(pace):
    hump = f"{0.1 * pace**2} * duration * exp(-{pace} * duration)"  # which adds up to 0.1
    assert survival(f"0.01 + {hump}") == pytest.approx(math.exp(-0.2), abs=1e-7)


def test_a_power_of_a_small_difference_keeps_its_digits():
    flows = {"annuity": {"in": "alive", "amount": "(year - base) ** 2 * (year - base) ** 2", "frequency": 12}}
    model = life("month", flows, q=0, interest=0) | {"valuation_date": "2026-12-31"}
    right = sum((month / 12) ** 4 / 12 for month in range(12))
    assert one(model, base=2027, term=1)["reserve"] == pytest.approx(right, rel=1e-11)  # the rounding of year


@pytest.mark.parametrize("copies", [1, 100])
def test_an_empty_amount_that_cannot_be_paid_is_no_fault(copies):
    model = life("month", {"claims": CLAIMS | {"amount": "rider"}}, q="0.01 if has else 0")
    covered = [{"term": 5, "has": 1, "rider": 5.0, "duration": 0}] * copies
    bare = [{"term": 0.5, "has": 0, "rider": None, "duration": -0.25}] * copies
    found, right = (run(model, rows).projection["cf_claims"] for rows in (covered + bare, covered))
    assert found.tolist() == pytest.approx(right.tolist(), rel=1e-14)


def test_premiums_that_are_valued_as_a_benefit_get_a_warning():
    model = life("year", {"premiums": {"in": "alive", "amount": "premium"}}, q=0)
    assert any('kind = "premium"' in warning for warning in thiele.check(model).warnings)
    assert not thiele.check(life("year", {"premiums": PREMIUMS}, q=0)).warnings


def test_random_gompertz_lives_all_meet_the_tolerance():
    """Among so many, some have a step on which an error term passes through 0."""
    rng = np.random.default_rng(1)
    age, term, c = rng.uniform(60, 90, 20_000), rng.integers(1, 9, 20_000), rng.uniform(1.1, 1.15, 20_000)
    b = rng.uniform(0.05, 0.5, 20_000) / c**age
    model = life("continuous", {"maturity": MATURITY}, mu="gompertz(age, b, c)", interest=0)
    found = run(model, {"entry_age": age, "term": term, "b": b, "c": c}, outputs=["policies"]).policies
    np.testing.assert_allclose(found["reserve"], np.exp(-b * c**age * (c**term - 1) / np.log(c)), rtol=1e-7)


@pytest.mark.parametrize("step", ["month", "continuous"])
@pytest.mark.parametrize(
    ("test", "years"),
    [
        ("term - duration <= 2", lambda term: 2),
        ("duration >= term - 2", lambda term: 2),
        ("max(0, 12 * (-duration + term)) <= 24", lambda term: 2),
        ("age < entry_age + 3", lambda term: 2),
        ("duration - t >= 1", lambda term: term - 1),
        ("age - duration == entry_age", lambda term: term - 1),
        ("age >= entry_age + duration", lambda term: term - 1),
        ("age - duration >= entry_age", lambda term: term - 1),
    ],
)
def test_times_that_are_equal_on_paper_compare_as_equal(step, test, years):
    term = np.arange(37, 200) / 12
    model = life(step, {"maturity": MATURITY}, q=f"0.1 if {test} else 0", interest=0)
    found = run(model, {"entry_age": 30 + term / 1.7, "term": term, "duration": 1}).policies["reserve"]
    np.testing.assert_allclose(found, 0.9 ** years(term), rtol=1e-7)


def test_floor_keeps_its_tolerance_where_a_minimum_has_gone_flat():
    model = life("continuous", {"maturity": MATURITY}, mu="0.05 * floor(min(duration, x) / 0.1)", interest=0)
    assert one(model, x=0.3, term=10)["reserve"] == pytest.approx(math.exp(-0.05 * (0.3 + 9.7 * 3)), rel=1e-7)


def test_a_keyword_for_the_entry_age_of_a_table_by_age_is_refused():
    model = life("year", {"claims": CLAIMS}, q="rates(entry_age=entry_age + 5)")
    model["tables"] = {"rates": {"age": [0, 60], "value": [0.01, 1]}}
    assert "Did you mean 'age'?" in refusal(model, [{"entry_age": 40, "term": 10}])


@pytest.mark.parametrize(
    ("formula", "regions"), [("office", ["y", "007"]), ("branch if kind == 'A' else office", ["x", "007"])]
)
def test_text_under_another_name_stays_text(formula, regions):
    rows = {"term": 1, "kind": ["A", "B"], "branch": "x", "office": ["y", "007"]}
    model = life("year", {"claims": CLAIMS}, q=0.1, assumptions={"region": formula})
    for option in ("by", "keep"):
        assert run(model, rows, **{option: ["region"]}).policies["region"].tolist() == regions


def test_columns_chosen_by_an_if_compare_as_numbers():
    model = life("year", {"maturity": MATURITY | {"amount": "(a if k else b) == c"}}, q=0, interest=0)
    assert one(model, term=1, a="100", b="5", c="100.00", k=1)["reserve"] == 1


@pytest.mark.parametrize("cells", [["North", "NORTH"], [2**60, 2**60 + 1]])
def test_a_column_under_another_name_is_copied_as_it_is(cells):
    model = life("year", {"claims": CLAIMS}, q=0.1, assumptions={"region": "office"})
    assert run(model, {"term": 1, "office": cells}, by=["region"]).policies["region"].tolist() == cells


def test_a_kept_value_must_be_of_one_kind_in_all_scenarios():
    model = life("year", {"claims": CLAIMS}, q=0.1, assumptions={"label": "'a'"})
    with pytest.raises(thiele.InputError, match="text in some products or scenarios"):
        run(model | {"scenarios": {"other": {"label": 1}}}, [{"term": 1}], keep=["label"])
