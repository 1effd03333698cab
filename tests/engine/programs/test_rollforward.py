"""`--with rollforward`: each column against its definition, and the identity that joins the rows."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.books import mixed_book, numbers
from engine.covers import CLAIMS, life, refusal, run
from engine.oracle import projection_differences
from reference import random_model, random_policies
from thiele.cli.run_summary import print_run

ROLLED = {"measures": ["rollforward"]}
EVERY = ["year", "quarter", "month"]


def assert_closes(rows, keys=("scenario", "product")):
    """After its last row a group holds nothing."""
    for _, own in rows.groupby(list(keys), observed=True):
        held = own["reserve"] + own["unpaid"]
        closing = held + own["reserve_issued"] + own["net_cashflow"] + own["interest"]
        size = np.abs(own.filter(regex="^(cf_|reserve)").to_numpy()).max()
        assert closing.tolist() == pytest.approx([*held[1:], 0], abs=1e-12 * size)
        assert own["unpaid"].iloc[0] == 0


def test_a_claim_that_is_paid_after_the_term():
    model = life("quarter", {"claims": CLAIMS | {"paid": "year_end"}}, q=0.19, interest=0.21)
    rows = run(model, [{"term": 0.5, "duration": -0.25}], **ROLLED).projection
    assert rows["reserve_issued"].tolist() == pytest.approx([0.1 / 1.21, 0])
    unpaid = 0.1 / 1.21**0.25
    assert rows["unpaid"].tolist() == pytest.approx([0, unpaid])
    assert rows["interest"].tolist() == pytest.approx([unpaid - 0.1 / 1.21, 0.1 - unpaid])


@pytest.mark.parametrize("seed", range(30, 35))
def test_against_the_plain_calculation(seed):
    model = random_model(seed)
    policies = random_policies(model, seed, 2 if seed % 5 == 4 else 6)
    assert projection_differences(model, policies, EVERY[seed % 3], **ROLLED) == []


@pytest.mark.parametrize("seed", [6, 9])
def test_it_closes_with_dates_groups_and_each_policys_own_interest(seed):
    model, policies = mixed_book([seed], 300, interest="curve + spread", continuous_rows=40)
    days = pd.to_timedelta((policies.pop("duration") * 365.25).round(), "D")
    policies["issue_date"] = pd.Timestamp("2027-01-01") - days
    policies["spread"], policies["fund"] = policies.index % 7 / 100, policies.index % 3
    rows = run(model, policies, date="2026-12-31", by=["fund"], every="quarter", **ROLLED).projection
    assert rows["reserve_issued"].any()
    assert_closes(rows, ["scenario", "fund"])


@pytest.mark.parametrize("seed", [7, 14])
def test_no_interest_is_exactly_0(seed):
    model, policies = mixed_book([seed], 20, interest="rate")
    rows = run(model, policies.assign(rate=0.0), scenarios="none", every="month", **ROLLED).projection
    assert not rows["interest"].any()
    assert_closes(rows)


def test_merged_policies_add_up():
    model, few = mixed_book([8], 12)
    many = pd.concat([few] * 50, ignore_index=True)
    merged, apart = (numbers(run(model, p, scenarios="none", **ROLLED).projection) for p in (many, few))
    for name in ("unpaid", "reserve_issued", "interest"):
        assert merged[name].tolist() == pytest.approx(
            50 * apart[name], abs=1e-12 * merged["reserve"].abs().max()
        )


def test_the_summary_and_the_report_show_it(tmp_path, capsys):
    model = thiele.load(life("year", {"claims": CLAIMS | {"amount": 11_000}}, q=0.5, interest=0.1))
    result = run(model, [{"term": 1}], out=tmp_path / "run", every="quarter", **ROLLED)
    print_run(result, model)
    assert "500" in capsys.readouterr().out.partition("Roll-forward")[2]
    thiele.report(result.folder, out=tmp_path / "report.html")
    assert ">500" in (tmp_path / "report.html").read_text("utf-8").partition("Roll-forward")[2]


def test_it_needs_the_projection():
    model = life("year", {"claims": CLAIMS}, q=0.1)
    assert "Add projection" in refusal(model, [{"term": 1}], outputs=["totals"], **ROLLED)
