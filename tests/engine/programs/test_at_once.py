"""A scenario's `at_once`."""

import numpy as np
import pytest

from engine.covers import MATURITY, arrow, chain, refusal, run, values
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies


def cover(step="year", **shares):
    transitions = {"lapse": arrow("alive", "gone", q=0), "death": arrow("alive", "gone", q=0)}
    flows = {"maturity": MATURITY | {"amount": 100}, "surrenders": {"on": "lapse", "amount": 30, "start": 2}}
    model = chain(step, ["alive", "gone"], transitions, flows, interest=0, decrements="independent")
    return model | {"scenarios": {"mass": {"at_once": shares}}}


@pytest.mark.parametrize("step", ["year", "month", "continuous"])
def test_the_share_moves_today_and_is_paid_within_the_window(step):
    rng = np.random.default_rng(0)
    duration = rng.uniform(-1, 5, 2000)
    duration[::2] = np.round(duration[::2])
    share = rng.uniform(0, 1, 2000)
    found = values(cover(step, lapse="share"), {"duration": duration, "term": 5, "share": share})
    moved = share * ((duration >= 0) & (duration < 5))
    expected = 100 * (1 - moved) + 30 * moved * (duration >= 2)
    assert found.query("scenario == 'mass'")["reserve"].tolist() == pytest.approx(expected, abs=1e-9)


def test_the_first_row_is_the_position_after_the_move():
    projection = run(cover(lapse=0.4, death=0.1), {"duration": [3], "term": 5}).projection
    first = projection.query("scenario == 'mass'").iloc[0]
    assert first[["in_alive", "cf_surrenders", "reserve"]].tolist() == pytest.approx([0.5, 12, 62])


def test_against_the_plain_calculation():
    model = random_model(0, "quarter", features=["at_once"])
    policies = random_policies(model, 0, 3)
    assert value_differences(model, policies) == []
    assert projection_differences(model, policies, "year", "mass", ["rollforward"]) == []


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ({"laps": 0.4}, "Did you mean"),
        ({"lapse": 40}, "at_once.lapse"),
        ({"lapse": 0.6, "death": 0.6}, "1.2"),
        ({"lapse": "t / 9"}, "cannot depend on a running value"),
    ],
)
def test_refusals(shares, words):
    assert words in refusal(cover(**shares), {"duration": [3], "term": 5})
