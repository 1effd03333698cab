"""A model with a closed form, and small portfolios for it. Each file of a folder is one chunk."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

Q, STRESSED_Q, INTEREST = 0.02, 0.03, 0.05
MODEL = f"""format = 1

[assumptions]
interest = {INTEREST}
q_death = {Q}

[scenarios.worse]
q_death = {STRESSED_Q}

[products.cover]
states = ["alive", "dead"]
step = "year"
transitions.death = {{ from = "alive", to = "dead", q = "q_death" }}
cashflows.claims = {{ on = "death", amount = "sum_assured" }}
"""


def reserve(book, q=Q):
    """Term cover with no premium, on a constant q: a geometric series."""
    v, term = 1 / (1 + INTEREST), np.asarray(book["term"])
    cover = q * v * (1 - ((1 - q) * v) ** term) / (1 - (1 - q) * v)
    return np.asarray(book["count"]) * np.asarray(book["sum_assured"], float) * cover


def book(rows, first=0):
    rng = np.random.default_rng(first)
    return pa.table(
        {
            "policy_id": np.arange(first, first + rows),
            "entry_age": rng.integers(20, 60, rows),
            "term": rng.integers(1, 12, rows),
            "count": rng.integers(1, 4, rows),
            "sum_assured": rng.uniform(1e3, 1e6, rows),
            "branch": rng.choice(["007", "7", "10", "9"], rows),
        }
    )


def replaced(table, **columns):
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, pa.array(values))
    return table


def with_empty_amount(table, row):
    amounts = table["sum_assured"].to_pylist()
    amounts[row] = None
    return replaced(table, sum_assured=amounts)


def write_files(folder, tables):
    folder.mkdir(exist_ok=True)
    for number, table in enumerate(tables):
        pq.write_table(table, folder / f"{number:04d}.parquet")
    return folder


def write_inputs(folder, files=4, rows=50):
    (folder / "cover.toml").write_text(MODEL)
    tables = (book(rows, number * rows) for number in range(files))
    return folder / "cover.toml", write_files(folder / "book", tables)


def contents(folder):
    """Every byte of a run, apart from what run.json says of how and how fast it was made."""
    files = {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }
    record = json.loads(files["run.json"])
    del record["timings"], record["options"]["threads"], record["options"]["cluster"]
    return files | {"run.json": record}


def parts_so_far(folder):
    return sorted(folder.glob(".unfinished/run-*/policies/part-*.parquet"))
