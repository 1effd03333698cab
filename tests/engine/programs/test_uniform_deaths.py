"""Under "udd", deaths are uniform over the year of age, whatever the step and the entry age."""

import numpy as np
import pytest

from engine.covers import CLAIMS, arrow, chain, life, one, values
from engine.oracle import projection_differences, value_differences

Q = "0.2 if age < 31 else 0.4"


@pytest.mark.parametrize("step", ["half", "quarter", "month", "continuous"])
def test_a_year_from_between_birthdays(step):
    model = life(step, {"claims": CLAIMS}, q=Q, interest=0, fractional="udd")
    assert one(model, entry_age=30.5, term=1)["reserve"] == pytest.approx(1 - 0.8 / 0.9 * 0.8, rel=1e-7)


def test_the_steps_of_a_year_of_age_take_exactly_its_q():
    model = life("quarter", {"claims": CLAIMS}, q="0.3 * (floor(age) == 31)", interest=0, fractional="udd")
    reserves = values(model, {"entry_age": np.linspace(30, 31, 400), "term": 3})["reserve"]
    assert reserves.to_numpy() == pytest.approx(0.3, rel=1e-13)


@pytest.mark.parametrize("step", ["quarter", "continuous"])
def test_a_dependent_q_of_1_is_spread_over_its_own_year(step):
    arrows = {"death": arrow("alive", "dead", q=Q), "lapse": arrow("alive", "gone", q=1)}
    flows = {"refund": {"on": "lapse", "amount": 1, "until": 0.75}}
    model = chain(step, ["alive", "gone", "dead"], arrows, flows, 0, decrements="dependent", fractional="udd")
    assert one(model, entry_age=30.5, term=1)["reserve"] == pytest.approx(0.75, rel=1e-7)


@pytest.mark.parametrize("decrements", ["dependent", "sequential", "independent"])
def test_part_steps_and_a_second_life(decrements):
    arrows = {
        "death": arrow("alive", "dead", q="0.004 * floor(age_2)"),
        "lapse": arrow("alive", "gone", q="0.3 / policy_year"),
    }
    states = ["alive", "gone", "dead"]
    model = chain("quarter", states, arrows, {"claims": CLAIMS}, decrements=decrements, fractional="udd")
    policies = [
        {"policy_id": k, "entry_age": 40, "entry_age_2": age, "term": 3, "duration": duration}
        for k, (age, duration) in enumerate([(30.3, 0.1), (50.75, 1.6), (41.99, -0.4)])
    ]
    assert value_differences(model, policies, measures=["std"]) == []
    assert projection_differences(model, policies, "month") == []
