"""Conversions between Arrow and NumPy. pyarrow's own ones import pandas, which slows every start."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

_EXACT_SCALES = 10.0 ** np.arange(13)  # a float32 times one of these is exact in float64
_UUID_DIGITS = np.delete(np.arange(36), [8, 13, 18, 23])  # the other places hold hyphens
_SINGLE_INTEGERS = 2**24  # float32 holds every whole number below this


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One contiguous array, copied only if it is in several chunks."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 0:
        return pa.nulls(0, array.type)
    return array.chunk(0) if array.num_chunks == 1 else pa.concat_arrays(array.chunks)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_null(array: pa.Array) -> np.ndarray:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    return ~_bits(array.buffers()[0], array.offset, len(array))


def to_numpy(array: pa.Array | pa.ChunkedArray, null: float | None = None) -> np.ndarray:
    """Numbers or booleans, as a read-only view where that is possible.

    Nulls become `null`. Without it they become NaN, which turns integers and booleans into floats.
    """
    array = whole(array)
    if pa.types.is_boolean(array.type):
        values = _bits(array.buffers()[1], array.offset, len(array))
    else:
        kind = "f" if pa.types.is_floating(array.type) else "i"
        kind = "u" if pa.types.is_unsigned_integer(array.type) else kind
        dtype = np.dtype(f"{kind}{array.type.byte_width}")
        values = _view(array.buffers()[1], dtype, array.offset, len(array))
    if array.null_count:
        return np.where(is_null(array), np.nan if null is None else null, values)
    return values


def from_numpy(values: np.ndarray, nulls: np.ndarray | None = None) -> pa.Array:
    """Numbers or booleans, sharing memory where that is possible. `nulls` is true where there is no value."""
    values = np.ascontiguousarray(values)
    data = _packed(values) if values.dtype == bool else pa.py_buffer(values)
    valid = _packed(~nulls) if nulls is not None and nulls.any() else None
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def widened(array: pa.Array) -> pa.Array:
    """A float32 or float16 array as float64, by its shortest decimals: 0.7 stays 0.7, not 0.699999988.

    An array of any other type is returned as it is.
    """
    if not (pa.types.is_float32(array.type) or pa.types.is_float16(array.type)):
        return array
    values = to_numpy(array, null=0)
    with np.errstate(all="ignore"):
        wide = _from_singles(values) if pa.types.is_float32(array.type) else _from_halves(values)
    return from_numpy(wide, is_null(array))


def _from_halves(values: np.ndarray) -> np.ndarray:
    """There are only 65,536 float16s, so each one that occurs is spelled once."""
    bits = values.view(np.uint16)
    present = np.flatnonzero(np.bincount(bits, minlength=1)).astype(np.uint16)
    wide = np.empty(1 << 16)
    wide[present] = present.view(np.float16).astype(str).astype(np.float64)
    return wide.take(bits)


def _from_singles(values: np.ndarray) -> np.ndarray:
    """Rounding finds most decimals several times faster than spelling them, which finds the rest."""
    wide = values.astype(np.float64)
    is_small = np.abs(values) < _SINGLE_INTEGERS
    left = np.flatnonzero(is_small & (values != np.rint(values)))
    for digits in (6, 7, 8):  # of the decimals with up to six digits, no two are the same float32
        exact = wide[left]
        places = digits - 1 - np.floor(np.log10(np.abs(exact))).astype(np.intp)
        scale = _EXACT_SCALES.take(places, mode="clip")
        rounded = np.rint(exact * scale) / scale
        fits = rounded.astype(np.float32) == exact
        wide[left] = np.where(fits, rounded, exact)
        left = left[~fits]
    left = np.append(left, np.flatnonzero(~is_small))
    wide[left] = to_numpy(from_numpy(values[left]).cast(pa.string()).cast(pa.float64()))
    return wide


def texts(values: Sequence[str]) -> pa.Array:
    """A string array. `texts([word])[0]` is a scalar that pyarrow.compute takes without importing pandas."""
    joined = "".join(values)
    sized = values if joined.isascii() else [value.encode(errors="replace") for value in values]
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, sized), np.int64, len(values)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers).cast(pa.string())


def uuid_texts(stored: pa.Array) -> pa.Array:
    count = len(stored)
    digits = memoryview(stored.buffers()[1])[16 * stored.offset : 16 * (stored.offset + count)].hex()
    letters = np.full((count, 36), ord("-"), np.uint8)
    letters[:, _UUID_DIGITS] = np.frombuffer(digits.encode(), np.uint8).reshape(count, 32)
    text = pa.Array.from_buffers(pa.binary(36), count, [None, pa.py_buffer(letters)]).cast(pa.string())
    return text.take(from_numpy(np.arange(count), is_null(stored))) if stored.null_count else text


def text_bytes(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A string array's offsets and bytes: cell i is bytes[offsets[i] : offsets[i + 1]]."""
    if len(text) == 0:
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    _, offset_buffer, data = text.buffers()
    offsets = _view(offset_buffer, np.dtype(np.int32), text.offset, len(text) + 1)
    start, stop = int(offsets[0]), int(offsets[-1])
    return offsets - start if start else offsets, _view(data, np.dtype(np.uint8), start, stop - start)


def empty_as_null(text: pa.Array) -> pa.Array:
    """A string array whose cells of no length are null, so that a cast passes over them."""
    offsets, data = text_bytes(text)
    filled = offsets[1:] != offsets[:-1]
    if filled.all():
        return text
    buffers = [_packed(filled & ~is_null(text)), pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(text), buffers)


def _view(buffer: pa.Buffer | None, dtype: np.dtype, start: int, count: int) -> np.ndarray:
    if count == 0 or buffer is None:
        return np.zeros(count, dtype)
    values = np.frombuffer(buffer, dtype, count, start * dtype.itemsize)
    values.flags.writeable = False
    return values


def _bits(buffer: pa.Buffer | None, start: int, count: int) -> np.ndarray:
    skip = start % 8
    packed = _view(buffer, np.dtype(np.uint8), start // 8, (skip + count + 7) // 8 if count else 0)
    return np.unpackbits(packed, bitorder="little")[skip : skip + count].view(bool)


def _packed(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
