"""Dates that Python's calendar lacks, such as the infinity that a database writes for "no end"."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy

_EPOCH = date(1970, 1, 1).toordinal()
_FIRST_DAY, _LAST_DAY = date.min.toordinal() - _EPOCH, date.max.toordinal() - _EPOCH
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def within_calendar(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Dates before the year 1 or after 9999 become its first or last day. Other columns are unchanged."""
    kind = column.type
    if pa.types.is_date32(kind):
        first, last = _FIRST_DAY, _LAST_DAY
    elif pa.types.is_date64(kind) or pa.types.is_timestamp(kind):
        ticks = _TICKS_A_DAY[getattr(kind, "unit", "ms")]
        first, last = max(_FIRST_DAY * ticks, 1 - 2**63), min((_LAST_DAY + 1) * ticks - 1, 2**63 - 1)
        if getattr(kind, "tz", None):  # the local time must be in range too
            first, last = first + ticks, last - ticks
    else:
        return column
    low, high = from_numpy(np.array([first, last], f"int{kind.bit_width}"))
    raised = pc.max_element_wise(column.cast(low.type), low, skip_nulls=False)
    return pc.min_element_wise(raised, high, skip_nulls=False).cast(kind)
