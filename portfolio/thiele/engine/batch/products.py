"""Which product, and so which family, each row of a batch belongs to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thiele.engine.faults import diagnosis
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.faults.causes import Cause
from thiele.engine.formulas.notes import literal
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.errors import suggest
from thiele_kernels.runtime.grouping import partition


class Products(NamedTuple):
    of_policy: np.ndarray  # int32; 0 for a bad row
    present: list[int]
    members: Members


def read_products(columns: PolicyColumns, bad: BadRows) -> Products:
    """Rows that can be no policy are bad."""
    binding = columns.binding
    for positions, cause, fix in columns.batch.broken():
        bad.refuse(positions, literal(cause), fix)
    if binding.product_number is None:
        products, present = np.zeros(columns.size, np.int32), [0] * bool(columns.size)
        members = {0: np.arange(columns.size, dtype=np.int32)} if columns.size else {}
    else:
        numbers, unusable = columns.evaluate(binding.product_number), len(binding.families)
        family_of = [binding.family_of.get(k, unusable) for k in range(len(binding.model.products))]
        products, counts, parts = partition(numbers, np.array(family_of, np.int32))
        members = {k: rows for k, rows in enumerate(parts) if len(rows)}
        if counts.sum() < columns.size:
            bad.add(np.flatnonzero(np.isnan(numbers)), lambda some: _unknown(columns, some))
            counts[0] += 1
        present = np.flatnonzero(counts).tolist()
    members = dict(bad.sound(members))
    if (rows := members.get(len(binding.families))) is not None:
        raise binding.refusal(np.unique(products[rows]).tolist(), columns.batch.file)
    return Products(products, present, members)


def _unknown(columns: PolicyColumns, rows: np.ndarray) -> Iterator[Cause]:
    binding = columns.binding
    assert binding.product_word is not None
    codes = columns.evaluate(binding.product_word)[rows]
    yield from diagnosis.of_formula(columns, rows[np.isnan(codes)], binding.product_word)
    rows, codes = rows[~np.isnan(codes)], codes[~np.isnan(codes)].astype(int)
    if len(rows):
        words = [columns.vocabulary.spellings[code] for code in codes.tolist()]
        names = [product.name for product in binding.model.products]
        fix = suggest(words[0] if len(set(words)) == 1 else "", names)
        yield Cause(rows, "{} is not a product of the model", fix, "product", (list(map(repr, words)),))
