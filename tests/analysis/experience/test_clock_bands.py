"""Experience by time in the state."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import STREAM, life, one

COLUMNS = ["policy_id", "from", "to", "start_age", "end_age", "time_in_state"]


def by_band(rows, edges="0.5,2"):
    table = thiele.experience(pd.DataFrame(rows, columns=COLUMNS), band=100, time_in_state=edges)
    return table[["time_in_state", "exposure", "transitions"]].round(9).to_numpy().tolist()


def test_spells_are_cut_at_the_edges():
    rows = [
        ("ends on an edge", "sick", "well", 40, 40.5, None),
        ("seen late", "sick", "well", 50, 51.5, 1.25),
        ("in two rows", "sick", "well", 30.25, 31, None),
        ("in two rows", "sick", None, 30, 30.25, None),
    ]
    assert by_band(rows) == [[0, 1, 1], [0.5, 1.25, 1], [2, 0.75, 1]]


def test_a_band_in_which_nobody_was_seen_has_a_row():
    rows = [("a", "sick", "well", 40, 40.25, None), ("b", "sick", "well", 40, 41, 3)]
    assert by_band(rows) == [[0, 0.25, 1], [0.5, 0, 0], [2, 1, 1]]


@pytest.mark.parametrize(
    ("later", "edges", "words"),
    [((42, 43, None), "1", "gap in its history"), ((42, 43, -1), "1", "outside 0 to 150")]
    + [((41, 43, None), edges, "rising times") for edges in ("2,1", "soon", "-1", "", [], [[1]])],
)
def test_bad_input(later, edges, words):
    with pytest.raises(thiele.InputError, match=words):
        by_band([("a", "sick", None, 40, 41, None), ("a", "sick", "well", *later)], edges)


def test_the_rates_find_the_truth_and_serve_as_a_table(tmp_path):
    rng, lives = np.random.default_rng(0), 40_000
    early = rng.exponential(1 / 2, lives)
    years = np.where(early < 1, early, 1 + rng.exponential(1 / 0.3, lives))
    history = pd.DataFrame(
        {"policy_id": range(lives), "from": "sick", "start_age": rng.uniform(40, 50, lives)}
    )
    history = history.assign(
        end_age=history["start_age"] + years.clip(max=5), to=np.where(years < 5, "well", "")
    )
    table = thiele.experience(history, tmp_path / "rates.csv", band=100, time_in_state=[1])
    assert (table["lower"] < [2, 0.3]).all() and (table["upper"] > [2, 0.3]).all()

    rates = {"file": str(tmp_path / "rates.csv"), "where": {"from": "sick", "to": "well"}, "extend": True}
    model = life(
        "continuous", {"pay": STREAM}, mu="rates", tables={"rates": rates}, interest=0, clocks=["alive"]
    )
    first, later = table["mu"]
    expected = -np.expm1(-first) / first - np.exp(-first) * np.expm1(-2 * later) / later
    assert one(model, term=3)["reserve"] == pytest.approx(expected, rel=1e-5)
