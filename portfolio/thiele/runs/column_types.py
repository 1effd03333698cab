"""The columns that results copy from the policies, whose types may differ from file to file.

They get one type, and it never makes two different values equal.
"""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import is_number, texts, whole

_FLOAT_INTEGERS = 2**53  # a float holds every whole number up to this
_FLOAT_DIGITS = 15  # and every decimal of this many digits

Cells = Callable[[str], Iterable[pa.ChunkedArray]]  # all of a column's cells, by its name


def common_schema(schemas: Iterable[pa.Schema], cells: Cells) -> pa.Schema:
    """Types that hold every file's values: the widest kind of number, or else text."""
    first, *others = schemas
    return pa.schema(
        (name, _common_type(name, {schema.field(i).type for schema in (first, *others)}, cells))
        for i, name in enumerate(first.names)
    )


def _common_type(name: str, kinds: set[pa.DataType], cells: Cells) -> pa.DataType:
    kinds = kinds - {pa.null()}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.null()
    if all(map(pa.types.is_unsigned_integer, kinds)):
        return pa.uint64()
    if all(map(pa.types.is_integer, kinds)):
        return pa.string() if pa.uint64() in kinds else pa.int64()
    if name != "policy_id" and all(map(is_number, kinds)) and all(map(_fits_float, cells(name))):
        return pa.float64()
    return pa.large_string() if pa.large_string() in kinds else pa.string()


def _fits_float(column: pa.ChunkedArray) -> bool:
    if pa.types.is_integer(column.type):
        return all(abs(end or 0) <= _FLOAT_INTEGERS for end in pc.min_max(column).as_py().values())
    if pa.types.is_decimal(column.type) and column.type.precision > _FLOAT_DIGITS:
        numbers = pc.unique(column).drop_null().to_pylist()
        return all(abs(x) <= _FLOAT_INTEGERS and Decimal(repr(float(x))) == x for x in numbers)
    return True


def converted(table: pa.Table, schema: pa.Schema) -> pa.Table:
    return pa.table(list(map(_converted, table.columns, schema.types)), schema=schema)


def _converted(column: pa.ChunkedArray, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    if column.type == kind:
        return column
    if kind in (pa.string(), pa.large_string()):
        return _as_text(whole(column)).cast(kind)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # the direct cast to a float is inexact
    return column.cast(kind, safe=False)


def _as_text(cells: pa.Array) -> pa.Array:
    """One spelling for a value, whichever type stored it: 7, 7.0 and 7.00 are all "7"."""
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        coded = pc.dictionary_encode(cells)
        spellings = texts([_digits(number) for number in coded.dictionary.to_pylist()])
        return spellings.take(coded.indices)
    text = cells.cast(pa.string(), safe=False)
    if pa.types.is_timestamp(cells.type):
        text = pc.replace_substring_regex(text, r"(?:(\.\d*[1-9])|\.)0*($|[Z+-])", r"\1\2")
        return pc.replace_substring_regex(text, " 00:00:00$", "")
    return text


def _digits(number: float | Decimal) -> str:
    text = format(Decimal(str(number)), "zf")
    return text.rstrip("0").rstrip(".") if "." in text else text


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """One table after another, without copying those whose types already agree."""
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    schema = common_schema((table.schema for table in tables), lambda name: (t[name] for t in tables))
    return pa.concat_tables(converted(table, schema) for table in tables)
