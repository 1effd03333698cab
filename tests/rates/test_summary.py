"""What `thiele tables` prints."""

import pytest

from thiele.analysis.tables import load_table, tables
from thiele.errors import InputError


def words_of(source):
    return " ".join(str(tables(source)).split())


def test_the_bundled_tables_are_listed_and_come_with_their_caveats():
    assert "bundled:tmi-2011" in words_of(None)
    assert "bundled:rwanda" in words_of(None)
    assert "no second source" in words_of("bundled:tmi-2011")
    assert "names no source" in words_of("bundled:rwanda")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("bundled:tmi-2011", "For sex 'm' it closes: the rate is 1 from age 111."),
        ("soa:1076", "It closes: the rate is 1 from age 120."),
        (
            "soa:3587",
            "does not close: it ends at age 80 with 0.01912, and a year or more past that is an error",
        ),
        ('{ file = "soa:3587", extend = true }', "it ends at age 80 with 0.01912, which carries on"),
        ("soa:2745", "The values reach 1000000"),
        ({"t": [1, 5], "value": [0.01, 0.02], "interpolate": "forward"}, "t value 0 0.01 1 0.01 5 0.02"),
        ({"year": [1, 2], "value": [0.01, 0.02]}, "year is the calendar year"),
        ({"policy_year": [0, 1], "value": [0.01, 0.02]}, "The first policy_year is 1"),
        ({"code": ["\x1b[31m"], "value": [1]}, r"\x1b[31m 1"),
    ],
)
def test_a_source_is_described(source, words):
    assert words in words_of(source)


def test_a_source_may_be_a_path(tmp_path):
    (tmp_path / "rates.csv").write_text("age,qx\n40,0.25\n")
    assert load_table(tmp_path / "rates.csv").lookup(age=40) == 0.25


def test_a_broken_inline_table_is_bad_input():
    with pytest.raises(InputError, match="not a TOML inline table"):
        tables("{ file = rates.csv }")


def test_headers_that_a_formula_cannot_use_are_pointed_out():
    wide = {"Age (last)": [40, 41], "Male": [0.002, 0.003], "Female": [0.001, 0.002]}
    assert 'rename = { "age_(last)" = "…" }' in words_of(wide)
    assert "The column male is read as a key" in words_of(wide)
    mended = words_of(wide | {"rename": {"age_(last)": "age"}, "across": "sex"})
    assert "rename" not in mended
    assert "is read as a key" not in mended


def test_only_rates_are_said_to_close():
    scale = words_of({"age": [118, 119], "value": [0.01, 0], "improvement_from": 2020})
    assert "factors of improvement" in scale
    assert "It has no improvement from age 119 on." in scale
    for survivors in ([100, 40, 1], [1, 0.4, 0]):
        summary = words_of({"age": [60, 61, 62], "value": survivors})
        assert "add survivors = true" in summary
        assert "close" not in summary + scale


@pytest.mark.parametrize(
    "source",
    [
        {"age": [118, 119], "M": [0.5, 1], "F": [0.4, 0.6], "across": "sex"},
        {
            "age": [118, 119],
            "2021": [0.01, 0],
            "2022": [0.01, 0.01],
            "across": "year",
            "improvement_from": 2020,
        },
        {"age": [118, 119, 120], "value": [4, 2, 0], "survivors": True},
    ],
)
def test_the_ages_end_where_the_rates_do(source):
    assert ["age", "118", "to", "119"] in [line.split() for line in str(tables(source)).splitlines()]


def test_many_columns_that_end_differently_are_counted():
    grid = {str(year): [0.5, 1 if year > 1951 else 0.7] for year in range(1950, 1956)}
    summary = words_of({"age": [60, 61], **grid, "across": "birth_year"})
    assert "For birth_year 1951 it does not close" in summary
    assert "6 such cases, of which 4 close" in summary


def test_remarks_that_became_a_key_are_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("age,qx,remarks\n60,0.1,see note 1\n61,0.2,smoothed\n")
    assert "The key remarks tells no rows apart" in words_of(tmp_path / "t.csv")
