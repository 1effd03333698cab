"""A workbook means what its own program shows, in every format."""

import re
import struct
import zipfile

import pytest
import xlsxwriter
import xlwt

from policies.reading import read
from thiele.files.excel import read_worksheet
from thiele.files.excel.markup import NOT_CALCULATED


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def rows(path):
    return list(read_worksheet(path).rows())


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in parts.values())
    zipped(path, {name: re.sub(pattern, replacement, text) for name, text in parts.items()})


@pytest.mark.parametrize(
    ("calculation", "given", "shown"),
    [
        ('<calcPr fullCalcOnLoad="1"/>', 2, NOT_CALCULATED),
        ('<calcPr fullCalcOnLoad="true"/>', 0, NOT_CALCULATED),
        ('<calcPr calcId="191029"/>', 0, "0"),  # as Excel saves it
        ("", 0, NOT_CALCULATED),
        ("", 2, "0"),
    ],
)
def test_a_formulas_zero_counts_only_if_it_was_calculated(path, calculation, given, shown):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [0, "=A1*2"])
        sheet.write_formula(0, 2, "=A1+2", None, given)
    rewrite(path, "<calcPr[^>]*>", calculation)
    assert rows(path) == [["0", shown, "2" if given else shown]]


@pytest.mark.parametrize("later", ["as 0", "absent", "calculated"])
def test_every_cell_of_an_array_formula_needs_a_saved_value(path, later):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write_array_formula("A1:A3", "{=ROW(1:3)}", None, 1)
    if later == "absent":
        rewrite(path, '<c r="A[23]".*?</c>', "")
    if later == "calculated":
        rewrite(path, r'<c r="A([23])".*?</c>', r'<c r="A\1"><v>\1</v></c>')
    assert rows(path) == (
        [["1"], ["2"], ["3"]] if later == "calculated" else [["1"], *[[NOT_CALCULATED]] * 2]
    )


@pytest.mark.parametrize("addresses", [r' r="[A-Z]\d"', r' r="[A-Z]?\d"'])
def test_an_error_is_found_without_its_address(path, addresses):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [1, 2, 3])
        sheet.write_row(1, 0, [4, 5, 6])
        sheet.write_formula(1, 1, "=1/0", None, "#DIV/0!")
    rewrite(path, addresses, "")
    assert rows(path) == [["1", "2", "3"], ["4", "#DIV/0!", "6"]]


def test_a_merged_cell_fills_its_range_but_adds_no_row_or_column(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:E1", "Title")
        for cells, value in {"A2:A3": "sex", "B2:C3": "age", "D2:D3": "q", "E2:E3": "r"}.items():
            sheet.merge_range(cells, value)
        for cells, value in {"A4:A5": "M", "B4:C4": 60, "B5:C5": 61, "D4:E5": 0.5}.items():
            sheet.merge_range(cells, value)
        sheet.write("A5", "hidden by the merged cell")
    assert rows(path) == [
        ["Title", "", "", "", ""],
        ["sex", "age", "", "q", "r"],
        ["", "", "", "", ""],
        ["M", "60", "", "0.5", "0.5"],
        ["M", "61", "", "0.5", "0.5"],
    ]


def save_xls(path):
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet = book.add_sheet("S")
    sheet.write_merge(0, 1, 0, 0, 7)
    sheet.write(0, 1, 1)
    sheet.row(1).set_cell_error(1, "#DIV/0!")
    book.save(path)


def save_xlsb(path):
    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    book = record(153, struct.pack("<3I", 1, 0, 0))
    book += record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("S")) + record(144) + record(132)
    sheet = record(148, struct.pack("<4I", 0, 1, 0, 1)) + record(145) + record(0, struct.pack("<I13x", 0))
    sheet += record(5, struct.pack("<I4xd", 0, 7)) + record(5, struct.pack("<I4xd", 1, 1))
    sheet += record(0, struct.pack("<I13x", 1)) + record(3, struct.pack("<I4xB", 1, 7)) + record(146)
    sheet += record(176, struct.pack("<4I", 0, 1, 0, 0))
    links = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {"workbook.bin": book, "_rels/workbook.bin.rels": links, "worksheets/sheet1.bin": sheet}
    zipped(path, {f"xl/{name}": data for name, data in parts.items()})


def save_ods(path):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    number = '<table:table-cell office:value-type="float" office:value='
    content = f"""<office:document-content xmlns:office="{space}:office:1.0" xmlns:table="{space}:table:1.0"
        xmlns:text="{space}:text:1.0"
        xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">
        <office:body><office:spreadsheet><table:calculation-settings>
        <table:null-date table:date-value="1904-01-01"/></table:calculation-settings>
        <table:table table:name="S">
        <table:table-row>{number}"7" table:number-rows-spanned="2"/>{number}"1"/></table:table-row>
        <table:table-row><table:covered-table-cell/><table:table-cell office:value-type="string"
        office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>
        </table:table-row></table:table></office:spreadsheet></office:body></office:document-content>"""
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<m/>"}
    zipped(path, {**parts, "content.xml": re.sub(r">\s+<", "><", content)})


@pytest.mark.parametrize("save", [save_xls, save_xlsb, save_ods])
def test_the_other_formats_show_merged_cells_errors_and_their_date_system(path, save):
    save(path)
    assert rows(path) == [["7", "1"], ["7", "#DIV/0!"]]
    assert read_worksheet(path).markup.counts_from_1904


@pytest.mark.parametrize(("is_1904", "day"), [(False, "2020-01-01"), (True, "2024-01-02")])
def test_a_policys_serial_follows_the_date_system(path, is_1904, day):
    with xlsxwriter.Workbook(path, {"date_1904": is_1904}) as book:
        book.add_worksheet().write_column(0, 0, ["issue_date", 43831, 20200315])
    assert read(path, dates="issue_date")["issue_date"] == [day, "2020-03-15"]


def test_an_error_value_is_no_word_of_a_policy(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate([["sex", "term", "note"], ["M", 1, "=B2"], ["=A2", 2], ["F", "=B2"]]):
            sheet.write_row(index, 0, row)
    found = read(path, numbers="term", words="sex")
    assert found["broken"] == {3: f"the column sex holds {NOT_CALCULATED}"}
    assert found["term"] == [1, 2, "?"]
