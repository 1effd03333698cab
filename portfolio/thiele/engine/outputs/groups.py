"""The groups that the products and --by make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy, to_numpy
from thiele_kernels.runtime.grouping import sums_by_group, total


@dataclass(frozen=True, slots=True)
class Groups:
    of_policy: np.ndarray  # int32
    keys: pa.Table  # one row for each group

    def sums(self, values: np.ndarray) -> np.ndarray:
        if len(self.keys) == 1:
            return np.array([total(values)])
        return sums_by_group(self.of_policy, values, len(self.keys))

    def largest(self, values: np.ndarray) -> np.ndarray:
        """At least 0. A NaN does not count."""
        if len(self.keys) == 1:
            return np.fmax.reduce(values, initial=0, keepdims=True)
        np.fmax.at(largest := np.zeros(len(self.keys)), self.of_policy, values)
        return largest

    def sizes(self) -> np.ndarray:
        return (
            np.array([len(self.of_policy)])
            if len(self.keys) == 1
            else self.sums(np.ones(len(self.of_policy)))
        )


def grouped(products: pa.DictionaryArray, present: Sequence[int], by: Mapping[str, pa.Array]) -> Groups:
    """`present` lists the products that the policies have."""
    numbers = to_numpy(products.indices)
    if len(present) < len(products.dictionary):
        numbers = np.searchsorted(present, np.arange(len(products.dictionary))).astype(np.int32).take(numbers)
    if not by:
        return Groups(
            numbers, pa.table({"product": products.dictionary.take(from_numpy(np.array(present, int)))})
        )
    count = len(present)
    for column in by.values():
        codes, distinct = _numbered(column)
        if count > 1:
            codes, distinct = _numbered(from_numpy(numbers.astype(np.int64) * distinct + codes))
        numbers, count = codes, distinct
    examples = np.empty(count, np.int32)
    examples[numbers] = np.arange(len(numbers), dtype=np.int32)
    keys = pa.table({"product": products, **by}).take(from_numpy(examples))
    return Groups(numbers, keys.set_column(0, "product", keys["product"].cast(pa.string())))


def _numbered(column: pa.Array) -> tuple[np.ndarray, int]:
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32), min(1, len(column))
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return to_numpy(encoded.indices), len(encoded.dictionary)
