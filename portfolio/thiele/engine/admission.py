"""Which product each row of a batch belongs to."""

from collections.abc import Iterator

import numpy as np

from thiele.engine import diagnosis
from thiele.engine.blame import Finding
from thiele.engine.compiler.reasons import literal
from thiele.engine.faults import Faults
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members, by_product
from thiele.errors import suggest


def admit(faults: Faults) -> tuple[np.ndarray, Members]:
    """Each row's product as int32, and each product's rows. Rows that can be no policy are faults."""
    frame, binding = faults.frame, faults.frame.binding
    for positions, cause, fix in frame.batch.broken():
        faults.refuse(positions, literal(cause), fix)
    rows = np.arange(frame.size, dtype=np.int32)
    if binding.product_number is None:
        products, members = np.zeros(frame.size, np.int32), faults.sound({0: rows} if frame.size else {})
    else:
        numbers = frame.evaluate(binding.product_number)
        if (is_unknown := np.isnan(numbers)).any():
            faults.add(rows[is_unknown], lambda some: _unknown(frame, some))
            numbers = np.nan_to_num(numbers)
        products = numbers.astype(np.int32)
        members = by_product(products, rows[~faults.is_bad] if faults else rows)
    if unusable := sorted(members.keys() & binding.unusable.keys()):
        raise binding.refusal(unusable, frame.batch.file)
    return products, members


def _unknown(frame: Frame, rows: np.ndarray) -> Iterator[Finding]:
    binding = frame.binding
    assert binding.product_word is not None
    codes = frame.evaluate(binding.product_word)[rows]
    yield from diagnosis.of_formula(frame, rows[np.isnan(codes)], binding.product_word)
    rows, codes = rows[~np.isnan(codes)], codes[~np.isnan(codes)].astype(int)
    if len(rows):
        words = [frame.vocabulary.spellings[code] for code in codes.tolist()]
        fix = suggest(
            words[0] if len(set(words)) == 1 else "", [product.name for product in binding.model.products]
        )
        yield Finding(rows, "{} is not a product of the model", fix, "product", (list(map(repr, words)),))
