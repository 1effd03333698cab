import csv

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from thiele.analysis.output.destination import replacing
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.errors import InputError

TEXTS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "007", "-5", "<r>a</r>", "https://example.org", "é"]


def test_parquet_keeps_every_value(tmp_path):
    frame = pd.DataFrame({"id": TEXTS, "amount": 0.1 + 0.2})
    write_table(frame, tmp_path / "new" / "out.PARQUET")
    assert pq.read_table(tmp_path / "new" / "out.PARQUET").to_pydict() == frame.to_dict("list")


def test_csv_starts_no_formula_and_keeps_all_digits(tmp_path):
    table = pa.table({"=id": pa.array(TEXTS).dictionary_encode(), "amount": [-0.1 - 0.2] * len(TEXTS)})
    write_table(table, tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines())
    assert header == ["'=id", "amount"]
    assert [row[0] for row in rows] == [f"'{text}" for text in TEXTS[:6]] + TEXTS[6:]
    assert {float(row[1]) for row in rows} == {-0.1 - 0.2}


def test_excel_keeps_text_and_long_ids_as_text(tmp_path):
    write_table(pa.table({"id": TEXTS}), tmp_path / "text.xlsx")
    write_table(pa.table({"id": [1, 10**17 + 1, None], "x": [float("nan"), 2.5, 3.0]}), tmp_path / "n.xlsx")

    def cells(name):
        return CalamineWorkbook.from_path(tmp_path / name).get_sheet_by_index(0).to_python()

    assert cells("text.xlsx") == [["id"], *([text] for text in TEXTS)]
    assert cells("n.xlsx") == [["id", "x"], [1, ""], ["100000000000000001", 2.5], ["", 3]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (pa.table({"x": pa.nulls(1_048_576)}), "1,048,576 rows"),
        (pa.table({"x": ["a" * 40_000]}), "in a cell"),
    ],
)
def test_what_excel_cannot_hold_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        write_table(table, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_suffix_is_checked():
    check_suffix("page.html", also=(".html",))
    with pytest.raises(InputError, match=r"\.csv or \.parquet or \.xlsx"):
        check_suffix("page.html")


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(InputError, match="No space left"), replacing(path) as partial:
        partial.write_text("half")
        raise OSError(28, "full")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "earlier")]
