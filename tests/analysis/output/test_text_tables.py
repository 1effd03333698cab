import pyarrow as pa

from thiele.analysis.output.text_tables import format_table


def test_text_is_aligned_with_sensible_digits():
    table = pa.table(
        {
            "name": ["a\x1b[2J", None],
            "reserve": [1234567.89, -1e-9],
            "q": [0.00123456789, None],
            "t": [0.5, 1],
        }
    )
    assert format_table(table).splitlines() == [
        "name        reserve           q    t",
        r"a\x1b[2J  1,234,568  0.00123457  0.5",
        "                  0              1.0",
    ]


def test_a_long_table_shows_its_ends():
    lines = format_table(pa.table({"n": range(100)}), max_rows=4).splitlines()
    assert [line.strip() for line in lines] == [
        "n",
        "0",
        "1",
        "…",
        "98",
        "99",
        "(96 of 100 rows are not shown)",
    ]


def test_wide_characters_and_accents_keep_the_columns_in_line():
    table = pa.table({"city": ["東京都", "Lie\u0300ge"], "n": [1, 2]})
    assert format_table(table).splitlines() == ["city    n", "東京都  1", "Lie\u0300ge   2"]
