import hashlib
import zipfile
from datetime import date

import pytest
import xlsxwriter

from thiele import limits
from thiele.errors import InputError
from thiele.files.excel import read_worksheet
from thiele.files.layout import find_header
from thiele.files.spreadsheet import CsvSheet
from thiele.files.text import decode, read_bytes, sha256


def read_cells(path, sheet=None):
    return list(read_worksheet(path, sheet).rows())


def read_sheet(path):
    """The headers, the lines and the first column, without empty columns."""
    sheet = CsvSheet(path, None, None)
    rows = sheet.first_rows()
    header = rows[find_header(rows, str(path))]
    body = sheet.body(header, None)
    used = [i for i, column in enumerate(body.columns) if not column.blank_rows().all()]
    return [header[1][i] for i in used], list(body.lines), body.columns[used[0]].to_array().tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_are_told_apart(encoding):
    assert decode("âge;décès – €\n1;2".encode(encoding)) == "âge;décès – €\n1;2"


def test_a_digest_covers_every_block(tmp_path):
    data = bytes(range(256)) * 5000
    (tmp_path / "f").write_bytes(data)
    assert sha256(tmp_path / "f") == hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), ("", "a folder")])
def test_what_is_not_a_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "headers", "rows"),
    [
        ("age,qx\n1,0.1\n2,0.2", ["age", "qx"], [2, 3]),
        ("Mortality, males\nage,qx\n1,0.1\n2,0.2", ["age", "qx"], [3, 4]),
        ("Tafel, Männer\n\nAlter,q\n1,0.1\n2,0.2", ["Alter", "q"], [4, 5]),
        ("Date:,2026-12-31\nx,y\n1,0.1\n2,0.2", ["x", "y"], [3, 4]),
        ("Title;;\n;;\n;x;y\n;1;0,1\n;;\n;2;0,2\n", ["x", "y"], [4, 6]),
        ("sep=|\nx|y\n1|0.1\n2|0.2", ["x", "y"], [3, 4]),
        ("Rates, 2020\nx\t0\t1\n1\t0.1\t0.2\n2\t0.2\t0.3", ["x", "0", "1"], [3, 4]),
        (",0,1\n1,0.1,0.2\n2,0.2,0.3", ["", "0", "1"], [2, 3]),
        ('x,note\r1,"a\rb"\r2,c\r', ["x", "note"], [2, 4]),
    ],
)
def test_the_table_is_found_below_titles(tmp_path, text, headers, rows):
    (tmp_path / "t.csv").write_bytes(text.encode())
    assert read_sheet(tmp_path / "t.csv") == (headers, rows, ["1", "2"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("age,qx\n1,0.1\n2,0,2\n3,0.3", "row 3: the row has more cells"),
        ('age,qx\n1,"0.1\n2,0.2', "row 2: a quote"),
        ('age,qx\n1,"0.1\n2,"0.2\n3,0.3', "row 2: a quote"),
    ],
)
def test_a_malformed_table_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_sheet(tmp_path / "t.csv")


def test_workbook_cells_keep_their_places_and_their_faults(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("unused")
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, [12.0, 0.125, date(2020, 4, 3), True, "007"])
        sheet.write_formula(2, 1, "=NA()", None, "#N/A")
        sheet.write_formula(2, 2, "=1+1", None, 2)
        sheet.write_formula(2, 3, "=1+1", None, "")
    assert read_cells(tmp_path / "t.xlsx")[1:] == [
        ["", "12", "0.125", "2020-04-03", "TRUE", "007"],
        ["", "#N/A", "2", "#FORMULA WITH NO SAVED VALUE", "", ""],
    ]


@pytest.fixture
def workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        for name in ("Men", "Women"):
            book.add_worksheet(name).write(0, 0, name)
    return tmp_path / "t.xlsx"


def test_one_of_several_sheets_must_be_chosen(workbook):
    assert read_cells(workbook, "women") == [["Women"]]
    with pytest.raises(InputError, match="'Men', 'Women'"):
        read_cells(workbook)
    with pytest.raises(InputError, match="Did you mean 'Women'"):
        read_cells(workbook, "Woman")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read_cells(workbook, "Men")


def test_a_far_stray_cell_is_refused_before_memory_is_taken(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "age")
        sheet.write(9_999, 3_999, "stray")
    with pytest.raises(InputError, match="10,000 rows and 4,000 columns"):
        read_cells(tmp_path / "t.xlsx")


def test_xml_entities_are_refused(workbook):
    with zipfile.ZipFile(workbook, "a") as archive:
        archive.writestr("xl/extra.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(InputError, match="entities"):
        read_cells(workbook, "Men")
