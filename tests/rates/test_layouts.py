"""Tables as offices publish them."""

import io
import math

import pytest
import xlsxwriter

from rates.samples import workbook

SEXES = (
    "Period table,,,,,\n,Men,,,Women,\nage,qx,lx,,qx,lx\n60,0.02,1000,,0.01,1000\n61,0.03,980,,0.015,990\n"
)
TWO_TABLES = "Age,Worker,Pensioner,,Age,Child\n60,0.01,0.02,,0,0.004\n61,0.015,0.03,,1,0.001\n,,,,2,0.002\n"


@pytest.fixture(params=["csv", "excel"])
def saved(request):
    def as_workbook(text):
        return workbook(Rates=[line.split(",") for line in text.splitlines()])

    return str if request.param == "csv" else as_workbook


def test_columns_choose_one_of_the_tables_side_by_side(read, refusal, saved):
    content = saved(SEXES)
    assert read(content=content, columns="A:C").lookup(age=61) == 0.03
    assert read(content=content, columns="a, E:Z").lookup(age=61) == 0.015
    assert read(content=content, rename={"#E": "women"}, value="women", keys=["age"]).lookup(age=61) == 0.015
    for options in ({}, {"keys": ["age"], "value": "qx"}, {"across": "sex"}):
        assert 'columns = "A:C" or columns = "A,E:F"' in refusal(content=content, **options)
    assert "columns names H, but the last is F" in refusal(content=content, columns="A,H")
    assert "spreadsheet's letters" in refusal(content=content, columns="1:3")


def test_each_key_is_the_nearest_of_its_name_to_the_left(read, saved):
    content = saved(TWO_TABLES)
    assert read(content=content, keys=["age"], value="Pensioner").lookup(age=61) == 0.03
    assert read(content=content, keys=["age"], value="Child").lookup(age=2) == 0.002
    assert read(content=content, value="Child").lookup(age=2) == 0.002
    assert read(content=content, value="Worker").lookup(age=60) == 0.01


def test_tables_side_by_side_need_not_start_level(read, saved):
    content = saved("age,qx,lx,,,\n60,0.1,9,,t,spot\n61,0.2,8,,1,0.05\n62,0.3,7,,Source: bank,\n")
    assert read(content=content, columns="E:F").lookup(t=1) == 0.05


def test_merged_captions_and_keys(read):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        merged = {
            "A1:D1": "Title",
            "A2:A3": "Class",
            "B2:B3": "x",
            "C2:D2": "Rate",
            "A4:A5": "I",
            "A6:D6": "Note",
        }
        for cells, value in merged.items():
            sheet.merge_range(cells, value)
        sheet.write_row("C3", ["M", "F"])
        sheet.write_row("B4", [60, 0.1, 0.2])
        sheet.write_row("B5", [61, 0.3, 0.4])
    table = read(content=data.getvalue(), across="sex", keys=["class", "x"])
    assert table.lookup(**{"class": "I", "x": 61, "sex": "F"}) == 0.4


def test_header_and_separator_settle_a_layout(read, refusal):
    content = "age,term,sex\n1,2,3\nx~y\n1~0.5\n"
    assert read(content=content, header=3, separator="~").lookup(x=1) == 0.5
    assert read(content="age|whole,q|real\n60,0.02\n", rename={"age|whole": "age"}).lookup(age=60) == 0.02
    assert "separator = " in refusal(content="x~y\n1~0.5\n")
    assert "header does not apply" in refusal({"age": [1], "value": [1]}, header=1)


def test_a_mistaken_header_is_shown_with_the_option(read, refusal, saved):
    content = saved("Age,Sex,Year\nlast,both,2020\nx,F,M\n60,0.01,0.02\n")
    message = refusal(content=content, value="F")
    assert "  1 (header) | Age  | Sex  | Year\n  2          | last | both | 2020\n" in message
    assert "header = N" in message
    assert read(content=content, header=3, keys=["x"], value="F").lookup(x=60) == 0.01


def test_remarks_among_the_values_get_the_options_that_leave_them_out(read, refusal):
    content = "age,M,F,Notes\n60,0.1,0.2,smoothed\n"
    assert "value, keys or columns" in refusal(content=content, across="sex")
    assert read(content=content, across="sex", columns="A:C").lookup(age=60, sex="F") == 0.2


def test_a_row_of_figures_is_never_lost_as_the_header(refusal):
    assert "holds figures" in refusal(content="60,0.1\n61,0.2\n", rename={"#A": "age"})


def test_an_empty_corner_is_named_by_its_letter(read, refusal, saved):
    content = saved("My scale,,\n,2025,2026+\n≤ 20,0.1,0.2\n21,0.02,0.01\n")
    assert 'rename = { "#A" = "age" }' in refusal(content=content, across="year")
    assert 'rename = { "#A" = "age" }' in refusal(content=saved(",qx\n0,0.1\n1,0.2\n"))
    table = read(content=content, rename={"#A": "age"}, across="year", improvement_from=2024)
    assert table.lookup(age=3, year=2027) == pytest.approx(0.9 * 0.8 * 0.8)


@pytest.mark.parametrize("mark", ["≤ ", "<=", " <= "])
def test_a_first_key_may_serve_all_lower_values(read, mark):
    table = read(content=f"sex,age,q\nM,{mark}20,0.1\nM,21,0.2\nF,20,0.3\nF,21,0.4\n")
    assert [table.lookup(sex="M", age=age) for age in (-3, 20.5, 21)] == [0.1, 0.1, 0.2]
    assert math.isnan(table.lookup(sex="F", age=19))
    line = read(content=f"x,y\n{mark}2,1\n4,3\n", interpolate="linear")
    assert [line.lookup(x=x) for x in (-100, 2, 3)] == [1, 1, 2]
    grid = read(content=f"age,{mark}5,10\n{mark}20,1,2\n30,3,4\n", across="term")
    assert [grid.lookup(age=1, term=1), grid.lookup(age=1, term=10), grid.lookup(age=30, term=1)] == [1, 2, 3]
    select = read(
        content=f"age,1,2\n{mark}20,0.1,0.2\n21,0.3,0.4\n", across="policy_year", select_rows="entry_age"
    )
    assert [select.lookup(age=age, policy_year=2) for age in (5, 21, 22)] == [0.2, 0.2, 0.4]


def test_upper_bounds_are_not_bands(read, refusal):
    assert "row 3: only the lowest age" in refusal(content="age,q\n≤ 20,0.1\n≤ 30,0.2\n")
    assert "row 3: only the lowest size" in refusal(content="size,q\n10,0.1\n≤ 30,0.2\n")
    assert read(content="size,q\n≤ 20,0.1\n≤ 30,0.2\n").keys[0].is_text
    assert "age 23 is missing" in refusal(content="age,q\n≤20,0.1\n21,0.1\n22,0.1\n24,0.1\n")


@pytest.mark.parametrize("padding", ["NA", "n/a", "#N/A", "NaN", "NULL", ".", "-"])
def test_na_is_an_empty_value_but_a_word_among_keys(read, padding):
    content = f'"","age","new","old"\n"1",60,10,10\n"2",61,9,4\n"3",62,5,0\n"4",63,0,{padding}\n'
    table = read(content=content, keys=["age"], value="old", survivors=True)
    assert [table.lookup(age=age) for age in (60, 61, 70)] == [0.6, 1, 1]
    table = read(content=f"region,load\nNA,2\nEU,{padding}\n")
    assert table.lookup(region="NA") == 2
    assert math.isnan(table.lookup(region="EU"))


def test_rs_row_numbers_are_no_key_of_a_grid(read):
    assert read(content='"","age","M","F"\n"1",60,0.1,0.2\n', across="sex").lookup(age=60, sex="F") == 0.2


def test_a_generation_has_no_rates_before_its_first_survivors(read):
    content = "Age,1949,1950,1951,1952\n59,9,0,0,100\n60,8,0,10,90\n61,0,0,4,0\n62,0,0,0,0\n"
    table = read(content=content, across="birth_year", survivors=True)
    assert [table.lookup(birth_year=1951, age=age) for age in (60, 61, 80)] == [0.6, 1, 1]
    assert math.isnan(table.lookup(birth_year=1951, age=59))
    assert math.isnan(table.lookup(birth_year=1950, age=60))


def test_close_adds_a_rate_of_one_after_each_columns_last(read, refusal):
    table = read(content="Age;Lx\n60;8\n61;4\n62;1\n", survivors=True, close=True)
    assert [table.lookup(age=age) for age in (60, 61, 62, 90)] == [0.5, 0.75, 1, 1]
    table = read(content="age,M,F\n59,,0.1\n60,0.2,\n61,,0.3\n", across="sex", close=True)
    assert [table.lookup(sex="M", age=age) for age in (60, 61, 62)] == [0.2, 1, 1]
    assert [table.lookup(sex="F", age=age) for age in (61, 62)] == [0.3, 1]
    assert math.isnan(table.lookup(sex="M", age=59))
    assert math.isnan(table.lookup(sex="F", age=60))
    assert "needs rates by age" in refusal({"t": [1], "value": [0.1]}, close=True)
    assert "cannot be used together" in refusal({"age": [1], "value": [0.1]}, close=True, extend=True)


def test_close_gives_no_select_rate_to_an_entry_age_that_has_none(read):
    content = "age,1,2,3\n40,0.1,0.2,0.3\n41,0.4,0.5,0.6\n"
    table = read(content=content, across="policy_year", select_rows="entry_age", close=True)
    assert [table.lookup(age=age, policy_year=5) for age in (43, 44)] == [0.6, 1]
    assert math.isnan(table.lookup(age=42, policy_year=1))


def test_prophets_header_counts_its_keys(read):
    content = "2,Mortality\n!3,SMOKER,AGE,M,F\n*,N,60,0.1,0.2\n*,S,60,0.3,0.4\n"
    assert read(content=content, across="sex").lookup(smoker="S", age=60, sex="F") == 0.4
    assert read(content=content, value="M").lookup(smoker="S", age=60) == 0.3


def test_a_label_of_a_join_may_be_called_like_a_later_option(read):
    parts = {label: {"t": [1], "value": [value]} for label, value in (("open", 1), ("close", 2))}
    assert read({"by": "day", **parts}).lookup(day="close", t=1) == 2
