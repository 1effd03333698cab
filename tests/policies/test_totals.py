import pandas as pd
import pytest

from policies.reading import read, saved, saved_workbook

HEADER = ["policy_id", "sex", "entry_age", "premium", "amount"]
POLICIES = [["A", "M", 20, 5, 1000], ["B", "F", 25, 5, 1000.5]]


@pytest.fixture(params=["csv", "excel", "parquet", "frame"])
def broken_policies(request, tmp_path):
    """Saves rows in one kind of file, and gives the indexes of those that are found to be totals."""

    def find(header, rows, chunk_rows=1000):
        source = pd.DataFrame(rows, columns=header)
        if request.param == "csv":
            source = saved(tmp_path, source.to_csv(index=False))
        elif request.param == "excel":
            source = saved_workbook(tmp_path, [header, *rows])
        elif request.param == "parquet":
            source.to_parquet(tmp_path / "p.parquet")
            source = tmp_path / "p.parquet"
        found = read(
            source, numbers="entry_age premium amount", words="sex" * ("sex" in header), chunk_rows=chunk_rows
        )
        assert len(found["row"]) == len(rows)
        assert all("totals" in cause for cause in found["broken"].values())
        return [found["row"].index(row) for row in found["broken"]]

    return find


@pytest.mark.parametrize(
    "last",
    [
        ["Total", None, None, None, 2000.5],
        ["GRAND TOTAL:", None, 45, 10, 2000.5],
        ["Jumlah (2 polis)", "all", 45, 10, 2000.5],
        ["Total", None, 22.5, 5, 1234],
        [None, "Total", None, None, 2000.5],
        [None, None, None, 10, 2001],
        [None, None, 45, 10, 2000.5],
    ],
)
@pytest.mark.parametrize("chunk_rows", [1, 1000])
def test_a_totals_row_is_broken(broken_policies, last, chunk_rows):
    assert broken_policies(HEADER, [*POLICIES, last], chunk_rows) == [2]


@pytest.mark.parametrize(
    "last",
    [
        ["Total", "M", 30, None, 2000.5],
        ["TOTAL-1", None, 45, 10, 2000.5],
        ["C", None, 45, 10, 2000.5],
        [None, "M", 45, 10, 2000.5],
        [None, None, 30, 10, 2000.5],
    ],
)
def test_a_policy_is_not_taken_for_totals(broken_policies, last):
    assert broken_policies(HEADER, [*POLICIES, last]) == []


def test_rows_of_figures_alone(broken_policies):
    header, rows = HEADER[2:], [[20, 5, 1000], [25, 5, 1000]]
    assert broken_policies(header, [*rows, [45, None, 2000]]) == []
    assert broken_policies(header, [*rows, [None, 10, 2000]]) == [2]


def test_total_may_be_a_state(broken_policies):
    header = ["policy_id", "state", "entry_age", "premium", "amount"]
    rows = [[1, "healthy", 20, 5, 1000], [2, "partial", 30, 5, 1000], [3, "total", 40, None, 2000]]
    assert broken_policies(header, rows) == []
    assert broken_policies(header, [*rows[:2], [3, "total", None, 5, 500]]) == []


def test_subtotals_and_a_total_above_a_note(tmp_path):
    policies = "".join(f"P{i},M,10\n" for i in range(8))
    text = f"policy_id,sex,amount\n{policies}Subtotal,,80\n{policies}Total,,160\nPrinted on Monday\n"
    causes = read(saved(tmp_path, text), numbers="amount", words="sex")["broken"]
    assert {row: "totals" in cause for row, cause in causes.items()} == {10: True, 19: True, 20: False}
