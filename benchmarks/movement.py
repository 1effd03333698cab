"""Time and peak memory of `thiele movement` on two books of dated term policies, with 36-character ids.

uv run python benchmarks/movement.py 10000000
"""

import resource
import subprocess
import sys
import tempfile
import time
import uuid
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from workloads import DATED

GROUP_ROWS = 100_000
TURNOVER = GROUP_ROWS // 50  # of each group, so many leave and so many are new


def write_books(folder, policies):
    """The new file has each group's rows in another order."""
    random, writers = np.random.default_rng(1), {}
    for _ in range(policies // GROUP_ROWS):
        rows = GROUP_ROWS + TURNOVER
        ids = [str(uuid.UUID(bytes=bytes(bits))) for bits in random.integers(0, 256, (rows, 16), np.uint8)]
        group = pa.table({"policy_id": ids, **DATED.columns(random, rows)})
        books = {"old": group[:GROUP_ROWS], "new": group[TURNOVER:].take(random.permutation(GROUP_ROWS))}
        for name, book in books.items():
            if name not in writers:
                writers[name] = pq.ParquetWriter(folder / f"{name}.parquet", book.schema)
            writers[name].write_table(book)
    for writer in writers.values():
        writer.close()


def write_models(folder):
    """A year apart, with another rate of interest and lighter mortality."""
    old = DATED.model
    lighter = f"0.95 * ({old['assumptions']['insured_mortality']})"
    new = old | {
        "valuation_date": date(old["valuation_date"].year + 1, 12, 31),
        "assumptions": old["assumptions"] | {"interest": 0.045, "insured_mortality": lighter},
    }
    for name, model in {"old": old, "new": new}.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(model))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_books(Path(folder), int(sys.argv[1]))
        write_models(Path(folder))
        files, began = ["old.toml", "old.parquet", "new.toml", "new.parquet"], time.perf_counter()
        subprocess.run([sys.executable, "-m", "thiele", "movement", *files], cwd=folder, check=True)
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)  # its memory is in KiB, on Linux
        seconds = (
            f"{time.perf_counter() - began:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of processor)"
        )
        print(f"{seconds}, and {usage.ru_maxrss * 1024 / 1e9:.2f} GB at most")
