"""Numbers the cells of a text column that holds a few short words, as codes and categories do."""

import numpy as np

from thiele_kernels.runtime.grouping import MIXER
from thiele_kernels.runtime.kernel import Bytes, Indices, Kernel, WordRows, array_at, helper

_LONGEST = 15  # bytes; with its length, such a word fits two int64s
_SLOT_BITS = 11
_MOST_WORDS = 1 << 10


def short_words(offsets: np.ndarray, text: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Cell k is text[offsets[k] : offsets[k + 1]].

    Returns each cell's number and each number's first cell, or None if the words are too long or too many.
    """
    numbers, firsts = np.empty(len(offsets) - 1, np.int32), np.empty(_MOST_WORDS, np.int32)
    found = _number_words(offsets, text, np.zeros((1 << _SLOT_BITS, 3), np.int64), firsts, numbers)
    return None if found < 0 else (numbers, firsts[:found])


@helper
def _packed(text: np.ndarray, start: int, length: int, like: np.ndarray) -> int:
    """Up to eight bytes as one integer."""
    if start + 8 <= len(text):
        kept = np.int64(-1) if length >= 8 else (np.int64(1) << (8 * length)) - 1
        return array_at(text.ctypes.data + start, 1, like)[0] & kept
    word = 0
    for k in range(min(length, 8)):
        word |= int(text[start + k]) << (8 * k)
    return word


@Kernel
def _number_words(offsets: Indices, text: Bytes, slots: WordRows, firsts: Indices, numbers: Indices) -> int:
    """A slot of the hash table holds a word's two integers and its number plus 1."""
    found = 0
    for cell in range(len(numbers)):
        start, length = offsets[cell], offsets[np.uint64(cell + 1)] - offsets[cell]
        if not 0 <= length <= _LONGEST or not 0 <= start <= len(text) - length:
            return -1
        low = _packed(text, start, length, slots)
        high = length + (_packed(text, start + 8, length - 8, slots) << 8 if length > 8 else 0)
        slot = (np.uint64(low) + np.uint64(high) * MIXER) * MIXER >> np.uint64(64 - _SLOT_BITS)
        while slots[slot, 2] and (slots[slot, 0] != low or slots[slot, 1] != high):
            slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
        if not slots[slot, 2]:
            if found == len(firsts):
                return -1
            firsts[found] = cell
            found += 1
            slots[slot, 0], slots[slot, 1], slots[slot, 2] = low, high, found
        numbers[cell] = slots[slot, 2] - 1
    return found
