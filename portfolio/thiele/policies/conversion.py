"""One Arrow column as numbers, dates or words."""

from contextlib import suppress
from decimal import Context
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from thiele.files.arrays import (
    empty_as_null,
    from_numpy,
    is_null,
    is_number,
    text_bytes,
    texts,
    to_numpy,
    uuid_texts,
    whole,
    widened,
)
from thiele.files.numbers import to_numbers
from thiele.policies.date_cells import days_from_numbers, days_from_words, plausible, time_of_day
from thiele.policies.settings import Spelling
from thiele.policies.time_zones import DAY, is_utc, local_seconds
from thiele_kernels.runtime.words import short_words

_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FEWEST_FOR_KERNEL = 1 << 14  # cells, which repay loading it
_EXACT_INTEGERS = 2**53
_EXACT_POWERS_OF_TEN = range(23)
_ALL_DIGITS = Context(prec=80)
_ONLY_LABELS = ("arrow.json", "arrow.bool8")  # extension types whose stored values mean what they show


def _value_type(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        if kind == pa.uuid():
            return pa.string()
        if kind.extension_name in _ONLY_LABELS:
            return kind.storage_type
    return kind.value_type if types.is_dictionary(kind) else kind


def is_text(kind: pa.DataType) -> bool:
    return _value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def is_timestamp(kind: pa.DataType) -> bool:
    return types.is_timestamp(_value_type(kind))


def can_serve(kind: pa.DataType) -> bool:
    tests = types.is_null, types.is_boolean, is_number, types.is_date, types.is_timestamp
    return is_text(kind) or any(test(_value_type(kind)) for test in tests)


def gathered(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array, with floats as float64 and text as string or a dictionary of it. The rest take this."""
    if isinstance(column.type, pa.BaseExtensionType):
        stored = whole(column).storage
        return uuid_texts(stored) if column.type == pa.uuid() else gathered(stored)
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if types.is_dictionary(column.type):
        chunks = [_plain_dictionary(chunk) for chunk in chunks]
        if len({chunk.type for chunk in chunks}) > 1:
            chunks = [cells(chunk) for chunk in chunks]
        return whole(pa.chunked_array(chunks))
    if is_text(column.type) and column.type != pa.string():
        # The cast of a slice would cost as much as all before it.
        return pa.concat_arrays(chunks).cast(pa.string())
    return widened(whole(column))


def _plain_dictionary(array: pa.Array) -> pa.Array:
    values = gathered(array.dictionary)
    if not is_text(values.type) or values.null_count or len(values) > len(array):
        return values.take(array.indices)
    return pa.DictionaryArray.from_arrays(array.indices.cast(pa.int32()), values, safe=False)


def cells(array: pa.Array) -> pa.Array:
    return array.dictionary.take(array.indices) if types.is_dictionary(array.type) else array


def _spread(values: np.ndarray, codes: np.ndarray, missing: float) -> np.ndarray:
    """The value of each code, and `missing` for -1."""
    return np.append(values, np.array(missing, values.dtype)).take(codes)


def empty(array: pa.Array) -> np.ndarray:
    if types.is_dictionary(array.type):
        return _spread(empty(array.dictionary), to_numpy(array.indices, null=-1), True)
    if types.is_floating(array.type):
        return np.isnan(to_numpy(array))
    if not is_text(array.type):
        return is_null(array)
    offsets, data = text_bytes(array)
    if len(data) and (data.min() <= ord(" ") or data.max() > 127):
        offsets, _ = text_bytes(pc.utf8_trim_whitespace(array))
    return (offsets[1:] == offsets[:-1]) | is_null(array)


def numbers(array: pa.Array, decimal: str) -> np.ndarray:
    kind = array.type
    if types.is_dictionary(kind):
        return _spread(numbers(array.dictionary, decimal), to_numpy(array.indices, null=-1), np.nan)
    if is_text(kind):
        return _with_truth_values(to_numbers(array, decimal), array)
    if types.is_decimal(kind):
        return _decimals(array)
    if not is_number(kind) and not types.is_boolean(kind):
        return np.full(len(array), np.nan)
    values = to_numpy(array).astype(np.float64, copy=False)
    if types.is_floating(kind) and (infinite := np.isinf(values)).any():
        return np.where(infinite, np.nan, values)
    return values


def _with_truth_values(values: np.ndarray, text: pa.Array) -> np.ndarray:
    unread = np.isnan(values)
    if not unread.any() or not (unread := unread & ~empty(text)).any():
        return values
    lower = pc.ascii_lower(pc.utf8_trim_whitespace(text.filter(from_numpy(unread))))
    values = values.copy()
    values[unread] = to_numpy(pc.index_in(lower, value_set=texts(["false", "true"])))
    return values


def _decimals(array: pa.Array) -> np.ndarray:
    """The nearest floats. Arrow's own cast can miss by a bit; one division of two exact floats cannot."""
    kind = array.type
    if kind.byte_width == 16 and kind.scale in _EXACT_POWERS_OF_TEN:
        halves = np.frombuffer(array.buffers()[1], np.int64, 2 * len(array), 16 * array.offset)
        low, high = halves[::2], halves[1::2]
        values = low.astype(np.float64)
        if np.array_equal(high, low >> 63) and np.abs(values).max(initial=0) < _EXACT_INTEGERS:
            values /= float(10**kind.scale)
            values[is_null(array)] = np.nan
            return values
    return to_numbers(array.cast(pa.string()))


def iso_dates(array: pa.Array) -> np.ndarray | None:
    """The days of a text column if all of it is yyyy-mm-dd, which Arrow reads fast."""
    text = empty_as_null(cells(array))
    with suppress(pa.ArrowInvalid):
        text[:64].cast(pa.date32())  # a cast that fails is slow, so try a few cells first
        return _stored_days(text.cast(pa.date32()))
    return None


def dates(array: pa.Array, spelling: Spelling, time_zone: str | None = None) -> np.ndarray:
    """With a `time_zone`, timestamps in UTC or with no zone are UTC instants, and give their day there."""
    kind, date_format = array.type, spelling.date_format or ""
    if types.is_timestamp(kind) and (zone := kind.tz if kind.tz and not is_utc(kind.tz) else time_zone):
        return _local_days(_seconds(array), zone)
    if types.is_date(kind) or types.is_timestamp(kind):
        return _stored_days(array)
    if is_number(kind) and not date_format:
        return days_from_numbers(numbers(array, "."))
    if is_text(kind) and not date_format.startswith("%Y-%d") and (days := iso_dates(array)) is not None:
        return days
    codes, distinct = words(array)
    days = days_from_words(distinct, spelling)
    if time_zone:
        times = np.array(
            [np.nan if own and not is_utc(own) else at for at, own in map(time_of_day, distinct)]
        )
        days = np.where(np.isnan(times), days, _local_days(days * DAY + times, time_zone))
    return _spread(days, codes, np.nan)


def times_of_day(array: pa.Array, date_format: str | None) -> tuple[np.ndarray, set[str]]:
    """The seconds after midnight of a column of timestamps or text, in no order, and the zones that it names.

    A date with no time is at midnight. What stands for no date, such as 9999-12-31 23:59:59, is left out.
    """
    if types.is_timestamp(array.type):
        zone = array.type.tz or ""
        seconds = local_seconds(_seconds(array), zone or "UTC")
        seconds = seconds[~np.isnan(seconds)]
        return seconds - np.floor(seconds / DAY) * DAY, {zone}
    if iso_dates(array) is not None:
        return np.zeros(0 if empty(array).all() else 1), set()
    distinct = words(array)[1]
    days = np.fmin(
        *(days_from_words(distinct, Spelling(".", date_format, order)) for order in ("dmy", "mdy"))
    )
    dated = [time_of_day(word) for word in compress(distinct, ~np.isnan(days))]
    return np.nan_to_num([time for time, _ in dated]), {zone for _, zone in dated}


def _seconds(timestamps: pa.Array) -> np.ndarray:
    """Whole seconds since 1970 as float64, with NaN where there is no date."""
    seconds = to_numpy(timestamps, null=0) // _TICKS_A_SECOND[timestamps.type.unit]
    return np.where(np.isnan(_stored_days(timestamps)), np.nan, seconds)


def _local_days(instants: np.ndarray, zone: str) -> np.ndarray:
    return plausible(np.floor(local_seconds(instants, zone) / DAY))


def _stored_days(array: pa.Array) -> np.ndarray:
    ticks_a_day = 1000 * DAY if types.is_date64(array.type) else 1
    if types.is_timestamp(array.type):
        ticks_a_day = DAY * _TICKS_A_SECOND[array.type.unit]
    ticks = to_numpy(array, null=0)
    days = plausible(ticks if ticks_a_day == 1 else ticks // ticks_a_day)
    if array.null_count:
        days[is_null(array)] = np.nan
    return days


def words(array: pa.Array) -> tuple[np.ndarray, list[str]]:
    """Codes into the distinct words that these cells use, with -1 for an empty or blank cell."""
    if types.is_null(array.type):
        return np.full(len(array), -1, np.int32), []
    codes, spelled = (array.type == pa.string() and _coded_short(array)) or _coded(array)
    kept = list(dict.fromkeys(filter(str.strip, spelled)))
    if len(kept) == len(spelled):
        return codes, kept
    code_of = {word: code for code, word in enumerate(kept)}
    return _spread(np.array([code_of.get(word, -1) for word in spelled], np.int32), codes, -1), kept


def _coded_short(text: pa.Array) -> tuple[np.ndarray, list[str]] | None:
    """A few short words are the commonest text, and a kernel numbers them much quicker than Arrow."""
    if text.null_count or len(text) < _FEWEST_FOR_KERNEL or not (found := short_words(*text_bytes(text))):
        return None
    codes, firsts = found
    return codes, text.take(from_numpy(firsts)).to_pylist()


def _coded(array: pa.Array) -> tuple[np.ndarray, list[str]]:
    encoded = array if types.is_dictionary(array.type) else array.dictionary_encode()
    codes = to_numpy(encoded.indices, null=-1)
    spelled = _spelled(encoded.dictionary)
    if encoded is array:  # a stored dictionary may hold words that these rows lack
        used = np.zeros(len(spelled) + 1, bool)
        used[codes] = True
        spelled = [word if is_used else "" for word, is_used in zip(spelled, used.tolist(), strict=False)]
    return codes, spelled


def _spelled(values: pa.Array) -> list[str]:
    kind = values.type
    written: list[str] = values.cast(pa.string()).to_pylist()
    if types.is_floating(kind):
        return [_plain(float(word)) for word in written]
    if types.is_decimal(kind):
        return [format(value.normalize(_ALL_DIGITS), "f") for value in values.to_pylist()]
    return written


def _plain(number: float) -> str:
    return "" if np.isnan(number) else np.format_float_positional(number + 0.0, trim="-")
