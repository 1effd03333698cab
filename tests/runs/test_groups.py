"""Every row is in exactly one group, however its file stored the group's value."""

from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from itertools import permutations

import numpy as np
import pyarrow as pa
import pytest

import thiele
from runs import books
from thiele.errors import RunError
from thiele.runs.group_keys import irregular_columns, normalised
from thiele.runs.totals import Totals

LONG = 120_000_000_000_000_001
COMPOSED, DECOMPOSED = "Li\u00e8ge", "Lie\u0300ge"


@pytest.fixture(params=["memory", "folder"])
def run(request, tmp_path):
    """Values a file for each array of branches, and returns the result and the rows as one table."""
    model, _ = books.write_inputs(tmp_path, files=0)

    def valued(*branches, **options):
        tables = [books.replaced(books.book(len(b), 10 * i), branch=b) for i, b in enumerate(branches)]
        out = tmp_path / "out" if request.param == "folder" else None
        policies = books.write_files(tmp_path / "book", tables)
        result = thiele.value(model, policies, out, quiet=True, overwrite=True, **options)
        return result, pa.concat_tables(table.drop_columns("branch") for table in tables)

    return valued


def check_groups(result, book, labels):
    """`labels` has each row's group. The totals and the projection must be the closed form's sums."""
    policies, totals, projection = (result.arrow(name) for name in ("policies", "totals", "projection"))
    assert policies["branch"].to_pylist() == labels * 2
    assert len(totals) == 2 * len(set(labels))
    for total in totals.to_pylist():
        q = books.Q if total["scenario"] == "base" else books.STRESSED_Q
        members = book.filter([label == total["branch"] for label in labels])
        term, insured = members["term"].to_numpy(), members["count"].to_numpy()
        dates = [r for r in projection.to_pylist() if all(r[k] == total[k] for k in ("scenario", "branch"))]
        assert total["rows"] == len(members)
        assert total["reserve"] == pytest.approx(books.reserve(members, q).sum(), rel=1e-12)
        assert dates[0]["reserve"] == pytest.approx(total["reserve"], rel=1e-12)
        alive = [insured[term >= t].sum() * (1 - q) ** t for t in range(term.max() + 1)]
        assert [row["in_alive"] for row in dates] == pytest.approx(alive, rel=1e-12)


def test_long_codes_beside_floats_stay_apart_in_any_order_of_files(run):
    files = [
        (pa.array([1e15, None, 0.5]), [str(10**15), None, "0.5"]),
        (pa.array([10**15, 7]), [str(10**15), "7"]),
        (pa.array([Decimal("0.50"), Decimal("7.00")]), ["0.5", "7"]),
        (pa.array([LONG, LONG + 1, 10**15]), [str(LONG), str(LONG + 1), str(10**15)]),
    ]
    for order in list(permutations(files))[::4]:
        result, book = run(*(cells for cells, _ in order), by="branch")
        check_groups(result, book, [label for _, labels in order for label in labels])


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [
        ([1.0, 2.5], [1, 2**53], [1.0, 2.5, 1.0, 2.0**53]),
        ([2.0**53], [-(2**53) - 1, -(2**53)], [str(2**53), str(-(2**53) - 1), str(-(2**53))]),
        ([1], [Decimal(LONG), Decimal(LONG + 1)], ["1", str(LONG), str(LONG + 1)]),
        ([0.1], [Decimal("0.100000000000000001")], ["0.1", "0.100000000000000001"]),
        ([1e15, 7.0], [str(10**15), "007"], [str(10**15), "7", str(10**15), "007"]),
        (
            [date(2026, 1, 10)],
            [datetime(2026, 1, 10), datetime(2026, 1, 10, 0, 0, 10, 500_000)],
            ["2026-01-10", "2026-01-10", "2026-01-10 00:00:10.5"],
        ),
    ],
)
def test_a_common_type_neither_joins_nor_parts_values(run, first, second, labels):
    check_groups(*run(first, second, by="branch"), labels)


def test_a_kept_column_keeps_its_digits_too(run):
    result, _ = run([1.0], [LONG], keep="branch", scenarios="none")
    assert result.policies["branch"].tolist() == ["1", str(LONG)]


@pytest.mark.parametrize(
    ("files", "labels"),
    [
        ([[COMPOSED, "Oslo", DECOMPOSED], [DECOMPOSED]], [COMPOSED, "Oslo", COMPOSED, COMPOSED]),
        ([[-0.0, 1.0, 0.0], [-0.0]], [0.0, 1.0, 0.0, 0.0]),
        ([[-0.0], ["0", "a"]], ["0", "0", "a"]),
        ([[np.nan, None, 1.0], [-np.nan]], [None, None, 1.0, None]),
    ],
)
def test_two_forms_of_one_value_are_one_group(run, files, labels):
    result, book = run(*files, by="branch")
    check_groups(result, book, labels)
    assert "-0" not in str(result.arrow("policies")["branch"].to_pylist())
    assert not result.run["warnings"]


def test_nan_among_the_keys_is_the_empty_group():
    keys = pa.table({"product": ["a", "a"], "band": [np.nan, 1.0]})
    assert normalised(keys, irregular_columns(keys))["band"].to_pylist() == [None, 1.0]


@pytest.mark.parametrize(
    ("codes", "is_warned"),
    [
        (["7", "7.0"], True),
        (["0.0", "-0.0"], True),
        (["a b", "a\u00a0b"], True),
        (["7", "007", "70", "7.01", "7.1"], False),
    ],
)
def test_text_that_only_looks_alike_stays_apart_with_a_warning(run, codes, is_warned):
    result, book = run(codes, by="branch")
    check_groups(result, book, codes)
    assert any("separate groups" in text for text in result.run["warnings"]) == is_warned


@pytest.mark.parametrize("loss", ["group", "chunk"])
def test_totals_that_have_lost_rows_are_never_given(run, tmp_path, monkeypatch, loss):
    add = Totals.add

    def losing(totals, summary):
        if summary.read == 2:
            add(totals, summary)
        elif loss == "group":
            sums = summary.totals.copy()
            sums[-1, 0] = 0  # in the last scenario alone
            add(totals, replace(summary, totals=sums))

    monkeypatch.setattr(Totals, "add", losing)
    with pytest.raises(RunError, match="count 2 rows, but 3 were read and 0 rejected"):
        run(["a", "b"], ["c"], by="branch")
    assert not (tmp_path / "out").exists()
