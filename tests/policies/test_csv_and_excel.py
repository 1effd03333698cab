import csv
import io
from datetime import date
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.reading import batches, read, saved, saved_workbook
from thiele.errors import InputError
from thiele.policies import csv_file

seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("chunk_rows", [1, 100])
def test_a_european_export(tmp_path, encoding, newline, chunk_rows):
    text = (
        'Décès, 2026\n\nPolicy ID;Name;Sum-Assured\n007;Zoë;1.000\n;;\n008;"a;\nb";2.500,50\n \n009;5" €;\n'
    )
    path = saved(tmp_path, text.replace("\n", newline), encoding)
    assert read(path, numbers="sum_assured", words="policy_id name", chunk_rows=chunk_rows) == {
        "row": [4, 6, 9],
        "policy_id": ["007", "008", "009"],
        "name": ["Zoë", f"a;{newline}b", '5" €'],
        "sum_assured": [1000, 2500.5, None],
        "broken": {},
    }


def test_the_encoding_and_the_mark_may_show_only_at_the_end(tmp_path):
    path = saved(
        tmp_path, "name;amount\n" + "somebody with a long name;1.000\n" * 40_000 + "Zoë;2,5\n", "cp1252"
    )
    first, *_, last = batches(path, numbers="amount", words="name", chunk_rows=10_000)
    assert first.numbers("amount")[0] == 1000
    assert (last.cells("name")[-1].as_py(), last.row_numbers()[-1]) == ("Zoë", 40_002)


def test_an_ambiguous_amount_needs_the_setting(tmp_path):
    path = saved(tmp_path, "term;amount\n10;5\n10;1.000\n")
    with pytest.raises(InputError, match=r"(?s)row 3, column amount.*decimal"):
        read(path, numbers="amount")
    assert read(path, numbers="amount", decimal=",")["amount"] == [5, 1000]
    assert read(path, numbers="amount", decimal=".")["amount"] == [5, 1]


@pytest.mark.parametrize("header_end", ["", ","])
def test_rows_of_the_wrong_width_are_broken(tmp_path, header_end):
    path = saved(tmp_path, f"policy_id,amount{header_end}\nA,1,\nB,2,500\nC\nD,4,\n")
    for size in (1, 100):
        found = read(path, numbers="amount", words="policy_id", chunk_rows=size)
        assert found["policy_id"] == [*"ABCD"]
        assert {row: cause.split()[3] for row, cause in found["broken"].items()} == {3: "more", 4: "fewer"}


def test_a_repeated_header_is_broken(tmp_path):
    path = saved(tmp_path, "Policy ID,Term\nA,1\n\ufeffPolicy ID,Term\nB,2\n")
    assert read(path, numbers="term")["broken"] == {3: "this row repeats the header"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("A,M,40,10\nB,F,50,10\n", "not the columns' names"),
        ("term,Term\n1,2\n", "columns 1 and 2"),
        ('term,name\n1,a\n2,"b\n3,c\n', "row 3: a quote"),
        ('term,name\n1,"a\n2,b\n3,"c\n4,d\n', "row 2: a quote"),
        ('term,name\n1,"a\n' + "2,b\n" * 300_000, "row 2: .* quote"),
        ("term,name\n" + "1,a\n" * 2000 + "\0" * 50, "damaged"),
    ],
    ids=range(7),
)
def test_a_malformed_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text), numbers="term")


def test_a_header_alone_has_no_policies(tmp_path):
    assert not list(batches(saved(tmp_path, "policy_id,term\n,\n"), numbers="term"))
    assert not list(batches(saved_workbook(tmp_path, [["policy_id", "term"]]), numbers="term"))


def test_a_file_cut_short_during_a_run_is_refused(tmp_path):
    path = saved(tmp_path, "term\n1\n2\n")
    _, second = batches(path, numbers="term", chunk_rows=1)
    path.write_text("term\n1\n")
    with pytest.raises(InputError, match="changed"):
        second.numbers("term")


def test_a_workbook_with_a_title_and_mixed_cells(tmp_path):
    rows = [
        ["In force"],
        [],
        [None, "Policy ID", "Issue Date", "Amount"],
        [None, 12, date(2020, 4, 3), 2.125],
        [],
        [None, "007", "15 March 2020", "2.500,00"],
    ]
    assert read(saved_workbook(tmp_path, rows), "amount", "issue_date", "policy_id") == {
        "row": [4, 6],
        "policy_id": ["12", "007"],
        "issue_date": ["2020-04-03", "2020-03-15"],
        "amount": [2.125, 2500],
        "broken": {},
    }


@seeded
@given(
    names=st.lists(st.none() | st.text('ab,;" \r\né', max_size=6), max_size=30),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    chunk_rows=st.integers(1, 9),
    block_bytes=st.integers(40, 80),
)
def test_what_the_csv_module_writes_is_read_back(
    tmp_path_factory, names, separator, quoting, encoding, chunk_rows, block_bytes
):
    text, expected = io.StringIO(newline=""), []
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["name", "term"])
    for name in names:
        if name is not None:
            expected.append((len(text.getvalue().splitlines()) + 1, name))
        writer.writerow([] if name is None else [name, 1])
    path, found = saved(tmp_path_factory.getbasetemp(), text.getvalue(), encoding), []
    with patch.object(csv_file, "_BLOCK_BYTES", 2 * block_bytes):
        for batch in batches(path, numbers="term", words="name", chunk_rows=chunk_rows):
            assert not batch.broken()
            found += zip(batch.row_numbers().tolist(), batch.cells("name").to_pylist(), strict=True)
    assert found == expected


def test_dates_that_excel_converted_by_halves_are_refused(tmp_path):
    rows = [["issue_date"], [date(2020, 3, 4)], ["25/04/2020"]]
    with pytest.raises(InputError, match="swapped"):
        read(saved_workbook(tmp_path, rows), dates="issue_date")
    found = read(saved_workbook(tmp_path, [*rows, [date(2020, 3, 14)]]), dates="issue_date")
    assert found["issue_date"] == ["2020-03-04", "2020-04-25", "2020-03-14"]
