"""A model with simulations, from its scenario file to its folder and its report."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import life, run
from thiele.engine.plan import plan
from thiele.runs import checkpoint, progress, threads
from thiele.runs.simulations import distribution
from thiele_kernels.runtime.operands import Cancelled, Control

COUNT = 20
INDEX = np.exp(np.random.default_rng(0).normal(0, 0.1, (COUNT, 4)).cumsum(axis=1))
POLICIES = pd.DataFrame({"term": np.arange(200) % 3 + 1, "count": np.linspace(1, 2, 200)})
PAID = (INDEX[:, POLICIES["term"]] * POLICIES["count"].to_numpy()).sum(axis=1)  # in each simulation


def paying(table):
    model = life("year", {"index": {"in": "alive", "at": "term", "amount": "equity"}}, q=0, interest=0)
    return model | {"simulations": COUNT, "tables": {"equity": table}}


@pytest.fixture
def long_file(tmp_path):
    simulation, t = np.indices(INDEX.shape).reshape(2, -1)
    rows = pd.DataFrame({"simulation": simulation + 1, "t": t, "equity": INDEX.ravel(), "other": 1.5})
    rows.to_parquet(tmp_path / "paths.parquet")
    return {"file": str(tmp_path / "paths.parquet"), "keys": ["simulation", "t"], "value": "equity"}


@pytest.mark.parametrize("across", ["t", "simulation"])
def test_wide_files(tmp_path, across):
    grid = pd.DataFrame(INDEX, pd.RangeIndex(1, COUNT + 1, name="simulation"), pd.RangeIndex(4, name="t"))
    (grid if across == "t" else grid.T).to_csv(tmp_path / "wide.csv")
    table = {"file": str(tmp_path / "wide.csv"), "across": across, "keys": ["simulation", "t"]}
    result = run(paying(table | {"interpolate": "log"}), POLICIES)
    np.testing.assert_allclose(result.simulations["reserve"], PAID, rtol=1e-13)


def test_the_option_serves_a_model_that_has_no_number_of_its_own(long_file):
    model = paying(long_file)
    del model["simulations"]
    np.testing.assert_allclose(
        run(model, POLICIES, simulations=5).simulations["reserve"], PAID[:5], rtol=1e-13
    )


def test_a_resumed_run_has_the_same_bits_and_a_report(long_file, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_CHUNK_PATHS", 1)
    whole, add = run(paying(long_file), POLICIES, by=["term"]), checkpoint.Checkpoint.add

    def interrupted(self, index, *more):
        if index == 2:
            raise KeyboardInterrupt
        add(self, index, *more)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "add", interrupted)
        run(paying(long_file), POLICIES, by=["term"], out=tmp_path / "run")
    with pytest.raises(thiele.InputError, match="simulations"):
        run(paying(long_file), POLICIES, by=["term"], out=tmp_path / "run", resume=True, simulations=5)
    run(paying(long_file), POLICIES, by=["term"], out=tmp_path / "run", resume=True)

    stored = thiele.read(tmp_path / "run")
    for name in ("simulations", "totals"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(whole, name), check_exact=True)
    assert stored.run["simulations"]["standard_error"] == pytest.approx(pd.Series(PAID).sem())
    page = thiele.report(stored).read_text(encoding="utf-8")
    assert all(words in page for words in ("Distribution of the reserve", "Convergence", "highest 30%"))


def test_percentiles_and_tail_means():
    found = distribution(np.random.default_rng(0).permutation(np.arange(1.0, 51)))
    assert found["percentiles"]["50"] == 25.5
    expected = {"70": 43, "90": 48, "95": (50 + 49 + 48 / 2) / 2.5, "99": 50}
    assert found["tail_means"] == pytest.approx(expected)


TWO_BATCHES = paying({"simulation": list(range(1, 81)), "value": [1.0] * 80}) | {
    "simulations": 80
}  # 64 and 16


def test_one_policy_shows_progress_through_its_simulations(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LINE_EVERY", 0)
    thiele.value(TWO_BATCHES, POLICIES[:1], threads=1)
    assert "0 of 1 rows (80%)" in capsys.readouterr().err


def test_a_stop_is_seen_between_the_simulations_of_one_policy():
    shares = []
    control = Control(cancelled=lambda: bool(shares), advance=shares.append)
    with patch.object(threads, "Control", lambda *_, **__: control), pytest.raises(Cancelled):
        run(TWO_BATCHES, POLICIES[:1], threads=1)
    assert shares == [0.8]
