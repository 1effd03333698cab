import copy
import pickle
import re
import tomllib
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thiele.errors import InputError
from thiele.model import Number, load

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

TEXT = """format = 1  # Société

[tables]
rates = { age = [0, 50], value = [0.01, 0.02], extend = true }

[assumptions]
interest = 0.03

[scenarios.worse]
rates = "2 * rates"

[products.cover]
states = ["well", "ill", "gone"]
step = "quarter"
decrements = "dependent"

[products.cover.transitions]
illness = { from = "well", to = "ill", q = 0.1 }
death = { from = "well", to = "gone", q = "rates" }

[products.cover.cashflows]
fees = { kind = "premium", in = "well", amount = "premium" }
claims = { on = ["death", "illness"], amount = 100 }
bonus = { in = ["well", "ill"], at = 5, amount = 10 }
"""
MODEL = tomllib.loads(TEXT)
ABSENT = object()
ARROW, FLOW = "products.cover.transitions.", "products.cover.cashflows."
CONTINUOUS = {"products.cover.step": "continuous"}


def changed(changes):
    model = copy.deepcopy(MODEL)
    for key, value in changes.items():
        *parents, last = key.split(".")
        section = model
        for parent in parents:
            section = section.setdefault(parent, {})
        if value is ABSENT:
            section.pop(last, None)
        else:
            section[last] = value
    return model


def problems(model):
    with pytest.raises(InputError) as caught:
        load(model)
    return caught.value.problems


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "model.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


def test_defaults_are_filled_in():
    model = load(MODEL)
    assert (model.age_basis, model.duration_basis, model.missing_premium) == ("last", "exact", "solve")
    assert (model.tolerance, model.valuation_date) == (None, None)
    (product,) = model.products
    assert (product.step_months, product.fractional) == (3, "constant_force")
    assert [(t.source, t.target, t.measure) for t in product.transitions] == [(0, 1, "q"), (0, 2, "q")]
    fees, claims, bonus = product.cashflows
    assert (fees.kind, fees.frequency.tree, fees.paid, fees.states) == ("premium", Number(1), "advance", (0,))
    assert (claims.kind, claims.frequency, claims.paid, claims.transitions) == (
        "benefit",
        None,
        "end",
        (1, 0),
    )
    assert (bonus.at.tree, bonus.frequency, bonus.paid, bonus.states) == (Number(5), None, "", (0, 1))
    assert claims.amount.key == "products.cover.cashflows.claims.amount"


def test_defaults_of_a_continuous_product():
    (product,) = load(changed({**CONTINUOUS, FLOW + "fees.frequency": "continuous"})).products
    fees, claims, _ = product.cashflows
    assert (product.step_months, fees.frequency, fees.paid, claims.paid) == (0, None, "", "immediately")


def test_an_intensity_beside_one_q_needs_no_decrement_rule():
    changes = {"products.cover.decrements": ABSENT, ARROW + "illness.q": ABSENT, ARROW + "illness.mu": 2}
    assert load(changed(CONTINUOUS | changes)).products[0].decrements is None


def test_a_model_passes_through_and_can_be_sent_to_a_worker():
    model = load(MODEL)
    assert load(model) is model
    assert pickle.loads(pickle.dumps(model)).products == model.products


def test_a_dict_is_kept_as_toml_with_numpy_values_as_plain_ones():
    arrays = {"tables.rates.age": range(0, 51, 50), "tables.rates.value": np.array([0.01, 0.02])}
    model = load(changed({**arrays, "assumptions.interest": np.float64(0.03)}))
    assert tomllib.loads(model.source.decode()) == MODEL


@pytest.mark.parametrize("value", [date(2026, 12, 31), "2026-12-31"])
def test_valuation_date(value):
    assert load(changed({"valuation_date": value})).valuation_date == date(2026, 12, 31)


def test_columns_are_known_by_their_normalised_header():
    assert list(load(changed({"columns": {"Sum Assured": 1, "duration": 2}})).columns) == [
        "sum_assured",
        "duration",
    ]


def test_paths_are_relative_to_the_file_or_for_a_dict_the_working_folder(saved, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/table.csv").write_text("age,q\n0,0.5\n")
    assert "more" in load(saved(TEXT.replace("[tables]", '[tables]\nmore = "data/table.csv"'))).tables
    monkeypatch.chdir(tmp_path / "data")
    assert "more" in load(changed({"tables.more": Path("table.csv")})).tables


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(saved, encoding):
    source = TEXT.replace("\n", "\r\n").encode(encoding)
    model = load(saved(source))
    assert (model.products, model.source) == (load(MODEL).products, source)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": ABSENT}, "does not state its format"),
        ({"format": True}, "format: true is not a format"),
        ({"format": 2, "new_key": 1}, "Upgrade Thiele"),
        ({"asumptions": {}}, "Did you mean 'assumptions'?"),
        ({"products": {}}, "no product"),
        ({"pricing": 0.04}, "[pricing]"),
        ({"age_basis": "closest"}, "'nearest'"),
        ({"tolerance": 0}, "above 0"),
        ({"tolerance": float("nan")}, "above 0"),
        ({"valuation_date": "31/12/2026"}, "2026-12-31"),
        ({"valuation_date": datetime(2026, 12, 31, 12)}, "a date alone"),
        ({"date_format": "dd/mm/yyyy"}, "%d/%m/%Y"),
        ({"sheet": 1}, "text is needed"),
        ({"sheet": None}, "sheet: a model cannot hold None"),
        ({"assumptions.age_2": 40}, "running value"),
        ({"tables.year": {"age": [0], "value": [1]}}, "running value"),
        ({"pricing.t": 0}, "running value"),
        ({"assumptions.lapse-rate": 0.1}, "could not mention"),
        ({"assumptions.interest": [0.03]}, "[tables]"),
        ({"assumptions.interest": float("inf")}, "finite"),
        ({"assumptions.age_basis": "nearest"}, "no effect here"),
        ({"assumptions.valuation_date": date(2026, 12, 31)}, "Move it above"),
        ({"columns": {"Sum Assured": 1, "sum_assured": 2}}, "defined twice"),
        ({"scenarios.Base": {}}, "cannot be named"),
        ({"scenarios.a,b": {}}, "comma"),
        ({"scenarios.WORSE": {}}, "same name"),
        ({"scenarios": {f"s{n}": {} for n in range(1_001)}}, "limit is 1,000"),
        ({"products": {f"p{n}": {} for n in range(1_001)}}, "limit is 1,000"),
        ({"products.other": {"states": ["Well"], "step": "year"}}, "share a column"),
        ({"products.cover.step": ABSENT}, "'step' is missing"),
        ({"products.cover.step": "monthly"}, "'month'"),
        ({"products.cover.states": []}, "not an empty list"),
        ({"products.cover.states": ["well", "ill", "gone", "Ill"]}, "same name"),
        ({"products.cover.states": ["well", "ill", "gone", ""]}, "is empty"),
        ({"products.cover.states": [f"s{n}" for n in range(101)]}, "limit is 100"),
        ({"products.cover.cashflows": {f"c{n}": {} for n in range(201)}}, "limit is 200"),
        ({f"{ARROW}t{n}": {} for n in range(999)}, "limit is 1,000"),
        ({"products.cover.decrements": ABSENT}, 'Add decrements = "dependent"'),
        ({ARROW + "death.to": "gon"}, "Did you mean 'gone'?"),
        ({ARROW + "death.to": "well"}, "stays in it"),
        ({ARROW + "death.q": ABSENT}, "exactly one of q and mu"),
        ({ARROW + "death.q": ABSENT, ARROW + "death.mu": 1}, "only a continuous product"),
        ({ARROW + "death.q": "rates +"}, "transitions.death.q: the formula ends"),
        ({FLOW + "fees.untli": 5}, "Did you mean 'until'?"),
        ({FLOW + "fees.amount": ABSENT, FLOW + "fees.amonut": 5}, "Did you mean 'amount'?"),
        ({FLOW + "fees.on": "death"}, "exactly one of 'in' and 'on'"),
        ({FLOW + "fees.in": ["well", "well"]}, "twice"),
        ({FLOW + "fees.frequency": 3}, "cannot have 3 instalments"),
        ({FLOW + "fees.frequency": "12"}, "more frequent than the product's step"),
        ({FLOW + "fees.frequency": "continuous"}, "only a continuous product"),
        ({FLOW + "fees.paid": "end"}, "'arrears'"),
        ({FLOW + "fees.start": -1}, "before issue"),
        ({FLOW + "fees.until": 2.1}, "end of a step"),
        ({FLOW + "claims.on": "gone"}, "no transition 'gone'"),
        ({FLOW + "claims.frequency": 1}, "does not apply"),
        ({FLOW + "claims.paid": "immediately"}, "'middle'"),
        ({FLOW + "bonus.paid": "arrears"}, "does not apply"),
        ({**CONTINUOUS, FLOW + "claims.paid": "end"}, "'immediately'"),
        ({**CONTINUOUS, FLOW + "fees.frequency": "continuous", FLOW + "fees.paid": "advance"}, "not apply"),
    ],
)
def test_one_mistake_gets_one_message(changes, words):
    (problem,) = problems(changed(changes))
    assert words in str(problem)


def test_all_problems_come_at_once():
    keys = {"age_basis", "assumptions.interest", ARROW + "death.to", FLOW + "claims.paid"}
    assert {problem.key for problem in problems(changed(dict.fromkeys(keys, "?")))} == keys


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("more = “q.csv”", "straight quotes"),
        (r'more = "C:\Users\q.csv"', "forward slashes"),
        (r'more = "data\table.csv"', "forward slashes"),
        (r'more = { by = "sex", M = { file = "data\new.csv" } }', "forward slashes"),
        ("more\u00a0= 1", "special character"),
        ("more = bundled:rwanda", "in quotes"),
        ("more = 2 * rates", "in quotes"),
        ("more = 5%", "0.05"),
        ("more = 0,05", "0.05"),
        ("more = { age = [0],\n value = [1] }", "one line"),
        ("rates = 1", "once"),
        ("more = " + "[" * 5_000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("more = " + "9" * 5_000, "thousands of digits"),
        ("#" * 5_000_000, "5 MB"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistyped_file_is_explained(saved, line, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(saved(TEXT.replace("[tables]", f"[tables]\n{line}")))


def test_bad_toml_is_placed_by_its_line(saved):
    path = saved(TEXT.replace("0.03", "3%"))
    assert [(problem.file, problem.row) for problem in problems(path)] == [(str(path), 7)]


@pytest.mark.parametrize("model", ["absent.toml", ".", "", 3, None, {1: 2}, {"format": object()}])
def test_what_is_not_a_model_is_refused(model):
    assert len(problems(model)) == 1


def keys_of(section, prefix=""):
    for name, value in section.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{name}.")


OPTIONS = ["tolerance", "valuation_date", "sheet", "columns", "pricing", ARROW + "death.mu"]
OPTIONS += [FLOW + f"fees.{option}" for option in ("at", "on", "start", "until", "frequency", "paid")]
words = st.sampled_from(["well", "death", "continuous", "end", "in", "amount", "age", "value", ""])
values = st.recursive(
    words | st.text(max_size=5) | st.integers() | st.floats() | st.booleans() | st.dates() | st.times(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)


@seeded
@given(st.sampled_from([*keys_of(MODEL), *OPTIONS]), st.just(ABSENT) | values)
def test_any_value_at_any_key_is_loaded_whole_or_refused(key, value):
    raw = changed({key: value})
    try:
        model = load(raw)
    except InputError as error:
        assert all(problem.file and problem.cause for problem in error.problems)
    else:
        for product, written in zip(model.products, raw["products"].values(), strict=True):
            assert [flow.name for flow in product.cashflows] == list(written.get("cashflows", {}))
            assert [arrow.name for arrow in product.transitions] == list(written.get("transitions", {}))


@seeded
@given(st.integers(0, len(TEXT)), st.integers(0, 20), st.binary(max_size=4))
def test_a_damaged_file_is_loaded_or_refused(tmp_path_factory, position, lost, noise):
    source = TEXT.encode()[:position] + noise + TEXT.encode()[position + lost :]
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(source)
    try:
        assert load(path).source == source
    except InputError as error:
        assert "damaged.toml" in str(error)


def test_a_transition_from_several_states_is_told_to_split():
    (problem,) = problems(changed({ARROW + "death.from": ["well", "ill"]}))
    assert problem.fix == "Write a transition for each state"
