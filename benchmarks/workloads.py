"""The models, their seeded portfolios, and the check that two answers agree."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pyarrow as pa

import loops
import thiele
from thiele.analysis.example_paths import lognormal_paths

BRIEF = ["policies", "totals"]
EXACT = 1e-10  # rounding only: 1 - (1 - q)^h loses about five digits


def value(model, book, **options):
    """Each policy's reserve, from Thiele."""
    return (
        thiele.value(model, book, **{"outputs": BRIEF, "quiet": True} | options)
        .policies["reserve"]
        .to_numpy()
    )


def assert_agree(reserves, present, tolerance):
    """`present` has a row for each cash flow, with premiums negative. The largest sets the scale."""
    assert reserves.shape == present.shape[1:]
    errors = np.abs(reserves - present.sum(0)) / np.abs(present).max(0).clip(1e-300)  # some have no payments
    assert errors.max() <= tolerance, f"policy {errors.argmax()} differs by {errors.max():.1e}"


@dataclass(frozen=True, eq=False)
class Workload:
    title: str
    model: dict
    columns: Callable
    loop: Callable
    tolerance: float = EXACT

    def book(self, policies):
        return _book(self.columns, policies)


@cache
def _book(columns, policies):
    return pa.table({"policy_id": np.arange(policies), **columns(np.random.default_rng(1), policies)})


def _example(name):
    return tomllib.loads((files("thiele_data") / "examples" / name / "model.toml").read_text("utf-8"))


def _either(random, n, usual, other, share):
    return pa.array([usual, other]).take((random.random(n) < share).astype(int))


def _term_cover(random, n):
    return {
        "sex": _either(random, n, "M", "F", 0.5),
        "smoker": _either(random, n, "no", "yes", 0.2),
        "entry_age": random.integers(20, 60, n),
        "term": random.choice([10, 15, 20], n),
        "sum_assured": random.uniform(1e8, 1e9, n).round(),
        "premium": random.uniform(1e6, 9e6, n).round(),
    }


def _term_by_month(random, n):
    columns = _term_cover(random, n)
    return columns | {"duration": random.integers(1, 12 * columns["term"]) / 12}


def _term_by_date(random, n):
    columns = _term_cover(random, n)
    return columns | {"issue_date": loops.VALUATION_DATE - random.integers(0, 365 * columns["term"])}


def _term_by_exact_age(random, n):
    columns = _term_by_date(random, n)
    return columns | {"entry_age": columns["entry_age"] + random.integers(0, 372, n) / 372}


def _kidney(random, n):
    return {
        "entry_age": random.integers(15, 56, n),
        "term": np.full(n, 20),
        "duration": random.integers(0, 20, n),
        "sum_assured": random.uniform(1e8, 1e9, n).round(),
    }


def _income(random, n):
    return {
        "state": _either(random, n, "active", "disabled", 0.05),
        "entry_age": random.uniform(25, 45, n),
        "term": np.full(n, 20),
        "duration": random.integers(0, 15 * 372, n) / 372,  # by days: Thiele would round a near month
        "premium": random.uniform(1e6, 9e6, n).round(),
        "yearly_income": random.uniform(5e7, 2e8, n).round(),
    }


def _funds(random, n):
    term, guarantee = random.choice([10, 15, 20], n), random.uniform(2e4, 5e5, n).round()
    return {
        "sex": _either(random, n, "M", "F", 0.5),
        "entry_age": random.integers(35, 60, n),
        "term": term,
        "duration": random.integers(0, 6 * term) / 12,
        "guarantee": guarantee,
        "fund_value": (guarantee * random.uniform(0.7, 1.6, n)).round(2),
    }


@cache
def _economy():
    """The example's paths, as the loop takes them: each month's growth and deflator, by simulation."""
    paths = lognormal_paths()
    equity = paths["equity"].T
    return np.ascontiguousarray(equity[1:] / equity[:-1]), np.ascontiguousarray(paths["deflator"].T)


def guarantees(folder):
    """The model file of FUNDS, with its paths beside it."""
    return thiele.example("guarantee", folder).files[0]


def _claims(random, n):
    age = random.integers(25, 50, n)
    return {
        "sex": _either(random, n, "M", "F", 0.5),
        "state": _either(random, n, "healthy", "sick", 0.05),
        "time_in_state": random.integers(0, 96, n) / 12,
        "entry_age": age,
        "term": 65 - age,
        "duration": random.integers(0, 12 * (62 - age)) / 12,
        "deferred_months": random.choice([1, 3, 6, 12], n),
        "risk": random.uniform(0.005, 0.02, n),
        "premium": random.uniform(1e6, 9e6, n).round(),
        "yearly_income": random.uniform(5e7, 2e8, n).round(),
    }


def _own(name):
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


_TERM = _example("term") | {"valuation_date": loops.VALUATION_DATE.item()}
_TERM["assumptions"]["payments_a_year"] = 12
_INCOME = _own("income")

TERM = Workload("Term, whole months", _TERM, _term_by_month, loops.term)
DATED = Workload("Term, issue dates", _TERM, _term_by_date, loops.term)
EXACT_AGES = Workload("Term, exact ages", _TERM, _term_by_exact_age, loops.term_at_exact_ages)
KIDNEY = Workload("Kidney, solved premium", _example("kidney"), _kidney, loops.kidney)
INCOME = Workload("Income, continuous", _INCOME, _income, loops.income, 1e-7)  # Thiele's default tolerance
FUNDS = Workload(
    "Guarantees, 1,000 simulations",
    _example("guarantee"),
    _funds,
    lambda book: loops.funds(book, *_economy()),
)
CLAIMS = Workload("Claims by duration", _own("claims"), _claims, loops.claims)
WORKLOADS = {"term": TERM, "dated": DATED, "exact": EXACT_AGES, "kidney": KIDNEY, "income": INCOME}
