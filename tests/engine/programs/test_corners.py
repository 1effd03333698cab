"""The edges of the contract: degenerate products, several lives and the limits."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from engine.covers import ANNUITY, CLAIMS, MATURITY, MEASURES, PREMIUMS, arrow, chain, life, one, run, values

pytestmark = pytest.mark.parametrize("step", ["year", "month", "continuous"])
V = 1 / 1.05
EVERYTHING = {"measures": MEASURES, "outputs": ["policies", "totals", "projection", "paths"]}


def close(expected, step):
    return pytest.approx(expected, rel=1e-7 if step == "continuous" else 1e-11, abs=1e-14)


def test_no_transitions(step):
    result = run(
        chain(step, ["alive"], {}, {"premiums": PREMIUMS, "maturity": MATURITY}), [{"term": 3}], **EVERYTHING
    )
    assert list(result.policies.loc[0, ["premium", "std"]]) == close([V**3 / (1 + V + V**2), 0], step)
    assert list(result.projection["in_alive"]) == [1] * 4


def test_no_cash_flows(step):
    result = run(life(step, {}, q=0.5), [{"term": 2}], **EVERYTHING)
    assert list(result.policies.loc[0, ["premium", "reserve", "std", "reserve_net"]]) == [0] * 4
    assert list(result.projection["in_alive"]) == close([1, 0.5, 0.25], step)


def test_at_and_past_the_term(step):
    flows = {"maturity": MATURITY, "claims": CLAIMS, "due": ANNUITY, "late": ANNUITY | {"paid": "arrears"}}
    policies = {"term": 10, "duration": [9.99995, 10, 10.00005, 10.001, 10], "count": [1, 1, 1, 1, 0]}
    result = run(life(step, flows, q=0.1), policies, **EVERYTHING)
    assert list(result.policies["reserve"]) == [1, 1, 1, 0, 0]
    assert result.run["rows"]["expired"] == 1
    assert result.projection[["t", "reserve", "in_alive", "cf_maturity"]].to_numpy().tolist() == [
        [0, 3, 3, 3]
    ]


def test_a_widow_needs_no_second_age(step):
    transitions = {
        "bereavement": arrow("both", "widow", q="0.001 * age_2"),
        "death": arrow("widow", "dead", q="0.1 + 0 * age"),
    }
    flows = {"joint": ANNUITY | {"in": "both", "amount": "age_2"}, "pension": ANNUITY | {"in": "widow"}}
    model = chain(step, ["both", "widow", "dead"], transitions, flows)
    for second in ({"entry_age_2": math.nan}, {}):
        result = run(model, [{"entry_age": 60, "term": 2, "state": "widow"} | second], **EVERYTHING)
        assert result.policies["reserve"][0] == close(1 + 0.9 * V, step)


def test_three_lives(step):
    tables = {"mortality": {"age": [0, 35, 55], "value": [0.01, 0.02, 0.03], "extend": True}}
    q = "1 - (1 - mortality) * (1 - mortality(age=age_2)) * (1 - mortality(age=age_3))"
    row = one(
        life(step, {"maturity": MATURITY}, q=q, tables=tables), entry_age=30, entry_age_2=52, entry_age_3=70
    )
    assert row["reserve"] == close(V**10 * 0.99**5 * 0.98**8 * 0.97**17, step)


@pytest.mark.parametrize("decrements", ["dependent", "independent"])
def test_a_closing_rate_beside_a_lapse(step, decrements):
    transitions = {"lapse": arrow("alive", "gone", q=0.2), "death": arrow("alive", "dead", q=1)}
    flows = {"claims": CLAIMS, "surrenders": {"on": "lapse", "amount": 1}}
    row = one(chain(step, ["alive", "gone", "dead"], transitions, flows, 0, decrements=decrements))
    assert list(row[["pv_claims", "pv_surrenders"]]) == close([1, 0], step)


def test_the_longest_term_issued_furthest_ahead(step):
    result = run(life(step, {"annuity": ANNUITY}, q=0.01), [{"entry_age": 0, "term": 150, "duration": -150}])
    annuity = (1 - (0.99 * V) ** 150) / (1 - 0.99 * V)
    assert result.policies["reserve"][0] == close(V**150 * annuity, step)
    assert list(result.projection["in_alive"]) == close([0] * 150 + list(0.99 ** np.arange(151)), step)


def test_sixty_assumptions_that_each_mention_the_next_twice(step):
    assumptions = {f"a{k}": f"(a{k + 1} + a{k + 1}) / 2" for k in range(60)} | {"a60": "floor(age) / 1000"}
    model = life(step, {"maturity": MATURITY}, q="a0(age=age + 10)", assumptions=assumptions)
    assert one(model, term=2)["reserve"] == close(V**2 * 0.95 * 0.949, step)


def test_the_deepest_formula_and_a_long_chain_of_assumptions(step):
    assumptions = {f"a{k}": f"a{k + 1} + 1" for k in range(600)} | {"a600": "abs(" * 190 + "age" + ")" * 190}
    model = life(step, {"maturity": MATURITY | {"amount": "a0"}}, q=0, interest=0, assumptions=assumptions)
    assert one(model)["reserve"] == close(650, step)


def test_the_largest_diagram(step):
    """100 states in a ring, each with 10 ways on, and 200 cash flows."""
    states = [f"s{i}" for i in range(100)]
    moves, transitions = np.zeros((100, 100)), {}
    for i in range(100):
        for k in range(1, 11):
            moves[i, (i + k) % 100] = rate = 0.001 * k + 0.0001 * i
            transitions[f"m{i}_{k}"] = arrow(states[i], states[(i + k) % 100], q=rate)
    flows = {f"end{i}": {"in": states[i], "at": "term", "amount": 1} for i in range(100)}
    flows |= {f"due{i}": {"in": states[i], "amount": 1} for i in range(100)}
    leaving = moves.sum(axis=1)
    shares = moves / leaving[:, None] - np.eye(100)
    if step == "continuous":
        year = expm(-np.log1p(-leaving)[:, None] * shares)
    else:
        m = 12 if step == "month" else 1
        year = np.linalg.matrix_power(np.eye(100) + (1 - (1 - leaving) ** (1 / m))[:, None] * shares, m)
    model = chain(step, states, transitions, flows, 0, decrements="dependent")
    row = values(model, [{"term": 2, "state": "s95"}]).iloc[0]
    within = 1e-7 if step == "continuous" else 1e-13
    assert [row[f"pv_end{i}"] for i in range(100)] == pytest.approx(list((year @ year)[95]), abs=within)


def test_a_duration_and_a_term_that_are_constants_leave_a_short_first_step(step):
    model = life(step, {"claims": CLAIMS}, q=0.19, interest=0, assumptions={"term": 1})
    found = values(model | {"columns": {"duration": 0.45}}, {"entry_age": [40]})
    assert found["reserve"][0] == pytest.approx(1 - 0.81**0.55, rel=1e-7)  # a continuous product's
