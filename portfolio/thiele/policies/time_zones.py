"""Timestamps: the clock time of an instant in a zone, and what a column's times of day show."""

import re
from bisect import bisect_left
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
import pyarrow as pa

DAY = 86_400  # seconds
_HOUR = 3_600
_WEEK = 7 * DAY  # no zone has changed its clocks and changed them back within one
_ERA = 512 * _WEEK  # a zone's changes are found an era at a time, so that batches share them
_UTC = re.compile(r"(etc/)?(utc|uct|gmt[-+]?0?|z|zulu|universal)|[-+]00(:?00)?", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])([01]\d):?(\d\d)")


def is_utc(zone: str) -> bool:
    return _UTC.fullmatch(zone) is not None


def local_seconds(instants: np.ndarray, zone: str) -> np.ndarray:
    """What the zone's clocks showed at these instants. Both are seconds since 1970, and NaN passes through.

    Arrow has a function for this, but it knows no summer time after 2037.
    """
    if is_utc(zone) or np.isnan(instants).all():
        return instants
    first, last = int(np.nanmin(instants) // _ERA), int(np.nanmax(instants) // _ERA)
    starts, offsets = np.concatenate([_offsets(zone, era) for era in range(first, last + 1)]).T
    if offsets.min() == offsets.max():
        return instants + offsets[0]
    return instants + offsets[np.searchsorted(starts, instants, side="right") - 1]


@lru_cache(maxsize=256)
def _offsets(zone: str, era: int) -> np.ndarray:
    """A row for each offset from UTC in an era: the instant from which it holds, and its seconds."""
    rules = _rules(zone)
    epoch = datetime.fromisoformat("1970-01-01T00:00Z")

    def offset(instant: int) -> float:
        moment = (epoch + timedelta(seconds=instant)).astimezone(rules)
        return (moment.utcoffset() or timedelta()).total_seconds()

    found = [(era * _ERA, offset(era * _ERA))]
    for start in range(era * _ERA, (era + 1) * _ERA, _WEEK):
        if (later := offset(start + _WEEK)) != found[-1][1]:
            seconds = range(start, start + _WEEK + 1)
            change = bisect_left(seconds, True, key=lambda instant: offset(instant) != found[-1][1])
            found.append((seconds[change], later))
    return np.array(found)


def _rules(zone: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    if fixed := _OFFSET.fullmatch(zone):
        sign, hours, minutes = fixed.groups()
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise pa.ArrowInvalid(f"its time zone {zone!r} is unknown") from None


class TimesOfDay:
    """What one date column's timestamps show: local midnights that were stored in UTC all share a time."""

    def __init__(self, column: str, time_zone: str | None) -> None:
        self._column, self._time_zone = column, time_zone
        self._times: set[float] = set()  # seconds after midnight; three are as telling as any more
        self._zones: set[str] = set()  # "" for none

    def add(self, times: np.ndarray, zones: set[str]) -> None:
        while len(times) and len(self._times) < 3:
            self._times.add(float(times[0]))
            times = times[times != times[0]]
        self._zones |= zones

    @property
    def holds_instants(self) -> bool:
        """Whether `time_zone` applies. Midnights with no zone are dates."""
        return self._time_zone is not None and (any(self._times) or any(map(is_utc, self._zones)))

    @property
    def is_settled(self) -> bool:
        """Whether further rows could change nothing."""
        if self._time_zone is not None:
            return self.holds_instants
        return bool(self._times) and not self._look_shifted()

    def warning(self) -> str | None:
        if self._time_zone is not None or not self._look_shifted():
            return None
        times = " or ".join(
            f"{time // _HOUR:02.0f}:{time % _HOUR // 60:02.0f}" for time in sorted(self._times)
        )
        fix = 'set time_zone, such as "Asia/Jakarta", at the top of the model'
        if any(zone and not is_utc(zone) for zone in self._zones):
            fix = "export them as dates"
        return (
            f"the timestamps in the column {self._column} are all at {times}; "
            f"if they are another time zone's midnights, their days may be wrong: {fix}"
        )

    def _look_shifted(self) -> bool:
        if len(self._times) != 2:
            return len(self._times) == 1 and any(self._times)
        # East of Greenwich, summer time puts local midnights at two times of the evening before.
        summer, winter = sorted(time or DAY for time in self._times)
        return summer >= 11 * _HOUR and winter - summer in (_HOUR, _HOUR / 2)
