"""Like products share a launch, and like scenarios a program. Each must have the results it has alone."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.books import numbers
from engine.covers import MEASURES, arrow, refusal, run
from thiele.engine import Request, make_plan

AGES = list(range(20, 90))
BASE = {"interest": 0.03, "mortality": "heavy"}
OWN = {  # c's cover is the others' loading, and a and b agree in some numbers but not in all
    "a": {"loading": 1.2, "lapsing": 0.05, "fee": 30, "growth": 1.02, "share": 0.5, "waiting": 2},
    "b": {"loading": 0.8, "lapsing": 0.05, "fee": 45, "growth": 1.04, "share": 0.25, "waiting": 3},
    "c": {"loading": 1.5, "lapsing": 0.11, "fee": 30, "growth": 1.03, "share": 1.2, "waiting": 2},
}
SCENARIOS = {
    "lapses_up": {"lapsing": "lapsing * 1.5"},
    "lapses_down": {"lapsing": "lapsing * 0.5"},
    "rates_up": {"interest": 0.04},
    "light": {"mortality": "light"},
    "older": {"entry_age": "entry_age + 2"},
    "older_still": {"entry_age": "entry_age + 2.3"},
    "longer": {"term": "term + 2"},
    "longer_still": {"term": "term + 5"},
}
STEPS = ["month", "continuous"]


def product(step, assumptions):
    living = {"in": "alive", "frequency": 4}
    return {
        "states": ["alive", "lapsed", "dead"],
        "step": step,
        "decrements": "independent",
        "assumptions": assumptions,
        "transitions": {
            "death": arrow("alive", "dead", q="rated(mortality, loading)"),
            "lapse": arrow("alive", "lapsed", q="lapsing * restless"),
        },
        "cashflows": {
            "premiums": living | {"kind": "premium", "amount": "premium"},
            "upkeep": living | {"kind": "expense", "amount": "fee * growth ** duration"},
            "claims": {"on": "death", "amount": "cover if duration >= waiting else share * cover"},
            "maturity": {"in": "alive", "at": "term", "amount": "share * cover"},
        },
    }


def model_of(step, own=OWN, scenarios=None):
    def table(level):
        return {"age": AGES, "value": [level * 1.08 ** (age - 20) for age in AGES]}

    return {
        "format": 1,
        "tables": {"heavy": table(0.001), "light": table(0.0007)},
        "assumptions": BASE,
        "pricing": {"interest": 0.02},
        "scenarios": scenarios or {},
        "products": {name: product(step, assumptions) for name, assumptions in own.items()},
    }


def book(rows=900, products=tuple(OWN)):
    """Enough to be sorted, and few enough kinds to be merged. Half of the premiums are to be solved."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "policy_id": range(rows),
            "product": rng.choice(products, rows),
            "entry_age": rng.choice([30, 45.5], rows),
            "term": rng.choice([3, 5], rows),
            "duration": rng.choice([-0.5, 0, 1.3, 2.5, 4], rows),
            "restless": 1.0,
            "cover": rng.uniform(1e4, 1e5, rows),
            "premium": np.where(rng.random(rows) < 0.5, np.nan, rng.uniform(500, 900, rows)),
        }
    )


def families(model, policies):
    plan = make_plan(thiele.load(model), Request(scenarios=tuple(model["scenarios"])))
    return plan.bind(tuple(policies.columns), "policies").families


def assert_alike(ours, alone, step):
    """A number that differs among products scales a unit, where alone it is part of one: that is rounding.

    In continuous time the steps may differ too.
    """
    share = 2e-7 if step == "continuous" else 1e-12
    ours, alone = numbers(ours), numbers(alone)
    assert list(ours.columns) == list(alone.columns)
    assert ours.isna().equals(alone.isna())
    assert not ((ours - alone).abs() > share * alone.abs().max()).any(axis=None)


@pytest.mark.parametrize("step", STEPS)
def test_like_products_have_the_results_of_each_alone(step):
    policies = book()
    assert len(families(model_of(step), policies)) == 1
    options = {
        "outputs": ["policies", "totals", "projection", "paths"],
        "measures": MEASURES if step == "continuous" else ["retrospective", "net", "fpt"],  # std merges none
        "keep": ["loading", "mortality"],
        "sum": ["fee"],
        "floor": "share * 100",
    }
    together = run(model_of(step), policies, **options)
    for name, assumptions in OWN.items():
        own = policies[policies["product"] == name]
        alone = run(model_of(step, {name: assumptions}), own, **options)
        for output in ("policies", "totals", "projection"):
            ours = getattr(together, output)
            assert_alike(ours[ours["product"] == name], getattr(alone, output), step)
        assert_alike(together.paths[together.paths["policy_id"].isin(own["policy_id"])], alone.paths, step)


@pytest.mark.parametrize("change", [{"mortality": "light"}, {"interest": 0.05}], ids=["table", "interest"])
def test_products_that_differ_in_a_table_or_in_interest_share_only_a_program(change):
    own, policies = {"a": OWN["a"], "b": OWN["b"] | change}, book(products=["a", "b"])
    first, second = families(model_of("month", own), policies)
    assert first.scenarios[0].template is second.scenarios[0].template
    together = run(model_of("month", own), policies)
    for name, assumptions in own.items():
        alone = run(model_of("month", {name: assumptions}), policies[policies["product"] == name])
        assert_alike(together.policies[together.policies["product"] == name], alone.policies, "month")
        assert_alike(together.projection[together.projection["product"] == name], alone.projection, "month")


@pytest.mark.parametrize(("step", "on_disk"), [("month", True), ("continuous", False)])
def test_like_scenarios_have_the_results_of_each_alone(step, on_disk, tmp_path):
    """On the way to the disk, each scenario is worked out in the arrays of the one before."""
    policies, model = book(), model_of(step, scenarios=SCENARIOS)
    (family,) = families(model, policies)
    assert len({instance.template for instance in family.scenarios[1:]}) < len(SCENARIOS) - 2
    options = {"keep": ["lapsing"], "measures": ["net"] * on_disk}
    together = run(model, policies, out=tmp_path / "run" if on_disk else None, **options)
    for name in SCENARIOS if on_disk else ["lapses_down", "light", "longer_still"]:
        alone = run(model, policies, scenarios=[name], **options)
        for output in ("policies", "totals", "projection"):
            ours, expected = (
                getattr(result, output).query(f"scenario == '{name}'") for result in (together, alone)
            )
            assert_alike(ours, expected, step)


@pytest.mark.parametrize(
    "scenarios",
    [SCENARIOS, {"unlike": {"interest": "0.01 * waiting"}}, {"unlike": {"share": "share * 2"}}],
    ids=["like", "interest by product", "a factor of 1 in one product"],
)
def test_the_bases_bits_do_not_depend_on_the_scenarios(scenarios):
    """The last two part the products, which in the base are one family."""
    same_rates = {name: own | {"loading": 1.1, "lapsing": 0.05} for name, own in OWN.items()}
    policies, model = book(), thiele.load(model_of("month", same_rates, scenarios))
    every, none = (
        run(model, policies, scenarios=asked, outputs=["policies", "totals"]) for asked in ("all", "none")
    )
    for output in ("policies", "totals"):
        base = getattr(every, output).query("scenario == 'base'")
        pd.testing.assert_frame_equal(numbers(base), numbers(getattr(none, output)), check_exact=True)


@pytest.mark.parametrize("step", STEPS)
def test_a_bad_row_names_its_own_product_and_scenario(step):
    model = model_of(step, scenarios={name: SCENARIOS[name] for name in ("lapses_down", "lapses_up")})
    policies = book().assign(duration=0.0)
    # A q of lapse above 1: in none, in the base, while the premium is solved, and in one scenario.
    bad = {5: ("a", 8, 600), 300: ("b", 30, 600), 500: ("c", 10, np.nan), 700: ("c", 8, 600)}
    for row, cells in bad.items():
        policies.loc[row, ["product", "restless", "premium"]] = cells
    result = run(model, policies, on_error="skip", outputs=["policies"])
    assert result.rejected["policy_id"].tolist() == ["300", "500", "700"]
    expected = [
        ("is 1.5", "(products.b.transitions.lapse.q)"),
        ("is 1.1", "(products.c.transitions.lapse.q, [pricing], from issue)"),
        ("is 1.32", "(products.c.transitions.lapse.q, scenario lapses_up)"),
    ]
    for reason, parts in zip(result.rejected["reason"], expected, strict=True):
        assert all(part in reason for part in parts), reason
    clean = run(model, policies.drop([300, 500, 700]), outputs=["policies"])
    pd.testing.assert_frame_equal(result.policies, clean.policies, check_exact=True)
    assert "products.b.transitions.lapse.q" in refusal(model, policies[:400])
