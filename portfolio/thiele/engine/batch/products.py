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


class Products(NamedTuple):
    of_policy: np.ndarray  # int32; 0 for a bad row
    present: list[int]
    members: Members


def read_products(columns: PolicyColumns, bad: BadRows) -> Products:
    """Rows that can be no policy are bad."""
    binding = columns.binding
    for positions, cause, fix in columns.batch.broken():
        bad.refuse(positions, literal(cause), fix)
    rows = np.arange(columns.size, dtype=np.int32)
    if binding.product_number is None:
        products, present = np.zeros(columns.size, np.int32), [0] * bool(columns.size)
    else:
        numbers = columns.evaluate(binding.product_number)
        if (is_unknown := np.isnan(numbers)).any():
            bad.add(rows[is_unknown], lambda some: _unknown(columns, some))
            numbers = np.nan_to_num(numbers)
        products = numbers.astype(np.int32)
        present = np.flatnonzero(np.bincount(products)).tolist()
    sound = present
    if bad:
        rows = rows[~bad.is_bad]
        sound = np.unique(products[rows]).tolist()
    if unusable := sorted(binding.unusable.keys() & sound):
        raise binding.refusal(unusable, columns.batch.file)

    families = sorted({binding.family_of[k] for k in sound})
    if len(families) <= 1:
        return Products(products, present, dict.fromkeys(families, rows))
    family_of = np.array([binding.family_of.get(k, 0) for k in range(len(binding.model.products))], np.int16)
    of_row = family_of[products[rows]]
    ends = np.cumsum(np.bincount(of_row)[families])
    parts = np.split(rows[np.argsort(of_row, kind="stable")], ends[:-1])
    return Products(products, present, dict(zip(families, parts, strict=True)))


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
