"""[profit]: the reserves held and the profit by row, and `npv` and `irr`."""

import math

import pandas as pd
import pytest

import reference
import thiele
from engine.books import numbers
from engine.covers import ANNUITY, CLAIMS, MATURITY, PREMIUMS, chain, life, refusal, run
from engine.oracle import projection_differences
from reference import random_model, random_policies
from thiele.cli.run_summary import print_run


def with_profit(model, reserves="prudent", **prudent):
    return model | {"scenarios": {"prudent": prudent}, "profit": {"reserves": reserves, "hurdle": 0.1}}


def bond(**options):
    """99 buys 105 in two years. It earns 5% and is reserved at no interest."""
    flows = {"premiums": PREMIUMS | {"at": 0}, "maturity": MATURITY | {"amount": 105}}
    return with_profit(chain("year", ["alive"], {}, flows, **options), interest=0)


BOND = [{"term": 2, "premium": 99}]


def test_a_strain_and_its_release():
    result = run(bond(), BOND, scenarios="none")
    strain, release = 99 * 1.05 - 105, 105 * 0.05
    assert result.projection["reserve_held"].tolist() == pytest.approx([0, 105, 105])
    assert result.projection["profit"].tolist() == pytest.approx([strain, release, 0])
    assert result.totals["npv"].item() == pytest.approx(strain / 1.1 + release / 1.21)
    assert result.totals["irr"].item() == pytest.approx(release / -strain - 1)


@pytest.mark.parametrize("step", ["quarter", "continuous"])
def test_on_the_reserves_own_basis_there_is_no_profit_and_so_no_irr(step):
    model = with_profit(life(step, {"claims": CLAIMS, "annuity": ANNUITY}, q=0.1), "base")
    totals = run(model, [{"term": 9, "duration": 0.4}]).totals
    assert totals["npv"].tolist() == [0, 0]
    assert totals["irr"].isna().all()


def test_profits_that_change_sign_twice_have_no_irr():
    flows = {"premiums": PREMIUMS | {"at": 0}, "maturity": MATURITY | {"amount": "guarantee"}}
    model = with_profit(chain("year", ["alive"], {}, flows, assumptions={"guarantee": 105}), interest=0)
    model["scenarios"]["dear"] = {"guarantee": 200}
    result = run(model, BOND, scenarios=["dear"])
    assert (result.projection["profit"][3:] > 0).tolist() == [False, True, False]
    assert result.totals["irr"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("seed", "step", "features", "every", "scenario"),
    [
        (1, "year", [], "quarter", "stress"),
        (2, "quarter", ["reserve", "memo"], "year", "base"),
        (3, "half", ["accounts", "at_once"], "quarter", "mass"),
        (4, "quarter", ["clocks", "at_once"], "month", "mass"),
        (7, "year", ["simulations"], "quarter", "base"),
        (5, "continuous", [], "year", "stress"),
    ],
)
def test_against_the_plain_calculation(seed, step, features, every, scenario):
    model = random_model(seed, step, [*features, "profit"])
    policies = random_policies(model, seed, 2 if step == "continuous" else 4)
    assert projection_differences(model, policies, every, scenario) == []


@pytest.mark.parametrize("step", ["quarter", "continuous"])
def test_a_clock_that_only_the_reserves_read(step):
    arrows = {
        "onset": {"from": "alive", "to": "sick", "mu" if step == "continuous" else "q": 0.2},
        "death": {"from": "sick", "to": "dead", "mu" if step == "continuous" else "q": "dying"},
    }
    flows = {"benefit": {"in": "sick", "amount": 1}}
    model = chain(step, ["alive", "sick", "dead"], arrows, flows, assumptions={"dying": 0.6}, clocks=["sick"])
    model = with_profit(model, dying="0.5 if time_in_state < 1 else 0.1")
    policy = {"policy_id": "a", "entry_age": 40, "term": 3, "duration": 0.5}
    assert projection_differences(model, [policy], "year") == []


@pytest.mark.parametrize(("own", "held"), [("reserve()", "time_in_state"), ("time_in_state", "reserve()")])
def test_a_clock_and_a_reserve_meet_by_way_of_the_reserves_basis(own, held):
    def model(step):
        flows = {"claims": CLAIMS | {"amount": "1 + 0.5 * cover"}}
        return with_profit(life(step, flows, q=0.1, assumptions={"cover": own}, clocks=["alive"]), cover=held)

    policy = {"policy_id": "a", "entry_age": 40, "term": 3, "duration": 0.5}
    assert projection_differences(model("year"), [policy], "year") == []
    assert "cannot read reserve()" in refusal(model("continuous"), [policy], scenarios="none")


@pytest.mark.parametrize("every", ["year", "month"])
def test_the_totals_use_yearly_rows(every):
    model = random_model(6, "quarter", ["profit"])
    policies = random_policies(model, 6, 4)
    totals = run(model, policies, every=every, scenarios="none", outputs="totals", by=["policy_id"]).totals
    for policy in policies:
        (ours,) = totals[totals["policy_id"] == policy["policy_id"]].to_dict("records")
        expected = reference.profit_totals(model, [policy])
        assert ours["npv"] == pytest.approx(expected["npv"], rel=1e-9, abs=1e-9)
        assert ours["irr"] == pytest.approx(expected["irr"] or math.nan, rel=1e-8, nan_ok=True)


def test_merged_policies_add_up_and_those_that_differ_on_the_reserves_basis_stay_apart():
    model = life("year", {"claims": CLAIMS | {"amount": "cover"}}, q="dying", assumptions={"dying": 0.1})
    model = with_profit(model, dying="dying * loading")
    few = pd.DataFrame({"term": 5, "duration": 1, "cover": [1, 2, 1], "loading": [1.5, 1.5, 3]})
    many, apart = (numbers(run(model, p).projection) for p in (pd.concat([few] * 200), few))
    for name in ("reserve_held", "profit"):
        assert many[name].tolist() == pytest.approx(200 * apart[name], rel=1e-10, abs=1e-9)


def test_chunks_add_up_before_the_irr_is_found_and_a_run_resumes(tmp_path, monkeypatch):
    (folder := tmp_path / "book").mkdir()
    for name, premium in (("cheap", 97.0), ("dear", 101.0)):  # the second has no strain, and so no irr
        pd.DataFrame({"term": [2], "premium": [premium]}).to_parquet(folder / f"{name}.parquet")
    options = {"every": "quarter", "outputs": "totals", "quiet": True}

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("thiele.runs.run.Run._tables", stop)
        thiele.value(bond(), folder, tmp_path / "run", **options)
    totals = thiele.value(bond(), folder, tmp_path / "run", resume=True, **options).totals
    assert totals["irr"][0] == pytest.approx(5.25 / 1.05 - 1)


def test_a_yield_curve_may_end_at_the_term():
    curve = {"t": [0, 2], "value": [0.05, 0.05]}
    model = bond(interest="curve if t <= 2 else 1 / 0", tables={"curve": curve})
    assert run(model, BOND, scenarios="none").projection["profit"].iloc[-1] == 0
    assert "interest" in refusal(model, [BOND[0] | {"duration": 0.5, "term": 3}], scenarios="none")


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_a_fault_on_the_reserves_basis_is_named(step):
    model = life(step, {"claims": CLAIMS}, q="dying", assumptions={"dying": 0.1})
    model = with_profit(model, dying="0.1 if duration < 2 else 7")
    text = refusal(model, [{"term": 5}], scenarios="none")
    assert "the q of the transition 'death' is 7" in text and "duration 2" in text


def savings(**prudent):
    flows = {"premiums": PREMIUMS | {"amount": "paid"}, "maturity": MATURITY | {"amount": "fund"}}
    accounts = {"fund": {"opening": 0, "next": "(fund + due('premiums')) * (1 + growth)"}}
    model = chain("year", ["alive"], {}, flows, assumptions={"growth": 0.03, "paid": 10}, accounts=accounts)
    return with_profit(model, **prudent)


@pytest.mark.parametrize("change", [{"growth": 0.01}, {"paid": 9}])
def test_an_account_must_not_differ_on_the_reserves_basis(change):
    text = refusal(savings(**change), [{"term": 2}])
    assert "accounts.fund" in text and "between the base and scenario prudent" in text


def test_only_the_scenarios_that_are_run_must_have_the_same_account():
    model = savings(interest=0, growth=0.03)
    model["scenarios"]["crash"] = {"growth": -0.1}
    assert "scenario crash" in refusal(model, [{"term": 2}])
    held = run(model, [{"term": 2}], scenarios="none").projection["reserve_held"]
    assert held.tolist() == pytest.approx([0, 10.3 * 1.03 + 10.3 - 10, 10.3 * 1.03 + 10.3])


def test_the_reserves_held_cannot_be_simulated():
    model = bond(interest="0.01 * simulation") | {"simulations": 3}
    strain = 99 * 1.02 - 105  # the mean
    assert run(model, BOND).totals["irr"][0] == pytest.approx(105 * 0.02 / -strain - 1)
    model["profit"]["reserves"] = "base"
    assert "profit.reserves" in refusal(model, BOND)


def test_a_check_finds_a_fault_in_the_reserves_held_alone():
    model = life("year", {"claims": {"on": "death", "amount": 1}}, q="dying")
    model["assumptions"]["dying"] = 0.01
    model |= {"pricing": {"dying": "0.3 * policy_year"}, "profit": {"reserves": "pricing", "hurdle": 0.1}}
    thiele.check(model, pd.DataFrame({"term": [3]}))
    with pytest.raises(thiele.InputError, match="1 bad row"):
        thiele.check(model, pd.DataFrame({"term": [3, 5]}))


def test_on_pricing_an_account_cannot_read_t():
    model = savings(reserves="pricing", interest=0)
    model["assumptions"]["growth"] = "0.01 * t"
    assert "the account reads t" in refusal(model, [{"term": 2}], scenarios="none")


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"reserves": "prudnet", "hurdle": 0.1}, "Did you mean 'prudent'"),
        ({"reserves": "base", "hurdle": "10%"}, "Write it like 0.1"),
        ({"reserves": "base", "hurdle": -1}, "above -1"),
        ({"reserves": "base", "hurdel": 0.1}, "Did you mean 'hurdle'"),
        ({"hurdle": 0.1}, "reserves"),
    ],
)
def test_bad_keys(section, words):
    assert words in refusal(bond() | {"profit": section}, BOND)


def test_the_summary_shows_it(tmp_path, capsys):
    model = thiele.load(bond())
    print_run(run(model, BOND, out=tmp_path / "run"), model)
    profit, _, signature = capsys.readouterr().out.partition("Profit signature")
    assert "400.00%" in profit and "5.25" in signature
