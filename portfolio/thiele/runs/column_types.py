"""The columns that results copy from the policies, whose types may differ from file to file."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from thiele.files.arrays import from_numpy, is_number, texts


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Types that hold every file's values: the widest kind of number, or else text."""
    first, *others = schemas
    return pa.schema(
        (name, _common_type(name, {schema.field(i).type for schema in (first, *others)}))
        for i, name in enumerate(first.names)
    )


def _common_type(name: str, kinds: set[pa.DataType]) -> pa.DataType:
    kinds = kinds - {pa.null()}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.null()
    if all(map(pa.types.is_unsigned_integer, kinds)):
        return pa.uint64()
    if all(map(pa.types.is_integer, kinds)):
        return pa.string() if pa.uint64() in kinds else pa.int64()
    if name != "policy_id" and all(map(is_number, kinds)):  # a float would round a long id
        return pa.float64()
    return pa.large_string() if pa.large_string() in kinds else pa.string()


def converted(table: pa.Table, schema: pa.Schema) -> pa.Table:
    def convert(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
        if column.type != kind and pa.types.is_decimal(column.type):
            column = column.cast(pa.string())  # the direct cast to a float is inexact
        return column.cast(kind, safe=False)

    return pa.table(list(map(convert, table.columns, schema.types)), schema=schema)


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """One table after another, without copying those whose types already agree."""
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    schema = common_schema(table.schema for table in tables)
    return pa.concat_tables(converted(table, schema) for table in tables)


def with_scenario(tables: Sequence[pa.Table], scenarios: Sequence[str]) -> pa.Table:
    """Each scenario's table in turn, with the scenario's name as the first column."""
    codes = np.repeat(np.arange(len(tables), dtype=np.int16), [len(table) for table in tables])
    names = pa.DictionaryArray.from_arrays(from_numpy(codes), texts(scenarios), safe=False)
    return joined(tables).add_column(0, "scenario", names)
