"""Finding each new policy among the old, by its id.

The ids are dealt into buckets by their bytes, and matched exactly within each. So the hash table, which would
be several times the size of the ids, is only ever that of one bucket.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from thiele.analysis.movement.books import Book
from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, text_bytes, to_numpy
from thiele.policies import Batch

_BUCKETS = 64


class _Ids(NamedTuple):
    ids: pa.Array
    positions: np.ndarray  # in their book, ascending


def old_positions(old: Book, new: Book) -> np.ndarray:
    """For each new policy, the position of the old one with its id, or -1."""
    found = np.full(new.rows, -1, np.min_scalar_type(-old.rows - 1))
    buckets = [_dealt(old), _dealt(new)]
    repeats: list[list[tuple[int, int, str]]] = [[], []]
    for old_parts, new_parts in zip(*buckets, strict=True):
        if not (parts := [part.ids for part in (*old_parts, *new_parts) if len(part.ids)]):
            continue
        encoded = pa.concat_arrays([part.cast(pa.large_string()) for part in parts]).dictionary_encode()
        old_at, new_at = (np.concatenate([part.positions for part in own]) for own in (old_parts, new_parts))
        old_codes, new_codes = np.split(to_numpy(encoded.indices), [len(old_at)])
        repeats[0] += _first_repeat(old_codes, old_at, encoded.dictionary)
        repeats[1] += _first_repeat(new_codes, new_at, encoded.dictionary)
        by_code = np.full(len(encoded.dictionary), -1)
        by_code[old_codes] = old_at
        found[new_at] = by_code[new_codes]
    for book, own in zip((old, new), repeats, strict=True):
        if own:
            raise _repeated(book, *min(own))
    del buckets, old_parts, new_parts, parts
    pa.default_memory_pool().release_unused()
    return found


def _dealt(book: Book) -> list[Sequence[_Ids]]:
    """By bucket, and then by chunk."""

    def deal(batch: Batch, _: object) -> list[_Ids]:
        ids = book.ids(batch)
        offsets, data = text_bytes(ids)
        buckets = np.add.reduceat(data, offsets[:-1], dtype=np.uint8) % _BUCKETS
        order = np.argsort(buckets, kind="stable")
        ids, positions = ids.take(from_numpy(order)), order + batch.first
        positions = positions.astype(np.min_scalar_type(-book.rows - 1))
        ends = np.searchsorted(buckets[order], np.arange(_BUCKETS + 1)).tolist()
        return [_Ids(ids[start:end], positions[start:end]) for start, end in pairwise(ends)]

    return list(zip(*book.each_chunk(deal), strict=True))


def _first_repeat(codes: np.ndarray, positions: np.ndarray, ids: pa.Array) -> list[tuple[int, int, str]]:
    """The position of the first row whose id has come before, that of the earlier row, and the id."""
    if np.bincount(codes, minlength=1).max() <= 1:
        return []
    is_repeat = np.ones(len(codes), bool)
    is_repeat[np.unique(codes, return_index=True)[1]] = False
    later = int(is_repeat.argmax())
    earlier = int((codes == codes[later]).argmax())
    return [(int(positions[later]), int(positions[earlier]), ids[int(codes[later])].as_py())]


def _repeated(book: Book, later: int, earlier: int, policy: str) -> InputError:
    (file, row), (first_file, first_row) = book.places([later, earlier])
    cause = f"this policy_id is also in row {first_row}{f' of {first_file}' * (first_file != file)}"
    fix = "Give each row an id of its own, such as the policy's number with its cover's"
    return InputError(Problem(file=file, row=row, policy_id=policy, cause=cause, fix=fix))
