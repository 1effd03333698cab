"""The quick ways of reading give what the plain ones do."""

import itertools
import random

import numpy as np
import pytest

from rates.test_files import parquet
from thiele import load
from thiele.errors import InputError
from thiele.files import csv_columns, spreadsheet
from thiele.rates import source
from thiele.rates.readers import parquet_table

ROWS = [(code, t / 4, (code * 37 + t) / 64) for code in range(1, 6) for t in range(12)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, size in (("_FIRST_BLOCK_BYTES", 16), ("_BLOCK_BYTES", 64), ("_COLUMN_BYTES", 1)):
        monkeypatch.setattr(csv_columns, name, size)
    monkeypatch.setattr(parquet_table, "_BATCH_ROWS", 16)
    monkeypatch.setattr(parquet_table, "_SAMPLE_ROWS", 8)


def csv(line, header="Title\n\nrun,t,value\n", footer=""):
    return header + "".join(line.format(*row) for row in ROWS) + footer


@pytest.mark.parametrize(
    "content",
    [
        csv("{},{},{}\n"),
        csv("{},{},{}\r\n", footer="\r\nSource: a généraliste\r\n\x1a").encode("cp1252"),
        csv("{},{},{}\r").encode("utf-16"),
        csv("{};{};{}\n", "run;t;value\n").replace(".", ","),
        csv('"{}", {} ,"{}"\n,,\n\n'),
        csv("{},{},{:.4%}\n"),
        csv("{},{},{},\n"),
        csv('{},{},{},"two\nlines"\n', "run,t,value,note\n"),
        csv('{},{},{},5" wide\n', "run,t,value,note\n"),
        csv("*,{},{},{}\n", "NUMLINES,60\n!,run,t,value\n", "9,9,9,9\n" * 30),
        parquet(**dict(zip(("run", "t", "value"), zip(*ROWS, strict=True), strict=True))),
    ],
    ids=range(11),
)
def test_every_block_is_read_alike(read, content):
    table = read(content=content, keys=["run", "t"], value="value")
    assert table.values.ravel().tolist() == [value for _, _, value in ROWS]
    assert table.keys[1].levels.tolist() == [t / 4 for t in range(12)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("6,0,O.5", "row 64, column value: 'O.5' is not a number"),
        ("6,0,inf", "row 64, column value: "),
        ("6,,0.5", "row 64, column t: a key is empty"),
        ("6,0,0,5", "row 64: the row has more cells"),
        ('6,0,"0.5', "row 64: a quote"),
        ("1,0,0.5", "row 64: duplicate keys"),
    ],
)
def test_a_late_fault_keeps_its_row(refusal, row, words):
    assert words in refusal(content=csv("{},{},{}\n", footer=f"{row}\n7,0,0.5\n"))


def test_a_late_word_or_code_keeps_the_spelling_above_it(read):
    rows = "".join(f"{major}.1,1\n{major}.10,2\n" for major in range(30))
    assert read(content=f"plan,value\n{rows}other,3\n").lookup(plan="20.10") == 2
    rows = "".join(f"{plan},1\n" for plan in range(50))
    assert read(content=f"plan,value\n{rows}07,2\n").lookup(plan="07") == 2


def test_an_unused_columns_mark_does_not_decide(read):
    rows = "".join(f"{age};1.5;2.5;1,250\n" for age in range(30))
    table = read(content=f"age;a;b;q\n{rows}30;1.5;2.5;0,5\n", keys=["age"])
    assert table.lookup(age=20) == 1.25


def test_a_model_reads_a_file_once_for_all_its_tables(tmp_path, monkeypatch):
    (tmp_path / "esg.csv").write_text("t,a,b\n1,0.1,0.2\n")
    calls = []

    def read_columns(*arguments):
        calls.append(arguments)
        return csv_columns.read_columns(*arguments)

    monkeypatch.setattr(spreadsheet, "read_columns", read_columns)
    file = str(tmp_path / "esg.csv")
    tables = {"a": {"file": file, "columns": "A:B"}, "b": {"file": file, "keys": ["t"], "value": "b"}}
    cashflows = {"annuity": {"in": "alive", "amount": "a + b"}}
    product = {"states": ["alive"], "step": "year", "cashflows": cashflows}
    model = load({"format": 1, "tables": tables, "products": {"certain": product}})
    assert [model.tables[name].lookup(t=1) for name in "ab"] == [0.1, 0.2]
    assert len(calls) == 1


def random_source(rng):
    levels = {"sex": ["F", "M"], "age": [0, 1, 2], "entry_age": [3, 3.5], "t": [0, 0.5, 2, 3]}
    levels["simulation"] = [1, 5]
    names = rng.sample(list(levels), rng.randint(1, 3))
    rows = list(itertools.product(*(levels[name][rng.random() < 0.3 :] for name in names)))
    if rng.random() < 0.5:
        rng.shuffle(rows)
    choices = [1, 0.03, 0.25, -0.1, *[np.nan] * (rng.random() < 0.3)]
    entries = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    if is_grid := rng.random() < 0.4:
        entries |= {"across": "term", "keys": rng.sample([*names, "term"], len(names) + 1)}
    entries |= {
        title: rng.choices(choices, k=len(rows)) for title in (["7", "2", "4"] if is_grid else ["value"])
    }
    if interpolate := rng.choice([None, None, "linear", "forward", "log"]):
        entries["interpolate"] = interpolate
    return entries | {"extend": rng.random() < 0.3}


@pytest.mark.parametrize("has_simulations", [False, True])
def test_a_full_grid_is_the_table_that_its_rows_give(read, monkeypatch, has_simulations):
    rng, quick, compared = random.Random(13), source.build_if_full, 0
    for _ in range(500):
        entries, built = random_source(rng), []
        monkeypatch.setattr(
            source, "build_if_full", lambda *a, built=built, **k: built.append(quick(*a, **k))
        )
        try:
            plain = read(entries, has_simulations=has_simulations)
        except InputError:
            assert not any(built) or np.isnan(built[0].values).all()
            continue
        if table := built[0]:
            compared += 1
            assert [(k.name, list(k.levels), k.is_exact) for k in table.keys] == [
                (k.name, list(k.levels), k.is_exact) for k in plain.keys
            ]
            np.testing.assert_array_equal(table.values, plain.values)
            np.testing.assert_array_equal(table.slopes, plain.slopes)
    assert compared > 200
