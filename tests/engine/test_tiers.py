"""The interpreter and native code give the same bits, on books that are large enough to take every path.

To cover a new feature, add an entry to CASES. Each program costs up to a few seconds to compile.
"""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import thiele
from engine.covers import CLAIMS, PREMIUMS, life, refusal, run
from kernels.targets import ARM, assembly
from reference import random_model, random_policies
from thiele.engine import load_kernels
from thiele_kernels.native import tiering, translation
from thiele_kernels.runtime import launch

ROWS = 3000


def awkward(model, policies):
    """Exact ages, durations of any day, future business and expired policies. Some premiums are missing."""
    return policies


def dated(model, policies):
    model["age_basis"] = "exact"
    issue = pd.Timestamp("2027-01-01") - pd.to_timedelta((policies.pop("duration") * 365).round(), unit="D")
    birth = issue - pd.to_timedelta((policies.pop("entry_age").clip(upper=60) * 365).round(), unit="D")
    return policies.assign(issue_date=issue, birth_date=birth, premium=900.0)


def alike(model, policies):
    """These are merged, and their ages are whole."""
    few = policies[:40].sample(len(policies), replace=True, random_state=0)
    ages = few[["entry_age", "entry_age_2"]].round()
    return few.assign(**ages, sum_assured=np.linspace(1e4, 1e6, len(few)))


@dataclass
class Case:
    model: dict
    book: Callable  # from the model and random policies, to those that are valued
    options: dict = field(default_factory=dict)


CASES = {
    "monthly": Case(random_model(0, "month"), awkward, {"measures": ["std"], "by": ["sex"]}),
    "dated": Case(random_model(1, "quarter"), dated, {"scenarios": "all", "every": "quarter"}),
    "merged": Case(random_model(2, "year"), alike),
    "savings": Case(random_model(4, "year", features=["accounts", "reserve"]), awkward),
    "clocks": Case(random_model(16, "year", features=["clocks"]), awkward),
    "continuous": Case(random_model(3, "continuous"), awkward),
}


@pytest.fixture
def interpreted(monkeypatch):
    """The programs that have been interpreted although they should have been native."""
    missed, earned = [], tiering.NativeCode.earned

    def watched(code, program):
        function = earned(code, program)
        missed.extend([program] * (function is None))
        return function

    monkeypatch.setattr(tiering.NativeCode, "earned", watched)
    return missed


def assert_same(ours, expected):
    for output in ("policies", "totals", "projection"):
        pd.testing.assert_frame_equal(getattr(ours, output), getattr(expected, output), check_exact=True)


@pytest.mark.parametrize("name", CASES)
def test_both_tiers_give_the_same_bits(name, interpreted, monkeypatch):
    case = CASES[name]
    written = dict(case.model)
    policies = case.book(written, pd.DataFrame(random_policies(written, 0, ROWS)))
    model, results = thiele.load(written), []
    monkeypatch.setattr(launch, "BUDGET", launch.BUDGET // 100)  # as many calls as a book of 300,000 takes
    for setting, threads in [("never", 1), ("always", 2)]:
        monkeypatch.setenv("THIELE_NATIVE", setting)
        results.append(run(model, policies, threads=threads, **{"scenarios": "none"} | case.options))
    assert not interpreted
    assert_same(*results)


COVER = life("month", {"premiums": PREMIUMS, "claims": CLAIMS}, q="0.001 * 1.1 ** (age - 30)")
POLICIES = {
    "entry_age": np.linspace(30, 50, 500),
    "term": 10,
    "duration": np.linspace(0, 9, 500),
    "premium": 0.01,
}


def test_a_worker_runs_native_code(monkeypatch):
    def native_programs():
        return sum(type(one) is tiering.NativeCode and bool(one.function) for one in gc.get_objects())

    monkeypatch.setenv("THIELE_NATIVE", "never")
    expected = run(COVER, POLICIES)
    monkeypatch.setenv("THIELE_NATIVE", "always")
    load_kernels()
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **where) as cluster, Client(cluster, set_as_default=False) as client:
        assert_same(run(COVER, POLICIES, cluster=client), expected)
        (programs,) = client.run(native_programs).values()
    assert programs


@pytest.mark.parametrize("step", ["month", "continuous"])
def test_a_products_programs_compile_for_arm(step, monkeypatch):
    programs = {}
    monkeypatch.setenv("THIELE_NATIVE", "always")
    monkeypatch.setattr(
        tiering.NativeCode, "earned", lambda _, program: programs.update({program.digest: program})
    )
    run(
        COVER | {"products": {"cover": COVER["products"]["cover"] | {"step": step}}},
        POLICIES,
        outputs=["totals"],
    )
    longest = max(programs.values(), key=lambda program: program.length)
    assert "fmla" in assembly(translation.source(longest, ARM), ARM)


def test_the_user_is_told_once_of_programs_that_stay_interpreted(monkeypatch, capsys):
    monkeypatch.setenv("THIELE_NATIVE", "never")
    expected = run(COVER, POLICIES)
    monkeypatch.setenv("THIELE_NATIVE", "always")
    monkeypatch.setattr(tiering, "native_code", tiering.NativeCode)
    monkeypatch.setattr(tiering, "cached", lambda name: None)
    monkeypatch.setattr(tiering, "MOST_INSTRUCTIONS", 0)
    assert_same(thiele.value(COVER, pd.DataFrame(POLICIES)), expected)
    assert capsys.readouterr().err.count("Note: a program is interpreted") == 1


def test_a_mistyped_setting_is_refused(monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", "yes")
    message = refusal(COVER, POLICIES)
    assert all(part in message for part in ("THIELE_NATIVE", "'yes'", "always or never"))
    with pytest.raises(thiele.InputError, match="THIELE_NATIVE"):
        thiele.explain(COVER, pd.DataFrame(POLICIES), 1)
