"""The values of the --by columns: which are one group, which merely look alike, and their order."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy, texts, to_numpy, whole


def irregular_columns(keys: pa.Table) -> list[str]:
    """The --by columns that hold a value which `normalised` would change. An id stays as it is."""
    names = (name for name in keys.column_names[1:] if name != "policy_id")
    return [name for name in names if _is_irregular(keys[name])]


def normalised(table: pa.Table, names: Iterable[str]) -> pa.Table:
    """One form for each value of these columns: accents composed (NFC), 0 for -0, and empty for NaN."""
    for name in names:
        table = table.set_column(table.column_names.index(name), name, _normalised(table[name]))
    return table


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _is_irregular(column: pa.ChunkedArray) -> bool:
    if pa.types.is_floating(column.type):
        values = to_numpy(column, null=0)
        return bool(np.isnan(values).any() or np.signbit(values[values == 0]).any())
    if _is_text(column.type) and pc.all(pc.string_is_ascii(column)).as_py() is False:
        return not _normalised(column).equals(column)
    return False


def _normalised(column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        values = to_numpy(column) + 0.0
        return from_numpy(values, np.isnan(values))
    if _is_text(column.type):
        return pc.utf8_normalize(column, "NFC")
    return column


def look_alikes(keys: pa.Table) -> Iterator[str]:
    """A warning for each column with groups that differ only in case, spaces or a number's last zeros."""
    for name, column in zip(keys.column_names[1:], keys.columns[1:], strict=True):
        if _is_text(column.type):
            written = pc.unique(column).drop_null()
            alike = _as_read(written)
            counts = pc.value_counts(alike)
            if len(counts) < len(written):
                word = counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0]
                one, other = written.filter(pc.equal(alike, word))[:2].to_pylist()
                yield f"{one!r} and {other!r} are separate groups of {name}. Spell them alike."


def _as_read(text: pa.Array) -> pa.Array:
    """The two tests spare a million plain codes the slow steps."""
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        text = pc.utf8_normalize(text, "NFKC")
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    if not pc.any(pc.or_(pc.match_substring(text, "."), pc.starts_with(text, "-"))).as_py():
        return text
    text = pc.replace_substring_regex(text, r"^(-?\d+)(?:(\.\d*[1-9])|\.)0*$", r"\1\2")
    return pc.replace_substring_regex(text, "^-0$", "0")


def distinct(keys: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """The distinct rows in order of first appearance, and which of them each row is."""

    def numbered(values: pa.Array) -> np.ndarray:
        return to_numpy(pc.dictionary_encode(values, null_encoding="encode").indices, null=0).astype(np.int64)

    groups = numbered(whole(keys.column(0)))
    for column in keys.columns[1:]:
        codes = numbered(whole(column))
        groups = numbered(from_numpy(groups * len(keys) + codes)) if groups.any() else codes
    is_first = np.diff(np.maximum.accumulate(groups), prepend=-1) > 0
    return keys.filter(from_numpy(is_first)).combine_chunks(), groups


def listing_order(keys: pa.Table, products: list[str]) -> np.ndarray:
    """Products as the model lists them, then each key ascending with the empty group last."""
    ranks = [pc.index_in(keys.column(0), value_set=texts(products))]
    for column in keys.columns[1:]:
        if pa.types.is_string(column.type):
            with suppress(pa.ArrowInvalid):  # codes that are all numbers: 9 comes before 10
                ranks.append(column.cast(pa.float64()))
        if not pa.types.is_null(column.type):
            ranks.append(column)
    table = pa.table(ranks, names=[str(i) for i in range(len(ranks))])
    order = pc.sort_indices(table, sort_keys=[(name, "ascending") for name in table.column_names])
    return to_numpy(order).astype(np.int64)
