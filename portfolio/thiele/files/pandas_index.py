"""A named pandas index of evenly spaced whole numbers, which Arrow keeps in a schema's metadata alone."""

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa

from thiele.files.arrays import from_numpy
from thiele.names import header


def range_index(schema: pa.Schema, rows: int) -> tuple[dict[str, range], tuple[str, ...]]:
    """The index by its normalised name, if it is no column already; and a warning, if it cannot be used."""
    name, values = _described(schema)
    if not name or name in map(header, schema.names):
        return {}, ()
    if len(values) != rows:  # the table was filtered or partitioned on its way out of pandas
        lost = f"the pandas index {name} was not saved with the rows, and is not read"
        return {}, (f"{lost}: call reset_index() before saving",)
    return {name: values}, ()


def index_names(schema: pa.Schema) -> list[str]:
    """The stored columns that were the index."""
    with suppress(KeyError, TypeError, ValueError):
        return [
            name for name in json.loads(schema.metadata[b"pandas"])["index_columns"] if isinstance(name, str)
        ]
    return []


def as_column(values: range) -> pa.Array:
    return from_numpy(values.start + values.step * np.arange(len(values), dtype=np.int64))


def _described(schema: pa.Schema) -> tuple[str, range]:
    with suppress(KeyError, TypeError, ValueError, OverflowError):  # not from pandas, or another index
        (index,) = json.loads(schema.metadata[b"pandas"])["index_columns"]
        if index["kind"] == "range" and index["name"] is not None:
            bounds = np.array([index["start"], index["stop"], index["step"]], np.int64)
            return header(str(index["name"])), range(*bounds)
    return "", range(0)
