"""The rules of a lookup, as baked into the grid."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thiele.errors import InputError
from thiele.rates import read_table

OPEN = {"age": [40, 41], "value": [0.01, 0.02]}


def test_a_number_takes_the_last_row_at_or_below_it(read):
    table = read({"policy_year": [6, 1, 2], "value": [0.03, 0.15, 0.10]})
    found = [table.lookup(policy_year=year) for year in (1, 2 - 1e-12, 5.9, 6, 99)]
    assert found == [0.15, 0.10, 0.10, 0.03, 0.03]
    assert math.isnan(table.lookup(policy_year=0.99))
    assert math.isnan(table.lookup(policy_year=math.nan))


@pytest.mark.parametrize("key", ["age", "entry_age", "age_2", "entry_age_2"])
def test_an_age_stops_a_year_past_the_last_row(read, key):
    source = {key: [40, 41], "value": [0.01, 0.02]}
    assert read(source).lookup(**{key: 41.99}) == 0.02
    assert math.isnan(read(source).lookup(**{key: 42}))
    assert read(source, extend=True).lookup(**{key: 142}) == 0.02


def test_each_sex_ends_on_its_own(read):
    table = read({"sex": ["M", "M", "F", "F", "F"], "age": [1, 2, 1, 2, 3], "value": [0.1, 1, 0.1, 0.2, 0.3]})
    assert table.lookup(sex=" m ", age=50) == 1
    assert table.lookup(sex="F", age=3.5) == 0.3
    assert math.isnan(table.lookup(sex="F", age=4))


@pytest.mark.parametrize(("closing", "scale"), [(100, 0.01), (1000, 0.001), (100_000, 1e-5)])
def test_a_scaled_closing_rate_still_closes(read, closing, scale):
    assert read({"age": [1, 2], "value": [5, closing]}, scale=scale).lookup(age=9) == 1


def plain_lookup(rows, names, wanted):
    """The rules as the manual words them, on the rows themselves."""
    is_past = False
    for i, (name, x) in enumerate(zip(names, wanted, strict=True)):
        levels = [keys[i] for keys in rows if (keys[i] == x if name == "sex" else keys[i] <= x)]
        if not levels:
            return math.nan
        is_past |= name.startswith("age") and x >= max(keys[i] for keys in rows) + 1
        rows = {keys: value for keys, value in rows.items() if keys[i] == max(levels)}
    (value,) = rows.values()
    return math.nan if is_past and value != 1 else value


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.data())
def test_ragged_tables_agree_with_a_search_of_their_rows(data):
    names = data.draw(st.permutations(["sex", "age", "age_2", "term"]))[: data.draw(st.integers(1, 3))]
    levels = [st.sampled_from("mfx" if name == "sex" else [0, 0.5, 2, 4, 7]) for name in names]
    values = st.sampled_from([0.1, 0.2, 0.3, 1.0, math.nan])
    rows = data.draw(st.dictionaries(st.tuples(*levels), values, min_size=1, max_size=12))
    rows[next(iter(rows))] = 0.4
    source = {name: [keys[i] for keys in rows] for i, name in enumerate(names)}
    table = read_table("t", {**source, "value": list(rows.values())}, None)
    probes = ["mfz" if name == "sex" else [-1, 0, 0.7, 1, 1.5, 2.9, 3, 5, 7.5, 8] for name in names]
    for index in np.ndindex(*map(len, probes)):
        wanted = [probe[i] for probe, i in zip(probes, index, strict=True)]
        found = table.lookup(**dict(zip(names, wanted, strict=True)))
        assert found == pytest.approx(plain_lookup(rows, names, wanted), nan_ok=True, abs=0, rel=0)


def test_linear_interpolation_is_among_the_rows_matched(read):
    source = {"sex": ["M", "M", "F", "F", "F"], "age": [20, 40, 10, 30, 50], "value": [2, 6, 1, 2, 0]}
    table = read(source, interpolate="linear")
    for age in np.linspace(20, 40.9, 12):
        assert table.lookup(sex="M", age=age) == pytest.approx(np.interp(age, [20, 40], [2, 6]))
        assert table.lookup(sex="F", age=age) == pytest.approx(np.interp(age, [10, 30, 50], [1, 2, 0]))
    assert math.isnan(table.lookup(sex="M", age=19))
    assert math.isnan(table.lookup(sex="M", age=41))
    assert read(source, interpolate="linear", extend=True).lookup(sex="M", age=99) == 6


@pytest.mark.parametrize("interpolate", ["linear", "forward"])
def test_interpolation_never_bridges_an_empty_cell(read, interpolate):
    table = read(content="t,rate\n1,0.01\n2,0.02\n3,\n4,0.04\n5,0.05\n", interpolate=interpolate)
    assert [table.lookup(t=t) for t in (2, 4)] == pytest.approx([0.02, 0.04])
    assert np.isnan([table.lookup(t=t) for t in (2.001, 3, 3.9)]).all()


@pytest.mark.parametrize("start", [[], [0]])
def test_forward_rates_are_constant_between_and_beyond_the_rows(read, start):
    table = read({"t": [*start, 2, 5], "value": [*start, -0.01, 0.03]}, interpolate="forward")
    forward = (1.03**5 / 0.99**2) ** (1 / 3)
    assert [table.lookup(t=t) for t in (0, 0.5, 2)] == pytest.approx([-0.01] * 3)
    for t in (3.25, 5, 40):
        assert (1 + table.lookup(t=t)) ** t == pytest.approx(0.99**2 * forward ** (t - 2), rel=1e-13)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sex": "X", "age": 40}, ["'rates'", "sex 'X'", "'f', 'm'"]),
        ({"sex": "M", "age": 39}, ["age 39 with sex 'M'", "covers age 40 to 41", "start of the table"]),
        ({"sex": "M", "age": 42}, ["age 42", "extend = true"]),
        ({"sex": "F", "age": 41.5}, ["age 41.5", "covers age 40, 42", "Fill in"]),
    ],
)
def test_a_failure_names_the_key_at_fault(read, keys, words):
    table = read(content="sex,age,qx\nM,40,0.1\nM,41,0.2\nF,40,0.1\nF,41,\nF,42,0.3\n")
    assert math.isnan(table.lookup(**keys))
    message = " ".join(table.failure(keys))
    assert [word for word in words if word not in message] == []


def test_a_table_is_read_only_and_picklable(read):
    with pytest.raises(ValueError, match="read-only"):
        read(OPEN).values[0] = 1
    assert pickle.loads(pickle.dumps(read(OPEN))).lookup(age=41) == 0.02


def test_bands_are_not_missing_ages(read):
    assert read({"age": [0, 1, 5, 15], "value": [1, 2, 3, 4]}).lookup(age=4) == 2


def test_the_cell_limit_is_checked_before_the_grid_is_made():
    diagonal = list(range(0, 20_000, 2))
    with pytest.raises(InputError, match=r"1,000,000,000,000 cells.*20,000,000"):
        read_table("t", {"a": diagonal, "b": diagonal, "c": diagonal, "value": diagonal}, None)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"age": [40, 41, 41], "value": [1, 2, 3]}, "row 3: duplicate keys: age 41"),
        ({"sex": ["M", " m"], "value": [1, 2]}, "duplicate keys: sex 'm'"),
        ({"age": [40, 41, 42, 44], "value": [1, 2, 3, 4]}, "age 43 is missing"),
        ({"age": [40, 41], "value": [1]}, "age has 2, value has 1"),
        ({"age": [40], "value": [math.inf]}, "not a finite number"),
        ({"age": [40], "value": [10**400]}, "neither a number nor text"),
        ({"age": [40], "value": [math.nan]}, "every value in the table is empty"),
        ({"age": [40], "value": [1e300], "scale": 1e300}, "too large"),
        ({"age": [], "value": []}, "no rows"),
        ({"value": [1]}, "needs a key column"),
        ({**OPEN, "extnd": True}, "Did you mean 'extend'?"),
        ({**OPEN, "extend": "false"}, "true or false"),
        ({**OPEN, "interpolate": "cubic"}, '"linear" or "forward"'),
        ({**OPEN, "interpolate": "forward"}, "spot rates by time"),
        ({**OPEN, "part": 1}, "part does not apply"),
        ({"sex": ["M"], "value": [1], "interpolate": "linear"}, "sex holds text"),
        ({"t": [1], "value": [-1], "interpolate": "forward"}, "no forward rate"),
        ({"scale": 2}, "no source"),
        (0.05, "[assumptions]"),
    ],
)
def test_bad_inline_tables_are_refused_at_their_key(refusal, source, words):
    message = refusal(source)
    assert message.startswith("model.toml, tables.rates")
    assert words in message
