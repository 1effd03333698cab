"""A formula that cannot be valued is told with its cause, and with a fix that works."""

import re

import pytest

from engine.covers import ANNUITY, CLAIMS, life, one, refusal
from thiele import limits

POLICY = [{"entry_age": 40.3, "term": 2, "x": 1, "product": "p0"}]


@pytest.mark.parametrize(("step", "term"), [("year", 25), ("quarter", 24.75), ("month", 24.75)])
def test_a_term_between_steps_is_told_how_to_round(step, term):
    def model(formula):
        instalments = ANNUITY | {"frequency": 1 if step == "year" else 4}
        return life(step, {"pension": instalments}, q=0, interest=0, assumptions={"term": formula})

    message = refusal(model("65 - entry_age"), [{"entry_age": 40.3}])
    (offered,) = re.findall(r'for assumptions\.term write "(.*?)"', message)
    assert one(model(offered), entry_age=40.3)["reserve"] == pytest.approx(term)


def test_an_own_mention_with_nothing_below_it_is_not_offered_its_own_name():
    model = life("year", {"claims": CLAIMS}, q="dying")
    model["products"]["cover"]["assumptions"] = {"dying": "1.1 * dying"}
    message = refusal(model, [{"term": 1}])
    assert "products.cover.assumptions.dying: 'dying' mentions itself" in message
    assert "Did you mean" not in message
    shared = life("year", {"claims": CLAIMS}, q="dying", assumptions={"dying": "1.1 * dying"})
    assert "A shared assumption cannot mention itself" in refusal(shared, [{"term": 1}])


def doubling(levels, products=1, scenarios=0):
    calls = {f"a{k}": f"a{k - 1}(x=2 * x) + a{k - 1}(x=2 * x + 1)" for k in range(1, levels + 1)}
    model = life(
        "year", {"claims": CLAIMS | {"amount": f"a{levels}"}}, q=0.1, assumptions=calls | {"a0": "x"}
    )
    model["products"] = {f"p{k}": model["products"]["cover"] for k in range(products)}
    return model | {"scenarios": {f"s{k}": {"interest": k / 100} for k in range(scenarios)}}


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (doubling(40, products=200), "1,000"),
        (doubling(8, products=200), "5,000"),
        (doubling(8, 1, 200), "5,000"),
    ],
)
def test_calls_that_double_are_refused_once_at_a_limit(model, limit, monkeypatch):
    monkeypatch.setattr(limits, "PRODUCT_TERMS", 1_000 if limit == "1,000" else 30_000)
    monkeypatch.setattr(limits, "CALLED_TERMS", 5_000)
    assert re.findall("limit of ([0-9,]+) terms", refusal(model, POLICY)) == [limit]


def test_many_products_with_a_few_calls_each_are_within_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "CALLED_TERMS", 0)
    assert one(doubling(2, products=30), x=1, product="p3", term=1)["reserve"] == pytest.approx(2.2 / 1.05)
