"""The least that a batch job can do: `floor.py POLICIES RESULTS COLUMNS` reads Parquet and writes amounts."""

import os
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

policies, results, columns = pq.ParquetFile(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
schema = pa.schema({"policy_id": pa.int64()} | {f"amount_{k}": pa.float64() for k in range(columns)})
with pq.ParquetWriter(
    results, schema, use_dictionary=False, compression="none", write_statistics=False
) as out:
    for batch in policies.iter_batches(1 << 18):
        ids = batch["policy_id"]
        out.write_batch(pa.record_batch([ids, *[ids.view(pa.float64())] * columns], schema=schema))
with results.open("r+b") as written:
    os.fsync(written.fileno())  # as Thiele does
