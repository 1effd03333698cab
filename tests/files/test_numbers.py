import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thiele.errors import InputError
from thiele.files.numbers import StoredNumber, infer_decimal, parse_numbers

seeded = settings(derandomize=True, database=None, deadline=None)
SWAPPED = str.maketrans(".,", ",.")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (" 1.5 ", 1.5),
        ("1,250,000.50", 1250000.5),
        ("1 250 000", 1250000),
        ("1\u202f250.5", 1250.5),
        ("1'250", 1250),
        ("1.1%", 0.011),
        ("5 %", 0.05),
        ("(300)", -300),
        ("300-", -300),
        ("−2", -2),
        ("\uff12\uff15\uff10.\uff15\uff05", 2.505),  # full-width digits and per cent sign
        ("9E-05", 0.00009),
        ("$1,000", 1000),
        ("1,000 €", 1000),
        (".5", 0.5),
    ],
)
def test_spellings_are_read_with_either_mark(cell, value):
    assert parse_numbers([cell], ".")[0] == value
    assert parse_numbers([cell.translate(SWAPPED)], ",")[0] == value


@pytest.mark.parametrize(
    "cell",
    [
        "",
        " ",
        "nan",
        "inf",
        "-Infinity",
        "1e999",
        "1,2",
        "0,125",
        "1,2345",
        "1 2",
        "0x1F",
        "1_0",
        "(-3)",
        "-",
    ],
)
def test_what_is_no_number_is_nan(cell):
    np.testing.assert_array_equal(parse_numbers([cell, "1"], "."), [np.nan, 1])
    np.testing.assert_array_equal(parse_numbers([cell.translate(SWAPPED), "1"], ","), [np.nan, 1])


@pytest.mark.parametrize(
    ("cells", "separator", "mark"),
    [
        (["1.000", "2.500,00"], ";", ","),
        (["1.000", "1.250.000"], ";", ","),
        (["1,000", "0,125"], ";", ","),
        (["1,000", "2.5"], ";", "."),
        (["1,000", "2.125"], ",", "."),
        (["12", "x"], ";", "."),
        (["2.5", "3.5", "4,5"], ";", "."),
    ],
)
def test_the_mark_comes_from_a_value_that_can_be_read_one_way(cells, separator, mark):
    assert infer_decimal(cells, separator=separator) == mark


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1.000"], ";"), (["1,000"], "\t"), (["1.000", "2.5", "1.250.000"], ",")]
)
def test_an_ambiguous_mark_names_the_setting(cells, separator):
    with pytest.raises(InputError, match="decimal = "):
        infer_decimal(cells, separator=separator)


def test_a_number_stored_in_a_workbook_keeps_its_value_beside_decimal_commas():
    cells = [StoredNumber(2.125), "2.500,00"]
    assert parse_numbers(cells, infer_decimal(cells, separator=None)).tolist() == [2.125, 2500]


@seeded
@given(st.lists(st.floats(-1e15, 1e15), max_size=5), st.sampled_from(["", ",.2f", ".6e", ",.0f"]))
def test_formatted_numbers_are_read_as_python_reads_them(values, style):
    cells = [format(value, style) for value in values]
    expected = [float(cell.replace(",", "")) for cell in cells]
    assert parse_numbers(cells, ".").tolist() == expected
    assert parse_numbers([cell.translate(SWAPPED) for cell in cells], ",").tolist() == expected


@seeded
@given(st.lists(st.text("0123456789.,-+e%() $nif", max_size=7), max_size=8), st.sampled_from(".,"))
def test_a_cell_is_read_the_same_whatever_its_neighbours(cells, mark):
    np.testing.assert_array_equal(parse_numbers(cells, mark), [parse_numbers([c], mark)[0] for c in cells])
