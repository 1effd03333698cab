"""[capital], on term cover and annuities whose reserves and cash flows are geometric series."""

import hashlib
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import thiele
from analysis.pages import Page
from runs import books
from thiele.cli.run_summary import print_run

MODEL = """format = 1

[assumptions]
interest = 0.05
q = 0.02
upkeep = 100

[scenarios]
more = { q = 0.03 }
most = { q = 0.04 }
fewer = { q = 0.01 }
costs = { upkeep = "130 if product == 'annuity' else 95" }

[capital]
risks = { mortality = ["more", "most"], longevity = "fewer", expense = "costs" }
offsetting = ["expense"]
correlation = "bundled:solvency2-life"
cost_of_capital = "0.06 * 0.9 ** t"
drivers = { mortality = "pv_claims", longevity = "in_alive", expense = "cf_expenses - 150" }

[products.cover]
states = ["alive", "dead"]
step = "year"
transitions.death = { from = "alive", to = "dead", q = "q" }
cashflows.claims = { on = "death", amount = "size" }
cashflows.expenses = { kind = "expense", in = "alive", amount = "upkeep" }

[products.annuity]
like = "cover"
cashflows.claims = false
cashflows.pension = { in = "alive", amount = "size" }
"""
BOOK = pd.DataFrame(
    {
        "product": ["cover", "annuity", "cover"],
        "term": [3, 5, 4],
        "count": [2.0, 1.0, 1.5],
        "size": [50_000, 4_000, 20_000],
        "branch": ["a", "a", "b"],
    }
)
ARTICLE_136 = np.array([[1, -0.25, 0.25], [-0.25, 1, 0.25], [0.25, 0.25, 1]])
GRID = ",mortality,longevity,expense\nmortality,1,{},0\nlongevity,{},1,{}\nexpense,0,{},1\n"
ROUNDING = 1e-12


def model(**capital):
    found = tomllib.loads(MODEL)
    found["capital"] = {key: v for key, v in (found["capital"] | capital).items() if v is not None}
    return found


def value(model, book=BOOK, *out, **options):
    return thiele.value(model, book, *out, **{"quiet": True} | options)


def reserves(q=0.02, upkeep=100):
    ratio = (1 - q) / 1.05
    annuity = BOOK["count"] * (1 - ratio ** BOOK["term"]) / (1 - ratio)
    return annuity * (upkeep + BOOK["size"] * np.where(BOOK["product"] == "cover", q / 1.05, 1))


def losses(**changes):
    return np.maximum(0, reserves(**changes) - reserves())


COSTS = np.where(BOOK["product"] == "annuity", 130, 95)
CHARGES = np.array([losses(q=0.04).sum(), losses(q=0.01).sum(), (reserves(upkeep=COSTS) - reserves()).sum()])


def test_a_loss_is_each_policys_own():
    result = value(model())
    expected = [losses(), losses(q=0.03), losses(q=0.04), losses(q=0.01), losses(upkeep=COSTS)]
    assert result.policies["loss"].to_numpy() == pytest.approx(np.concatenate(expected), rel=1e-10)
    totals = result.totals.groupby("scenario", sort=False)["loss"].sum()
    assert totals.tolist() == pytest.approx([own.sum() for own in expected], rel=1e-10)


def test_the_charges_and_their_total():
    result = value(model(cost_of_capital=None, drivers=None))
    total = math.sqrt(CHARGES @ ARTICLE_136 @ CHARGES)
    assert list(result.capital) == ["t", "charge_mortality", "charge_longevity", "charge_expense", "total"]
    assert result.capital.to_numpy() == pytest.approx(np.array([[0, *CHARGES, total]]), rel=1e-10)
    assert CHARGES[2] < losses(upkeep=COSTS).sum()  # so the test sees the offsetting
    record = result.run["capital"]
    assert (record["total"], record["risk_margin"]) == (pytest.approx(total), None)
    assert [risk["scenario"] for risk in record["risks"].values()] == ["most", "fewer", "costs"]


@pytest.mark.parametrize(
    ("options", "own_interest", "rate"),
    [
        ({}, None, 0.05),
        ({"every": "month", "by": "branch"}, "interest - 0.02", 0.03),
        ({"outputs": "totals"}, 0, 0),
    ],
)
def test_the_risk_margin(options, own_interest, rate):
    t, v = np.arange(6.0), 1 / (1 + rate)
    alive = np.outer(BOOK["count"], 0.98**t)
    paying, is_cover = alive * (t < BOOK[["term"]].to_numpy()), BOOK["product"] == "cover"
    claims = 0.02 * (BOOK["size"] * is_cover).to_numpy() @ paying
    drivers = np.array(
        [
            [sum(claims[u] * v ** (u + 0.5 - k) for u in range(k, 6)) for k in range(6)],
            (alive * (t <= BOOK[["term"]].to_numpy())).sum(axis=0),
            np.maximum(0, 100 * paying.sum(axis=0) - 150),
        ]
    )
    charges = CHARGES[:, None] * drivers / drivers[:, :1]
    total = np.sqrt(np.diag(charges.T @ ARTICLE_136 @ charges))
    cost = 0.06 * 0.9**t * total * v ** (t + 1)
    result = value(model(interest=own_interest), **options)
    assert pytest.approx(np.array([t, *charges, total, cost]), rel=1e-10) == result.capital.to_numpy().T
    assert result.run["capital"]["risk_margin"] == pytest.approx(cost.sum(), rel=1e-10)
    assert result.has("projection") == ("outputs" not in options)


def test_the_formulas_read_tables_assumptions_and_the_calendar():
    other = model(interest="risk_free", cost_of_capital="rate * 0.9 ** (year - 2027)")
    other["tables"] = {"risk_free": {"t": [1, 9], "value": [0.05, 0.05], "interpolate": "forward"}}
    other["assumptions"] |= {"rate": 0.01}
    result = value(other, date="2026-12-31", set={"rate": 0.06})
    assert result.capital.to_numpy() == pytest.approx(value(model()).capital.to_numpy(), rel=ROUNDING)
    assert result.run["warnings"] == []


def test_splitting_a_policy_into_two_rows_changes_nothing():
    halves = pd.concat([BOOK.assign(count=BOOK["count"] * share) for share in (0.3, 0.7)])
    whole = value(model()).capital.to_numpy()
    assert value(model(), halves).capital.to_numpy() == pytest.approx(whole, rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_total_lies_between_0_and_the_sum_of_the_charges(seed, tmp_path):
    matrix = np.corrcoef(np.random.default_rng(seed).normal(size=(3, 3)))  # singular
    names = ["mortality", "longevity", "expense"]
    pd.DataFrame(matrix, names, names).to_csv(tmp_path / "r.csv")
    capital = value(model(correlation=str(tmp_path / "r.csv"))).capital
    assert capital["total"][0] == pytest.approx(math.sqrt(CHARGES @ matrix @ CHARGES), rel=1e-10)
    assert capital["total"].between(0, capital.filter(like="charge_").sum(axis=1) * (1 + ROUNDING)).all()


def test_a_risk_that_costs_nothing_has_no_biting_scenario_and_may_have_any_driver():
    result = value(model(), BOOK[BOOK["product"] == "annuity"].assign(count=2))
    assert result.run["capital"]["risks"]["mortality"] == {"charge": 0, "scenario": None}
    assert not result.capital["charge_mortality"].any()


def test_rejected_rows_are_in_no_charge():
    spoilt = pd.concat([BOOK.assign(size=None).head(1), BOOK])
    assert value(model(), spoilt, on_error="skip").capital.equals(value(model()).capital)


def test_without_a_scenario_that_a_risk_needs_there_is_no_capital(tmp_path, capsys):
    value(model(), BOOK, tmp_path)
    result = value(model(), BOOK, tmp_path, scenarios="more,most,costs", overwrite=True, quiet=False)
    assert "there is no capital, as --scenarios leaves out fewer" in capsys.readouterr().err
    assert "capital" not in result.run and not (tmp_path / "capital.parquet").exists()
    with pytest.raises(thiele.InputError, match="value every scenario"):
        result.arrow("capital")


def test_threads_and_a_resumed_run_give_the_same_bytes(tmp_path):
    parts = [books.book(40, first).to_pandas().rename(columns={"sum_assured": "size"}) for first in range(4)]
    (folder := tmp_path / "book").mkdir()
    for number, part in enumerate(parts):
        part.assign(product=["cover", "annuity"] * 20).to_parquet(folder / f"{number}.parquet")
    loaded, options = thiele.load(model()), {"outputs": "totals", "by": "branch"}
    whole = books.contents(value(loaded, folder, tmp_path / "one", threads=1, **options).folder)
    assert "capital.parquet" in whole
    assert books.contents(value(loaded, folder, tmp_path / "three", threads=3, **options).folder) == whole

    def stop():
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("thiele.runs.run.Run._tables", lambda *_: stop())
        value(loaded, folder, tmp_path / "cut", **options)
    assert books.contents(value(loaded, folder, tmp_path / "cut", resume=True, **options).folder) == whole


def test_a_grid_is_read_as_people_save_it(tmp_path):
    expected = value(model()).capital
    text = "Our matrix\n\n;Expense;Other;Longevity;Mortality\n"
    text += "mortality;25%;0;-0,25;1\nother;0;1;0;0\n"
    text += "longevity;0,25;0;1;-0,25\nexpense;1;0;0,25;0,25\n\nSource: us\n"
    (tmp_path / "basis").mkdir()
    (tmp_path / "basis/r.csv").write_text(text, encoding="utf-8-sig")
    (tmp_path / "basis/all.toml").write_text(MODEL.replace("bundled:solvency2-life", "r.csv"))
    (tmp_path / "model.toml").write_text('format = 1\ninclude = ["basis/all.toml"]')
    result = value(tmp_path / "model.toml")
    assert result.capital.equals(expected)
    digest = hashlib.sha256((tmp_path / "basis/r.csv").read_bytes()).hexdigest()
    assert digest in [item["sha256"] for item in result.run["inputs"]]

    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as workbook:
        workbook.add_worksheet("market").write_row(0, 0, ["a", "b"])
        sheet, names = workbook.add_worksheet("life"), ["mortality", "longevity", "expense"]
        sheet.write_row(2, 2, names)
        for k, name in enumerate(names):
            sheet.write_row(3 + k, 1, [name, *ARTICLE_136[k]])
    assert value(model(correlation={"file": str(tmp_path / "r.xlsx"), "sheet": "life"})).capital.equals(
        expected
    )


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (GRID.format(0.5, 0.4, 0, 0), "not symmetric: 'mortality' with 'longevity' is 0.5"),
        (GRID.format(0.9, 0.9, 0.9, 0.9), "negative eigenvalue"),
        (GRID.format("", 0.5, 0, 0), "'mortality' with 'longevity' is empty"),
        (GRID.format(25, 25, 0, 0), "is '25'.\nGive a number from -1 to 1"),
        (GRID.format(0, 0, 0, 0).replace(",1\n", ",0.9\n"), "'expense' with itself is 0.9"),
        (GRID.format(0, 0, 0, 0).replace("\nexpense", "\nlongevity"), "row 4.*'longevity' comes twice"),
        (GRID.format(0, 0, 0, 0).replace("\nexpense", "\ncosts"), "'costs' has a row but no column"),
        (GRID.format(0, 0, 0, 0).partition("\nexpense")[0], "'expense' has a column but no row"),
        (
            GRID.format(0, 0, 0, 0).replace("expense", "expenses"),
            "no risk 'expense'.\nDid you mean 'expenses'",
        ),
        ("", "the file is empty"),
    ],
)
def test_a_grid_that_is_no_correlation_is_refused(grid, message, tmp_path):
    (tmp_path / "r.csv").write_text(grid)
    with pytest.raises(thiele.InputError, match=message):
        thiele.load(model(correlation=str(tmp_path / "r.csv")))


DRIVERS = tomllib.loads(MODEL)["capital"]["drivers"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"risks": {"mortality": "mroe"}},
            "risks.mortality: there is no scenario 'mroe'.\nDid you mean 'more'",
        ),
        ({"risks": {}}, "there is no risk"),
        ({"risks": {"mortality": []}}, "a name or a list of names"),
        ({"offsetting": ["expenses"]}, "there is no risk 'expenses'.\nDid you mean 'expense'"),
        ({"correlation": None}, "several risks, but no correlation"),
        ({"correlation": "bundled:solvency"}, "Did you mean 'solvency2-life'"),
        ({"correlation": "absent.csv"}, "no such file"),
        ({"drivers": {"mortality": "reserve"}}, "the risk 'longevity' has no driver"),
        ({"drivers": DRIVERS | {"lapse": "reserve"}}, "there is no risk 'lapse'"),
        ({"drivers": DRIVERS | {"expense": "pv_expense"}}, "drivers.expense.*\nDid you mean 'pv_expenses'"),
        ({"drivers": DRIVERS | {"expense": "count"}}, "varies by policy"),
        ({"drivers": DRIVERS | {"expense": "in_dead"}}, "the driver of 'expense' is 0 at t = 0"),
        ({"drivers": DRIVERS | {"expense": "1 / cf_claims"}}, "has no value at t = 4"),
        ({"cost_of_capital": "0.06 + duration"}, "varies by policy"),
        ({"cost_of_capital": "reserve"}, "cost_of_capital: 'reserve' is no assumption"),
        ({"interest": -1}, "must be above -1"),
    ],
)
def test_a_mistake_gets_its_cause(changes, message):
    with pytest.raises(thiele.InputError, match=message):
        value(model(**changes))


def test_a_check_finds_a_driver_of_zero():
    thiele.check(model(), BOOK)
    with pytest.raises(thiele.InputError, match="the driver of 'expense' is 0 at t = 0"):
        thiele.check(model(drivers=DRIVERS | {"expense": "in_dead"}), BOOK)


@pytest.mark.parametrize("interest", ["size / 1e6", "0.05 if product == 'cover' else 0.04", None])
def test_the_risk_margin_needs_one_curve(interest):
    varying = model()
    del varying["assumptions"]["interest"]
    (varying if interest else varying["products"]["cover"]).setdefault("assumptions", {})["interest"] = (
        interest or 0
    )
    with pytest.raises(thiele.InputError, match=r"Give \[capital\] an interest of its own"):
        thiele.check(varying)


def test_with_simulations_a_loss_is_that_of_the_mean_and_the_margin_needs_its_own_interest():
    simulated = model() | {"simulations": 2}
    simulated["assumptions"]["interest"] = "0.05 + 1e-18 * simulation"
    simulated["scenarios"]["costs"] = {"upkeep": "130 if simulation == 1 else 90"}
    with pytest.raises(thiele.InputError, match="an interest of its own"):
        value(simulated)
    simulated["capital"] |= {"interest": "simulation / 100", "offsetting": []}
    with pytest.raises(thiele.InputError, match="varies by policy or simulation"):
        value(simulated)
    simulated["capital"]["interest"] = 0.05
    assert value(simulated).capital["charge_expense"][0] == pytest.approx(losses(upkeep=110).sum(), rel=1e-10)


def test_the_summary_and_the_report_show_each_risk(tmp_path, capsys):
    loaded = thiele.load(model())
    result = value(loaded, BOOK, tmp_path)
    total = math.sqrt(CHARGES @ ARTICLE_136 @ CHARGES)
    amounts = [*CHARGES, total - CHARGES.sum(), total]
    page = Page(thiele.report(tmp_path).read_text())
    assert page.column("Charge", "Risk") == pytest.approx(amounts, abs=0.01)
    assert [row["Biting scenario"] for row in page.table("Risk")] == ["most", "fewer", "costs", "", ""]
    assert sum(page.column("Discounted cost")) == pytest.approx(
        result.run["capital"]["risk_margin"], abs=0.01
    )
    print_run(result, loaded)
    printed = " ".join(capsys.readouterr().out.split())
    assert f"mortality most {amounts[0]:,.2f}" in printed
    assert f"diversification {amounts[3]:,.2f}" in printed
    assert f"Risk margin: {result.run['capital']['risk_margin']:,.2f}" in printed
