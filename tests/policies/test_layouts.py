"""Where a text file's or a workbook's policies are: below settings, packed, or in Prophet's layout."""

import gzip
from unittest.mock import patch

import pytest
import xlsxwriter

import thiele
from policies.reading import read, saved, saved_workbook
from runs.books import MODEL
from thiele.errors import InputError
from thiele.policies import csv_file

PROPHET = """Output_Format, MPF
NUMLINES,   2
VARIABLE_TYPES,T1,T8,I,N
!,POLICY_ID,TERM,SUM_ASSURED
&,Number,Years,Cover
*,"007", 10,1.000

*,"A,8",20,2500.5

##END##
"""


@pytest.mark.parametrize(
    "above",
    [
        [["Product", "Term"], ["Valuation date", "2026-12-31"], []],
        [["term", "10"], ["rate", "0.05"], ["sex", "M"]],
        [["Run", "7", "Basis"], ["Currency", "IDR", "000s"], []],
    ],
)
def test_settings_above_the_header_are_passed_over(tmp_path, above):
    rows = [*above, ["policy_id", "entry_age", "term"], ["A", "40", "5"], ["B", "50", "6"]]
    for path in (saved(tmp_path, "\n".join(map(",".join, rows))), saved_workbook(tmp_path, rows)):
        assert read(path, numbers="term") == {"row": [5, 6], "term": [5, 6], "broken": {}}


@pytest.mark.parametrize("settings", [2, 300])
def test_a_stated_header_is_obeyed(tmp_path, settings):
    rows = [["product", "term", "state"]] * settings + [["no", "years"], ["A", "5"]]
    for path in (saved(tmp_path, "\n".join(map(";".join, rows))), saved_workbook(tmp_path, rows)):
        assert read(path, numbers="years", header=settings + 1)["years"] == [5]
        with pytest.raises(InputError, match="header = 999, but that row is empty or past the end"):
            read(path, header=999)


@pytest.mark.parametrize(
    ("line", "is_note"), [("Made on 2026-12-31, by IT", True), ("B,6", False), (6, False)]
)
def test_a_sheet_of_notes_is_no_rival_to_the_policies(tmp_path, line, is_note):
    with xlsxwriter.Workbook(path := tmp_path / "p.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["About", "", line])
        book.add_worksheet().write_column(0, 0, ["term", 5])
    if is_note:
        assert read(path, numbers="term")["term"] == [5]
    else:
        with pytest.raises(InputError, match="several sheets"):
            read(path)


def test_bars_in_a_header_are_part_of_its_names(tmp_path):
    path = saved(tmp_path, "age|term|whole,rate|real\n60,0.02\n61,0.03\n")
    assert read(path, numbers="rate|real")["rate|real"] == [0.02, 0.03]


def test_a_misread_file_is_shown_and_the_settings_mend_it(tmp_path):
    path = saved(tmp_path, "In force\nentry_age~term~sum_assured\n40~1~1050\n")
    (model := tmp_path / "model.toml").write_text(MODEL)
    with pytest.raises(InputError, match=r"(?s)taken for the header.*(?=.*40~1~1050)(?=.*separator = )"):
        thiele.value(model, path)
    model.write_text('header = 2\nseparator = "~"\n' + MODEL)
    assert thiele.value(model, path).totals["reserve"][0] == pytest.approx(1050 * 0.02 / 1.05)


def test_a_title_is_not_blamed_for_a_fault_of_the_model(tmp_path):
    path = saved(tmp_path, "In force\nentry_age,term,sum_assured\n40,1,1050\n")
    (model := tmp_path / "model.toml").write_text(MODEL)
    with pytest.raises(InputError, match="no scenario 'absent'") as refusal:
        thiele.value(model, path, set={"interest": "reserve('absent')"})
    assert "taken for the header" not in str(refusal.value)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        *((f"header = {value}", "header: the number") for value in ("0", "true", "'4'")),
        *((f"separator = {value}", "separator: one character") for value in ("'ab'", "'\"'", "1", r"'\t'")),
        ("time_zone = 'jakarta'", "Did you mean 'Asia/Jakarta'"),
        *((f"time_zone = '{value}'", "not a time zone") for value in ("WIB", "Asia", "../x", "x" * 300)),
    ],
)
def test_a_wrong_setting_is_refused(tmp_path, setting, message):
    (tmp_path / "model.toml").write_text(f"{setting}\n{MODEL}")
    with pytest.raises(InputError, match=message):
        thiele.load(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_packed_file_reads_as_the_plain_one(tmp_path, encoding):
    text = "Décès\npolicy_id;amount\n" + "".join(f"é{i};{i},5\n\n" for i in range(200)) + "Total;20000\n"
    (path := tmp_path / "p.csv.gz").write_bytes(gzip.compress(text.encode(encoding)))
    with patch.object(csv_file, "_BLOCK_BYTES", 256):
        found = read(path, numbers="amount", words="policy_id", chunk_rows=7)
    assert found["amount"][:-1] == [i + 0.5 for i in range(200)]
    assert (found["policy_id"][199], found["row"][199], list(found["broken"])) == ("é199", 401, [403])


def test_a_packed_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(b"term\n" + b"5\n" * 600_000)[:-9])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "p.csv.gz")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("mark", ["!", "!1"])
def test_prophets_model_points(tmp_path, newline, mark):
    text = PROPHET.replace("!", mark).replace("\n", newline).replace("##END", "\x1a##END")
    (tmp_path / "cover.RPT").write_bytes(text.encode())
    assert read(tmp_path, numbers="term sum_assured", words="policy_id") == {
        "row": [6, 8],
        "policy_id": ["007", "A,8"],
        "term": [10, 20],
        "sum_assured": [1, 2500.5],
        "broken": {},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [(PROPHET.replace("   2", "3"), "NUMLINES is 3"), (PROPHET + "!,TERM\n*,1\n", "second header")],
)
def test_model_points_that_do_not_add_up_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text))
