"""The forward and backward passes, paths and `explain` tell one story."""

import numpy as np
import pytest

import thiele
from engine.books import mixed_book, numbers
from engine.covers import ANNUITY, CLAIMS, MATURITY, PREMIUMS, arrow, chain, run, values

SEEDS = range(5, 10)  # one for each step


def within(model):
    """Of the largest amount: rounding, or the default tolerance."""
    return 1e-7 if any(product["step"] == "continuous" for product in model["products"].values()) else 1e-12


def assert_close(ours, expected, share):
    ours, expected = np.asarray(ours, float), np.asarray(expected, float)
    assert ours == pytest.approx(expected, abs=share * np.abs(expected).max())


@pytest.mark.parametrize("seed", SEEDS)
def test_forward_equals_backward(seed):
    """Without interest each reserve is the expected outgo that is still to come."""
    model, policies = mixed_book([seed], 30, interest=0)
    for flow in next(iter(model["products"].values()))["cashflows"].values():
        if "on" in flow:  # a reserve leaves out claims that are incurred but not yet paid
            flow["paid"] = "immediately" if within(model) == 1e-7 else "start"
    policies["duration"] = policies["duration"].abs().astype(int)
    result = run(model, policies, scenarios="none")
    rows, totals = result.projection, result.totals.iloc[0]
    assert_close(rows["reserve"], -rows["net_cashflow"][::-1].cumsum()[::-1], within(model))
    flows = [name[3:] for name in rows if name.startswith("cf_")]
    assert_close([rows[f"cf_{f}"].sum() for f in flows], [totals[f"pv_{f}"] for f in flows], within(model))
    assert_close(rows.loc[0, ["reserve", "reserve_in_force"]], [totals["reserve"]] * 2, within(model))


@pytest.mark.parametrize("seed", SEEDS)
def test_paths_add_up_to_the_projection(seed):
    model, policies = mixed_book([seed], 18)
    result = run(model, policies, outputs=["projection", "paths"], every="quarter")
    paths, rows = result.paths, result.projection.set_index(["scenario", "t"])
    paths["held"] = paths["probability"] * paths["policy_id"].map(policies.set_index("policy_id")["count"])
    reserves = (paths["held"] * paths["reserve"]).groupby([paths["scenario"], paths["t"]]).sum()
    assert_close(reserves.reindex(rows.index, fill_value=0), rows["reserve"], within(model))
    for state, held in paths.groupby("state"):
        counts = held.groupby(["scenario", "t"])["held"].sum().reindex(rows.index, fill_value=0)
        assert_close(counts, rows[f"in_{state}"], within(model))
    sums = paths.groupby(["scenario", "policy_id", "t"])["probability"].sum()
    assert_close(sums, np.ones(len(sums)), 1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_yearly_rows_are_monthly_rows_gathered(seed):
    model, policies = mixed_book([seed], 18)
    yearly, monthly = (
        numbers(run(model, policies, scenarios="none", every=e).projection) for e in ("year", "month")
    )
    for name in yearly:
        is_flow = name.startswith(("cf_", "net_"))
        gathered = monthly[name].groupby(monthly.index // 12).sum() if is_flow else monthly[name][::12]
        assert_close(yearly[name], gathered, within(model))


@pytest.mark.parametrize("step", ["year", "quarter", "month", "continuous"])
def test_the_reserve_in_force_is_a_later_valuation(step):
    """On a flat basis, also inside a step."""
    transitions = {
        "death": arrow("alive", "dead", q="0.001 * 1.1 ** (age - 30)"),
        "onset": arrow("alive", "ill", q="0.2 / policy_year"),
        "recovery": arrow("ill", "alive", q=0.4),
    }
    flows = {
        "premiums": PREMIUMS,
        "claims": CLAIMS | {"amount": "10 + duration", "paid": "year_end"},
        "grant": {"on": "onset", "amount": 2} | ({} if step == "continuous" else {"paid": "middle"}),
        "income": ANNUITY | {"in": "ill", "paid": "arrears"},
        "maturity": MATURITY,
    }
    model = chain(
        step, ["alive", "ill", "dead"], transitions, flows, decrements="independent", fractional="udd"
    )
    starts = [(0, "alive"), (0.37, "ill"), (1.5, "alive"), (-0.7, "alive")]
    policies = [{"entry_age": 40.3, "term": 3, "duration": d, "state": state} for d, state in starts]
    rows = run(model, policies, every="month").projection
    later = [
        p | {"duration": p["duration"] + t, "policy_id": k} for k, t in enumerate(rows["t"]) for p in policies
    ]
    valued = values(model, [policy for policy in later if policy["duration"] >= 0])
    assert_close(rows["reserve_in_force"], valued.groupby("policy_id")["reserve"].sum(), within(model))


@pytest.mark.parametrize("seed", SEEDS)
def test_explain_adds_up_to_the_result(seed):
    model, policies = mixed_book([seed], 6)
    policies = policies[policies["duration"] < policies["term"]].assign(count=1)[:2]
    for row in values(model, policies, scenarios="none").to_dict("records"):
        steps = thiele.explain(model, policies, row["policy_id"])
        names = [name for name in row if name.startswith("pv_")]
        assert_close(steps[names].sum(), [row[name] for name in names], within(model))
