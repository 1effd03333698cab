import gzip

import pytest

from thiele.errors import InputError
from thiele.files import prophet
from thiele.files.layout import column_index, column_letters, find_header, find_separator, sample_rows

RPT = "Output_Format, MPF\nNUMLINES,  3\n!,AGE,TERM\n&,Age,Term\n*,60,2\n\n*,61,1\n * ,62,1\n\x1a##END##\n"


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        ("age|whole,rate|real\n60,0.02\n61,0.03\n", ","),
        ("age|whole;rate|real\n60;0,02\n61;0,03\n", ";"),
        ("age|rate, per year\n60|0,02\n61|0,03\n", "|"),
        ("age;qx\n", ";"),
    ],
)
def test_the_separator_parts_the_rows_as_well_as_the_header(text, separator):
    assert find_separator(text) == separator


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("DOWN,AGE,\nACROSS,SEX,\n,,\nGRID,F,M\n60,0.1,0.2\n61,0.2,0.3\n", 4),
        ("x,Men,Men,Women,Women\nx,q,l,q,l\n60,0.1,9,0.2,9\n61,0.2,8,0.3,7\n", 2),
    ],
)
def test_the_header_is_found_below_settings_and_captions(text, line):
    rows = sample_rows(text, ",")
    assert rows[find_header(rows)][0] == line


def test_a_stated_header_is_obeyed_or_refused_with_the_rows():
    text = "age,sex,term\n1,2,3\n\nx;y\n1;2\n"
    assert find_separator(text, 4) == ";"
    rows = sample_rows(text, ";")
    assert rows[find_header(rows, "t.csv", 4)] == (4, ["x", "y"])
    with pytest.raises(InputError, match=r"(?s)header = 3, but that row is empty.*4 \| x +\| y"):
        find_header(rows, "t.csv", 3)


def test_columns_have_a_spreadsheets_letters():
    for letters, index in {"A": 0, "Z": 25, "AA": 26, "ZZ": 701, "XFD": 16_383}.items():
        assert (column_letters(index), column_index(letters.lower())) == (letters, index)


@pytest.mark.parametrize("block", [5, 7, 1 << 20])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("save", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_prophets_rows_are_found(tmp_path, monkeypatch, block, end, save):
    monkeypatch.setattr(prophet, "_BLOCK_BYTES", block)
    (tmp_path / "a.rpt").write_bytes(save(RPT.replace("\n", end)))
    layout = prophet.find_layout(tmp_path / "a.rpt")
    assert (layout.separator, layout.header_line, layout.row_lines) == (",", 3, range(5, 9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RPT.replace("  3", "4"), "NUMLINES is 4, but the file has 3 rows"),
        (RPT + "!,AGE\n*,70\n", "row 10: the file has a second header"),
        (RPT.replace("*,61", "61"), r"row 7: the line does not start with \*"),
    ],
)
def test_a_prophet_file_that_may_have_lost_rows_is_refused(tmp_path, text, message):
    (tmp_path / "a.rpt").write_text(text)
    with pytest.raises(InputError, match=message):
        prophet.find_layout(tmp_path / "a.rpt")


def test_an_exclamation_mark_alone_is_not_prophets_layout(tmp_path):
    (tmp_path / "a.csv").write_text("flag,age\n!,60\nx,61\n")
    assert prophet.find_layout(tmp_path / "a.csv") is None
