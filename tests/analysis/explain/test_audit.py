"""`explain` says all that a policy's result rests on."""

import hashlib
from pathlib import Path

import pytest

import thiele
from thiele.cli.one_policy import print_steps

FILES = {
    "model.toml": """
format = 1
include = ["basis.toml"]
valuation_date = 2026-12-31
date_format = "%d/%m/%Y"
columns = { birth_date = "born", term = "term / 12", income = "12 * monthly" }
pricing.interest = "guarantee"
scenarios.up.dying = "2 * dying if age < 99 else 1"
scenarios.fixed.dying = 0.5

[products.cover]
states = ["alive", "dead"]
step = "year"
transitions.death = { from = "alive", to = "dead", q = "dying" }
cashflows.premiums = { kind = "premium", in = "alive", amount = "premium" }
cashflows.claims = { on = "death", amount = "sum_assured" }

[products.pension]
like = "cover"
cashflows.claims = { in = "alive", amount = "income" }
""",
    "basis.toml": 'tables.rates = "rates.csv"\nassumptions = { interest = 0.25, dying = "rates" }\n',
    "rates.csv": "sex,age,q\nF,0,0.1\nF,100,1\n",
    "book.csv": "policy_id,product,sex,born,issue_date,term,sum_assured,monthly,guarantee,premium\n"
    "A,cover,f,03/02/1980,01/01/2026,24,1000,,0,\nB,cover,F,03/02/1980,01/01/2026,24,1000,,0,70\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_bytes(text.encode())


def explain(policy, **options):
    return thiele.explain("model.toml", "book.csv", policy, **options)


def test_a_scenario_keeps_the_premium_and_changes_the_steps():
    steps = explain("A", scenario="UP")
    facts = steps.attrs["facts"]
    assert (facts["scenario"], facts["valuation date"]) == ("up", "2026-12-31")
    assert (facts["premium (solved)"], facts["reserve"]) == pytest.approx((100, 0.2 * 1000 / 1.25 - 100))
    assert (steps["rate_death"][0], steps["pv_claims"].sum()) == pytest.approx((0.2, 160))
    with pytest.raises(thiele.InputError, match="Did you mean 'fixed'"):
        explain("A", scenario="fixd")


def test_each_column_that_is_used_and_no_other():
    solved, given = (explain(policy).attrs["facts"] for policy in "AB")
    used = {"sex": "f", "born": "1980-02-03", "issue_date": "2026-01-01", "term (column)": 24, "guarantee": 0}
    assert (used | {"term": 2, "sum_assured": 1000}).items() <= solved.items()
    assert given["premium"] == 70
    assert not {"monthly", "guarantee", "premium (column)"} & given.keys()


def test_each_formula_that_is_used_and_no_other():
    assert dict(explain("B", scenario="fixed").attrs["formulas"]) == {
        "columns.term": "term / 12",
        "scenarios.fixed.dying": "0.5",
        "assumptions.interest in basis.toml": "0.25",
        "products.cover.transitions.death.q": "dying",
        "products.cover.cashflows.premiums.amount": "premium",
        "products.cover.cashflows.premiums.frequency": "1",
        "products.cover.cashflows.claims.amount": "sum_assured",
    }
    solved = dict(explain("A", scenario="up").attrs["formulas"])
    assert {"pricing.interest", "columns.birth_date", "assumptions.dying in basis.toml"} <= solved.keys()


def test_the_terminal_and_the_page_have_the_formulas_and_the_digests(capsys):
    print_steps(explain("A", scenario="up", out="A.html"), None)
    digests = [hashlib.sha256(text.encode()).hexdigest() for text in FILES.values()]
    for shown, less in ((capsys.readouterr().out, "<"), (Path("A.html").read_text("utf-8"), "&lt;")):
        for words in (*digests, "2026-12-31", "1980-02-03", "scenarios.up.dying", f"if age {less} 99"):
            assert words in shown
