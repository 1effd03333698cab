import random

import pyarrow as pa
import pytest

import thiele
from thiele.model import load
from thiele.model.inheritance import Inheritance
from thiele.model.section import Section

COVER = {
    "states": ["alive", "dead"],
    "step": "year",
    "transitions": {"death": {"from": "alive", "to": "dead", "q": "q"}},
    "cashflows": {"claims": {"on": "death", "amount": 1}},
}
POLICY = {"entry_age": 40, "term": 1, "setback": 3, "sex": "F", "sex_2": "M"}


def model(products=None, scenarios=None, **assumptions):
    """A year's cover of 1 with no interest, so a reserve is its q."""
    return {
        "format": 1,
        "assumptions": {"interest": 0, "q": "age / 1000"} | assumptions,
        "products": products or {"cover": COVER},
        "scenarios": scenarios or {},
    }


def book(products):
    return pa.Table.from_pylist([POLICY | {"policy_id": name, "product": name} for name in products])


def run(model, **options):
    return thiele.value(model, book(model["products"]), quiet=True, outputs=["policies"], **options)


def reserves(model, by="product", **options):
    policies = run(model, **options).policies
    return dict(zip(policies[by], policies["reserve"], strict=True))


def refusal(model):
    with pytest.raises(thiele.InputError) as caught:
        run(model)
    return caught.value.problems


def line_of_products(formulas):
    products = {f"p{k}": {"like": f"p{k - 1}", "assumptions": {"q": q}} for k, q in enumerate(formulas)}
    return products | {"p0": COVER | {"assumptions": {"q": formulas[0]}}}


def line_of_scenarios(formulas):
    return {f"s{k}": {"like": [f"s{k - 1}"] if k else [], "q": q} for k, q in enumerate(formulas)}


def test_a_product_equals_itself_written_out_in_full():
    death, lapse = COVER["transitions"]["death"], {"from": "alive", "to": "gone", "q": 0.2}
    claims, fee = COVER["cashflows"]["claims"], {"kind": "expense", "in": "alive", "amount": 0.01}
    parent = {
        "states": ["alive", "dead", "gone"],
        "step": "year",
        "decrements": "sequential",
        "fractional": "udd",
        "transitions": {"lapse": lapse, "death": death},
        "cashflows": {"claims": claims, "fee": fee},
    }
    changes = {"lapse": lapse | {"q": 0.5}}
    bonus = {"in": "alive", "at": "term", "amount": 0.3}
    heir = {"like": "Parent", "step": "half", "fractional": False, "transitions": changes}
    heir["cashflows"] = {"fee": False, "bonus": bonus}
    in_full = parent | {"step": "half", "fractional": "constant_force"}
    in_full |= {"transitions": changes | {"death": death}, "cashflows": {"claims": claims, "bonus": bonus}}
    found = reserves(model({"heir": heir, "parent": parent, "in_full": in_full}))
    assert found["heir"] == found["in_full"]
    assert found["parent"] == pytest.approx(0.8 * 0.04 + 0.01)


def test_products_and_scenarios_keep_the_order_that_they_are_listed_in():
    loaded = load(model({"b": {"like": "a"}, "a": COVER}, {"y": {"like": ["x"]}, "x": {"q": 0.1}}))
    assert ([product.name for product in loaded.products], list(loaded.scenarios)) == (["b", "a"], ["y", "x"])


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        (["2 * q", "q + 0.01", "3 * q"], 3 * (2 * 0.04 + 0.01)),
        (["age / 500", "q + 0.01", "3 * Q"], 3 * (0.08 + 0.01)),
        (["2 * q", "0.3", "q / 2"], 0.15),
        (["age / 500", "q(age=age + 5)", "q(age=2 * age)"], 85 / 500),
        (["q * age / 20", "q(age=50) + q"], 0.05 * 50 / 20 + 0.04 * 40 / 20),
        (["q(age=age - setback)", "q(age=2 * age)", "q(age=age + 1, setback=10)"], (2 * 41 - 10) / 1000),
        (["q(age=1000 * q + 1)", "q(age=50)"], 0.051),
        (["q * (2 if sex == 'M' else 1)", "q + 0.01", "q(sex=sex_2)"], 0.09),
    ],
)
def test_an_own_mention_means_the_definition_before(formulas, expected):
    last = len(formulas) - 1
    assert reserves(model(line_of_products(formulas)))[f"p{last}"] == pytest.approx(expected)
    result = run(model(scenarios=line_of_scenarios(formulas)))
    assert result.policies["reserve"].iloc[-1] == pytest.approx(expected)
    assert result.run["warnings"] == []


def random_formula(rng):
    def mention():
        keywords = [
            "age=age + 1",
            "age=age - setback",
            "age=load * 30",
            "age=500 * q",
            "sex=sex_2",
            "setback=1",
        ]
        chosen = dict(keyword.split("=") for keyword in rng.sample(keywords, rng.randrange(3)))
        return f"q({', '.join(f'{k}={v}' for k, v in chosen.items())})" if chosen else "q"

    forms = [
        "{} * load",
        "{} + age / 5000",
        "({} + {}) / 2",
        "rated({}, 1.1)",
        "{}",
        "load(age=900 * {}) / 40",
    ]
    return rng.choice([*forms, "load / 30"]).format(mention(), mention())


@pytest.mark.parametrize("seed", range(25))
def test_a_line_of_descent_means_what_the_engines_own_layers_do(seed):
    rng = random.Random(seed)
    formulas = first, second, third = [random_formula(rng) for _ in range(3)]
    shared = {"q": "load * age / 1000", "load": "(1.2 if sex == 'M' else 1) + (age + setback) / 400"}
    layered = model({"cover": COVER | {"assumptions": {"q": first}}}, {"top": {"q": third}}, **shared)
    expected = reserves(layered, "scenario", set={"q": second})["top"]
    assert reserves(model(line_of_products(formulas), **shared))["p2"] == pytest.approx(expected, rel=1e-12)
    scenarios = line_of_scenarios(formulas) | {"t": {"q": third}, "all_three": {"like": ["s1", "t"]}}
    found = reserves(model(scenarios=scenarios, **shared), "scenario")
    assert (found["s2"], found["all_three"]) == pytest.approx((expected, expected), rel=1e-12)


def test_keywords_reach_a_name_that_only_an_option_makes_depend_on_them():
    products = line_of_products(["q * setback", "q(age=50)"])
    assert reserves(model(products), set={"setback": "age / 10"})["p1"] == pytest.approx(0.05 * 5)


def test_scenarios_apply_in_order_above_the_products_own():
    scenarios = {"double": {"q": "2 * q"}, "add": {"q": "q + 0.1"}}
    scenarios |= {"a": {"like": ["double", "add"]}, "b": {"like": ["add", "double"], "q": "q + 0.01"}}
    found = reserves(model({"cover": COVER | {"assumptions": {"q": "q + 0.01"}}}, scenarios), "scenario")
    assert (found["a"], found["b"]) == pytest.approx((0.2, 0.31))


def test_in_a_scenario_false_is_0_and_like_may_be_an_assumption():
    scenarios = {"a": {"like": 3, "extra": 2}, "b": {"like": ["a"], "extra": False}}
    found = reserves(model(scenarios=scenarios, q="(like + extra) / 10", like=1, extra=1), "scenario")
    assert found == pytest.approx({"base": 0.2, "a": 0.5, "b": 0.3})


def test_tables_in_scenarios_merge_name_by_name(tmp_path):
    values = {
        "a": {"at_once": {"lapse": 0.4, "death": 0.1}},
        "b": {"at_once": {"lapse": 0.3, "illness": 0.2}},
        "c": {"like": ["a", "b"], "at_once": {"death": False, "retirement": 1}},
    }
    top = Section({"scenarios": values}, "", "model", [], tmp_path)
    merged = Inheritance(top).scenarios(top.section("scenarios").members(3, "scenarios"))["c"]
    assert merged.values == {"at_once": {"lapse": 0.3, "illness": 0.2, "retirement": 1}}
    assert merged.section("at_once").formula("illness").key == "scenarios.b.at_once.illness"


def test_a_removed_assumption_is_the_shared_one_again():
    products = line_of_products(["2 * q", False, "q + 0.01"])
    assert reserves(model(products)) == pytest.approx({"p0": 0.08, "p1": 0.04, "p2": 0.05})


def test_an_assumption_that_only_the_parent_needs_is_no_error():
    parent = COVER | {"assumptions": {"fee": "2 * unit", "unit": 0.1, "term": 2}}
    parent["cashflows"] = COVER["cashflows"] | {"fee": {"in": "alive", "until": "term", "amount": "fee"}}
    dearer = {"like": "parent", "assumptions": {"fee": "2 * fee"}}
    products = {"parent": parent, "dearer": dearer, "free": {"like": "dearer", "cashflows": {"fee": False}}}
    assert reserves(model(products | {"same": {"like": "free"}}))["same"] == pytest.approx(
        0.04 + 0.96 * 0.041
    )


def test_a_misspelt_assumption_or_keyword_is_still_an_error():
    (problem,) = refusal(model({"a": COVER, "b": {"like": "a", "assumptions": {"intrest": 0.1}}}))
    assert (problem.key, problem.fix) == ("products.b.assumptions.intrest", "Did you mean 'interest'?")
    for first in ("2 * q", "age / 500"):
        problems = refusal(model(line_of_products([first, "q(aeg=50)"])))
        assert all("products.p1.assumptions.q" in p.key and p.fix == "Did you mean 'age'?" for p in problems)


def test_explain_shows_the_parents_value_beside_the_products_own():
    products = line_of_products(["age / 500", "q + 0.01"])
    steps = thiele.explain(model(products), book(products), "p1")
    assert (steps["q of p0"].iloc[0], steps["q"].iloc[0]) == pytest.approx((0.08, 0.09))


@pytest.mark.parametrize(
    ("heir", "key", "words"),
    [
        ({"like": "covr"}, "products.heir.like", "Did you mean 'cover'?"),
        ({"like": "heir"}, "products.heir.like", "heir -> heir"),
        ({"like": ["cover"]}, "products.heir.like", "one other only"),
        ({"like": 3}, "products.heir.like", "text is needed"),
        ({"like": "cover", "cashflows": {"claim": False}}, "products.heir.cashflows.claim", "'claims'?"),
        ({"like": "cover", "step": False}, "products.heir", "'step' is missing"),
        ({"like": "cover", "cashflows": 3}, "products.heir.cashflows", "keys and values"),
        (
            {"like": "cover", "states": ["alive", "gone"]},
            "products.cover.transitions.death.to",
            "'heir' inherits",
        ),
    ],
)
def test_a_fault_in_a_product_is_told_once(heir, key, words):
    (problem,) = refusal(model({"cover": COVER, "heir": heir}))
    assert problem.key == key
    assert words in str(problem)


def test_a_parents_fault_is_not_repeated_for_its_heirs():
    (problem,) = refusal(model(line_of_products(["2 *", "q + 1", "q + 1"])))
    assert problem.key == "products.p0.assumptions.q"


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ({"a": {"like": ["b"]}, "b": {"like": ["a"]}}, "b -> a -> b"),
        ({"a": {"like": ["base"]}}, "no scenario 'base'"),
        ({"a": {"like": [1]}}, "a list of names"),
    ],
)
def test_a_fault_in_a_scenario_is_told_once(scenarios, words):
    (problem,) = refusal(model(scenarios=scenarios))
    assert words in problem.cause


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        (line_of_scenarios(["q + q"] * 60), "10,000 characters"),
        (line_of_scenarios(["q(age=q) + q(age=q + 1)"] * 60), "10,000 characters"),
        (line_of_scenarios(["q(age=" * 150 + "q" + ")" * 150] * 2), "limit of"),
        (line_of_scenarios(["q + 1"] * 250), "200 levels"),
        ({f"s{k}": {"like": [f"s{k - 1}"] * 2} for k in range(1, 60)} | {"s0": {"q": "q"}}, "200 levels"),
        ({f"s{k}": {"like": ["s0"]} for k in range(1, 999)} | {"s0": {"q": "1" + " " * 9000}}, "5 MB"),
    ],
)
def test_what_is_inherited_counts_towards_the_limits(scenarios, words):
    (problem,) = refusal(model(scenarios=scenarios))
    assert words in problem.cause


def test_a_line_of_descent_may_be_longer_than_pythons_stack():
    products = {f"p{k}": {"like": f"p{k + 1}"} for k in range(999)} | {"p999": COVER}
    assert load(model(products)).products[0].states == ("alive", "dead")
