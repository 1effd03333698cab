"""Time in a state, in continuous products."""

import math

import pandas as pd
import pytest
from scipy.integrate import quad

import thiele
from engine.covers import STREAM, arrow, chain, life, one, refusal, run, values
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

DELTA = math.log(1.05)
POLICY = {"entry_age": 40, "term": 4}


def sickness(recovery, amount=1, onset=0.3, target="alive", **options):
    transitions = {"onset": arrow("alive", "sick", mu=onset), "end": arrow("sick", target, mu=recovery)}
    flows = {"benefit": STREAM | {"in": "sick", "amount": amount}}
    return chain("continuous", ["alive", "sick", "dead"], transitions, flows, clocks=["sick"], **options)


def one_spell(survival, first=0.0, last=math.inf):
    """The value of 1 a year in the one spell that a life can have, by nested quadrature."""

    def from_onset(u):
        end = min(last, 4 - u)
        cuts = [z for z in (0.01, 2) if first < z < end] or None
        return quad(lambda z: math.exp(-DELTA * z) * survival(z), first, max(first, end), points=cuts)[0]

    kinks = [4 - z for z in (first, last) if 0 < z < 4]
    return quad(lambda u: 0.3 * math.exp(-(0.3 + DELTA) * u) * from_onset(u), 0, 4, points=kinks or None)[0]


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_a_deferred_period_and_a_limit(tolerance):
    model = sickness("0.2 + 3 * exp(-2 * time_in_state)", "4 / 52 <= time_in_state < 1.3", target="dead")
    expected = one_spell(lambda z: math.exp(-0.2 * z + 1.5 * math.expm1(-2 * z)), 4 / 52, 1.3)
    assert one(model | {"tolerance": tolerance}, **POLICY)["reserve"] == pytest.approx(
        expected, rel=tolerance
    )


@pytest.mark.parametrize(
    ("recovery", "survival"),
    [
        ("weibull(time_in_state, 0.5, -0.5)", lambda z: math.exp(-math.sqrt(z))),
        ("sqrt(time_in_state)", lambda z: math.exp(-(z**1.5) / 1.5)),
        ("1000 * exp(-2000 * time_in_state)", lambda z: math.exp(0.5 * math.expm1(-2000 * z))),
        ("50 + 0 * time_in_state", lambda z: math.exp(-50 * z)),
        ("de_moivre(time_in_state, 2)", lambda z: max(0, 1 - z / 2)),
    ],
)
def test_steep_intensities(recovery, survival):
    found = one(sickness(recovery, target="dead"), **POLICY)["reserve"]
    assert found == pytest.approx(one_spell(survival), rel=1e-5)


def test_two_phases_in_a_row_are_a_clock():
    """Erlang's law, with re-entry. The Markov model is solved by other code, to 1e-7."""
    transitions = {
        "onset": arrow("alive", "early", mu=0.3),
        "on": arrow("early", "late", mu=2),
        "end": arrow("late", "alive", mu=2),
    }
    flows = {"benefit": STREAM | {"in": ["early", "late"]}}
    phases = run(
        chain("continuous", ["alive", "early", "late"], transitions, flows), [POLICY], measures=["std"]
    )
    clocked = run(sickness("4 * time_in_state / (1 + 2 * time_in_state)"), [POLICY], measures=["std"])
    for name in ("reserve", "std"):
        assert clocked.policies[name][0] == pytest.approx(phases.policies[name][0], rel=1e-5)
    for name in ("reserve", "reserve_in_force", "in_alive", "cf_benefit"):
        assert list(clocked.projection[name]) == pytest.approx(list(phases.projection[name]), abs=1e-5)


def test_a_closing_rate_and_every_state_s_reserve():
    """A clock that is read but changes nothing must give the Markov model's paths."""

    def paths(amount):
        model = sickness(1, amount, decrements="independent")
        transitions = model["products"]["cover"]["transitions"]
        transitions |= {
            f"{s}_death": arrow(s, "dead", q="0.1 if age < 42.5 else 1") for s in ("alive", "sick")
        }
        flows = model["products"]["cover"]["cashflows"]
        flows["funeral"] = {"on": "sick_death", "amount": 2, "paid": "year_end"}
        flows["fee"] = {"in": "sick", "amount": amount, "frequency": 2, "paid": "arrears"}
        return run(model, [POLICY | {"duration": 0.3}], outputs=["paths"]).paths

    pd.testing.assert_frame_equal(paths("time_in_state >= 0"), paths(1), rtol=1e-5, atol=1e-6)


def test_explain_and_matrix():
    model = sickness("2 if time_in_state < 1 else 0.5", target="dead")
    policies = pd.DataFrame([POLICY | {"policy_id": "a", "term": 2, "state": "sick", "time_in_state": 0.75}])
    steps = thiele.explain(model, policies, policy="a")
    assert steps["in_sick"][12] == pytest.approx(math.exp(-0.5 - 0.375))
    assert steps["pv_benefit"].sum() == pytest.approx(values(model, policies)["reserve"][0], rel=1e-5)
    cells = thiele.matrix(model, policies, policy="a", years=1).set_index(["from", "to"])["probability"]
    assert cells["sick", "sick"] == pytest.approx(math.exp(-0.875))
    assert cells["alive", "sick"] == pytest.approx(0.3 / 1.7 * (math.exp(-0.3) - math.exp(-2)), abs=1e-5)


def test_a_random_model_matches_the_plain_calculation():
    model = random_model(2, "continuous", ["clocks"]) | {"tolerance": 1e-5}
    policies = random_policies(model, 2, 1)
    assert value_differences(model, policies) == []
    assert projection_differences(model, policies, "year", measures=["rollforward"]) == []


def test_bits_do_not_depend_on_the_neighbours():
    model = thiele.load(sickness("pace * exp(-time_in_state) * floor(age) / 40", "time_in_state < limit"))
    book = pd.DataFrame(
        {"entry_age": [40, 40.3, 50.7, 30], "term": [2, 3, 1, 1], "duration": [0, 0.4, -1, 2]}
    )
    book = book.assign(pace=[0.1, 9, 2, 1], limit=[0.3, 9, 1, 1], state="sick", time_in_state=0.2)
    together = values(model, book, measures=["std"])[["reserve", "std"]].to_numpy().tolist()
    alone = [values(model, book.iloc[[k]].reset_index(drop=True), measures=["std"]) for k in range(4)]
    assert [[row["reserve"][0], row["std"][0]] for row in alone] == together


def test_a_fault_in_a_later_spell_is_found():
    message = refusal(sickness("1 - time_in_state"), [POLICY])
    assert "'end' is negative" in message and "at duration 1.1" in message


def test_a_tolerance_out_of_reach_is_an_error():
    model = life("continuous", {"pay": STREAM}, mu="0.1 / sqrt(abs(time_in_state - 0.4))", clocks=["alive"])
    assert "tolerance of 1e-09 cannot be reached" in refusal(
        model | {"tolerance": 1e-9}, [POLICY | {"term": 1}]
    )
