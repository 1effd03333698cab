"""A memo is valued as a benefit would be, and changes nothing else."""

from copy import deepcopy

import pandas as pd
import pytest

import thiele
from engine.books import mixed_book, numbers
from engine.covers import CLAIMS, MEASURES, PREMIUMS, life, refusal, run
from thiele.cli.run_summary import print_run

MEMOS = {
    "ceded": {"on": "death", "amount": "1e6 * sum_assured", "paid": "year_end"},
    "units": {"in": ["active", "lapsed"], "amount": "sqrt(premium) * age"},
    "at_end": {"in": "dead", "at": "term", "amount": "sum_assured"},
}


def having(model, kind):
    model = deepcopy(model)
    for product in model["products"].values():
        product["cashflows"] |= {name: flow | {"kind": kind} for name, flow in MEMOS.items()}
    return model


def assert_same(ours, expected, columns, tolerance):
    for name in columns:
        size = expected[name].abs().max()
        assert ours[name].tolist() == pytest.approx(expected[name], abs=tolerance * size, nan_ok=True), name


@pytest.mark.parametrize(("seed", "copies", "tolerance"), [(8, 40, 1e-12), (9, 1, 1e-6)])
def test_it_has_its_own_columns_and_is_in_no_other(seed, copies, tolerance):
    model, policies = mixed_book([seed], 8)
    policies = pd.concat([policies] * copies, ignore_index=True)
    options = {"scenarios": "none", "measures": [*(MEASURES if copies == 1 else ()), "rollforward"]}
    without, ours = (run(each, policies, **options) for each in (model, having(model, "memo")))
    assert_same(ours.policies, without.policies, numbers(without.policies), tolerance)
    columns = numbers(without.projection).columns.drop("unpaid")  # which may be only rounding
    assert_same(ours.projection[: len(without.projection)], without.projection, columns, tolerance)

    paid = run(having(model, "benefit"), policies.assign(premium=ours.policies["premium"]), scenarios="none")
    assert_same(ours.policies, paid.policies, [f"pv_{name}" for name in MEMOS], tolerance)
    assert_same(ours.projection, paid.projection, [f"cf_{name}" for name in MEMOS], tolerance)


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_a_product_of_memos_alone(step, capsys):
    model = thiele.load(life(step, {"ceded": CLAIMS | {"kind": "memo", "amount": 800}}, q=0.5, interest=0))
    result = run(model, [{"term": 2}], measures=["std"])
    assert result.policies.loc[0, ["reserve", "std", "pv_ceded"]].tolist() == pytest.approx([0, 0, 600])
    assert not result.projection[["reserve", "net_cashflow"]].to_numpy().any()
    steps = thiele.explain(model, pd.DataFrame({"term": [2]}), 1)
    assert (steps["pv_ceded"].sum(), steps["reserve_alive"].max()) == pytest.approx((600, 0))
    print_run(result, model)
    totals, _, memos = capsys.readouterr().out.partition("Memos")
    assert "600" in memos
    assert "pv benefits" not in totals


def test_its_fault_rejects_the_policy():
    flows = {"premiums": PREMIUMS, "claims": CLAIMS, "ceded": CLAIMS | {"kind": "memo", "amount": "share"}}
    message = refusal(life("year", flows, q=0.1), {"term": [2, 2], "share": [0.5, None]})
    assert "column share: the cell is empty" in message
