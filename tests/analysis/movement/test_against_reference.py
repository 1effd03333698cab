"""Random models and books, against the plain calculation in tests/reference."""

import random
from datetime import date

import pandas as pd
import pytest

import reference
import thiele
from reference.movement import policy_steps

PERIODS = {1: date(2027, 1, 31), 3: date(2027, 3, 31), 5: date(2027, 5, 31), 12: date(2027, 12, 31)}
PERIODS[18] = date(2028, 6, 30)


def later_book(model, old, seed, months):
    """Some are gone, some have moved or changed, and some are new."""
    rng, new = random.Random(seed), []
    for policy in old:
        row = policy | {"duration": policy["duration"] + months / 12}
        if row["duration"] > 0:
            row |= rng.choice([{}, {"state": "disabled"}, {"state": "active"}, {"count": 0.25}])
        if "time_in_state" in row:
            row["time_in_state"] = rng.choice([0, 0.3, 1.25, None if row["state"] == "active" else 2])
        row |= rng.choice([{}, {}, {"sum_assured": 70_000}])
        new += [row] * (rng.random() < 0.8)
    written = reference.random_policies(model, seed + 1, 3)
    return [*new, *(policy | {"policy_id": f"N{k}"} for k, policy in enumerate(written))][::-1]


def differences(seed, features=(), copies=1):
    model, months = reference.random_model(seed, features=features), list(PERIODS)[seed // 2 % len(PERIODS)]
    old = reference.random_policies(model, seed)
    new = later_book(model, old, seed, months)
    later = model | {"valuation_date": PERIODS[months]}
    expected = policy_steps(model, old, new, months, PERIODS[months])
    expected["closing"] = sum(reference.value(later, policy)["reserve"] for policy in new)

    def book(policies):
        return pd.DataFrame(
            [p | {"policy_id": f"{p['policy_id']}-{k}"} for k in range(copies) for p in policies]
        )

    found = (
        thiele.movement(model, book(old), later, book(new), quiet=True).set_index("step")["amount"] / copies
    )
    size = sum(abs(x) for policy in (*old, *new) for x in reference.value(model, policy).values())
    error = size * (1e-7 if model["products"]["cover"]["step"] == "continuous" else 1e-11)
    expected |= {"other": 0, "rebasing": 2 * expected["closing"] - sum(expected.values())}
    return {step: (found[step], x) for step, x in expected.items() if not abs(found[step] - x) <= error}


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (4, []),
        (0, ["clocks"]),
        (5, ["accounts", "during"]),
        (15, ["reserve"]),
        (10, ["accounts", "simulations"]),
    ],
)
def test_each_step(seed, features):
    assert differences(seed, features) == {}


def test_a_period_that_does_not_divide_the_step_of_a_product_with_clocks():
    assert reference.random_model(5, features=["clocks"])["products"]["cover"]["step"] == "year"
    assert differences(5, ["clocks"]) == {}  # five months


def test_a_book_that_is_sorted_and_merged():
    assert differences(11, copies=100) == {}
