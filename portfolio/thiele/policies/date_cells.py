"""Dates as files write them: ISO and other text, month names, yyyymmdd and Excel serials."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from math import isnan, nan

import numpy as np

from thiele.errors import InputError, Problem
from thiele.policies.dates import day_number, month_starts
from thiele.policies.settings import DateOrder, Spelling

# Systems write 1900-01-01 and 9999-12-31 for "no date", so those are not dates.
_FIRST, _LAST = day_number(date(1900, 1, 2)), day_number(date(2399, 12, 31))
_SERIAL_EPOCH = day_number(date(1899, 12, 30))
_SERIAL_EPOCH_1904 = day_number(date(1904, 1, 1))
_SERIALS = 3_000, 99_999  # 1908 to 2173: wide enough for any life, and clear of yyyy and yyyymm

_MONTH_NAMES = (  # English, Indonesian, French, German, Spanish and Dutch, without accents
    "january januari janvier januar enero",
    "february februari pebruari fevrier februar febrero",
    "march maret mars marz mrz marzo maart mrt",
    "april avril abril",
    "may mei mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august agustus agt ags aout agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november nopember novembre noviembre",
    "december desember decembre dezember diciembre",
)
_TIME = re.compile(
    r"(?:t|[\s,:]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt)?\s*([-+][\d:]{2,5})?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
_FIELDS = re.compile(
    r"(\d{1,4}|[a-z]+)[-/.,\s]*(?<!\d(?=\d))(\d{1,2}|[a-z]+)[-/.,\s]*(?<!\d(?=\d))(\d{1,4})\.?"
)
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b| of\b")
_NUMBER = re.compile(r"[1-9]\d{3,7}(?:[.,]\d+)?")


def plausible(days: np.ndarray) -> np.ndarray:
    checked = days.astype(np.float64)
    if len(days) and not _FIRST <= days.min() <= days.max() <= _LAST:
        checked[(days < _FIRST) | (days > _LAST)] = np.nan
    return checked


def days_from_numbers(numbers: np.ndarray, counts_from_1904: bool = False) -> np.ndarray:
    """Excel serials and yyyymmdd. Any other number is NaN."""
    serial = (numbers >= _SERIALS[0]) & (numbers <= _SERIALS[1])
    epoch = _SERIAL_EPOCH_1904 if counts_from_1904 else _SERIAL_EPOCH
    days = np.where(serial, np.floor(numbers) + epoch, np.nan)
    at = np.flatnonzero((numbers >= 1900_00_00) & (numbers < 2400_00_00) & (numbers == np.floor(numbers)))
    digits = numbers[at].astype(np.int32)
    year, year_month = digits // 10_000, digits // 100
    month, day = year_month - year * 100, digits - year_month * 100
    months = (year - 1970) * 12 + month - 1
    found = month_starts(months) + day - 1
    real = (month >= 1) & (month <= 12) & (day >= 1) & (found < month_starts(months + 1))
    days[at] = np.where(real, found, np.nan)
    return plausible(days)


def days_from_words(words: list[str], spelling: Spelling) -> np.ndarray:
    settings = spelling.date_format, spelling.date_order
    readings = np.array([_read(word, *settings) for word in words], np.float64).reshape(-1, 2)
    return np.fmin(plausible(readings[:, 0]), days_from_numbers(readings[:, 1], spelling.counts_from_1904))


@lru_cache(maxsize=1 << 17)
def time_of_day(word: str) -> tuple[float, str]:
    """The seconds after midnight that a date's text ends with, or NaN; and its zone, if it names one."""
    if ":" not in word or not (found := _TIME.search(word.strip()[:61].lower())):
        return nan, ""
    hour, minute, second, half, name, offset = found.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return 3600 * hours + 60 * int(minute) + int(second or 0), offset or name or ""


def order_of(date_format: str) -> DateOrder | None:
    """Whether a format puts the day or the month first. A format that cannot give a date is refused."""
    example = datetime(2020, 11, 25)
    with suppress(ValueError, re.error):
        if (
            datetime.strptime(example.astimezone().strftime(date_format), date_format).date()
            == example.date()
        ):
            fields = "".join(re.findall("%([dmyY])", date_format)).lower()
            return "dmy" if fields == "dmy" else "mdy" if fields == "mdy" else None
    cause = f"{date_format!r} does not give a day, a month and a year"
    raise InputError(Problem(key="date_format", cause=cause, fix='Write it like "%d/%m/%Y" or "%m/%d/%Y"'))


def half_converted(words: list[str]) -> str | None:
    """A date that Excel may have swapped, as it does on opening text from a country with the other order.

    The dates that it could swap become date cells, none after the 12th, and only the others stay text.
    """
    converted = [found for word in words if (found := re.match(r"\d{4}-(\d\d)-(\d\d)", word))]
    left = [found for word in words if (found := re.match(r"\s*(\d\d?)[-/.](\d\d?)[-/.]\d", word))]
    if not left or any(int(found[2]) > 12 for found in converted):
        return None
    if any(max(map(int, found.groups())) <= 12 for found in left):
        return None
    return next((found[0] for found in converted if found[1] != found[2]), None)


class OrderEvidence:
    """What a file's dates show of the order of day and month."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._examples: dict[DateOrder, str] = {}
        self._swappable: tuple[str, str, int] | None = None

    def add(self, words: Iterable[tuple[str, int]], column: str) -> bool:
        """Take a column's words, each with its row. Returns whether the order matters to any of them."""
        depends = False
        for word, row in words:
            day_first, month_first = _read(word, None, "dmy")[0], _read(word, None, "mdy")[0]
            if isnan(day_first) and isnan(month_first):
                self._refuse_short_year(word, column, row)
            elif isnan(day_first) or isnan(month_first):
                self._examples.setdefault("mdy" if isnan(day_first) else "dmy", word)
                depends = True
            elif day_first != month_first:
                self._swappable = self._swappable or (word, column, row)
                depends = True
        return depends

    def order(self) -> DateOrder | None:
        if len(self._examples) == 1:
            return next(iter(self._examples))
        if self._swappable is None:
            return None
        word, column, row = self._swappable
        cause = f"the day and the month of {word!r} could be either way round"
        if self._examples:
            cause += f", as the file has both {self._examples['dmy']!r} and {self._examples['mdy']!r}"
        mark = next((character for character in word.strip() if not character.isdigit()), "/")
        day_first, month_first = mark.join(("%d", "%m", "%Y")), mark.join(("%m", "%d", "%Y"))
        fix = f'Set date_format = "{day_first}" or "{month_first}" at the top of the model'
        raise InputError(Problem(file=self._file, row=row, column=column, cause=cause, fix=fix))

    def _refuse_short_year(self, word: str, column: str, row: int) -> None:
        fields = _fields(word)
        if fields and len(fields[2]) == 2 and (len(fields[0]) <= 2 or fields[0].isalpha()):
            first, second, _ = (int(part) if part.isdigit() else _month_number(part) for part in fields)
            if first and second:  # 00/00/00 is no date in any format
                cause = f"the date {word!r} does not show its century"
                fix = 'Write years in full, or set date_format, such as "%d/%m/%y", at the top of the model'
                raise InputError(Problem(file=self._file, row=row, column=column, cause=cause, fix=fix))


@lru_cache(maxsize=1 << 17)
def _read(word: str, date_format: str | None, order: DateOrder | None) -> tuple[float, float]:
    """A cell's day, and the number that it is instead. One of them, or both, is NaN."""
    word = word.strip()
    if len(word) > 60:
        return nan, nan
    if date_format:
        # A column of numbers has lost the zero that starts 01022020.
        padded = word.zfill(len(word) + len(word) % 2) if word.isdigit() else word
        with suppress(ValueError):
            return day_number(datetime.strptime(padded, date_format)), nan
    if _NUMBER.fullmatch(word):
        claimed = date_format and re.fullmatch("(%[dmyY])+", date_format)
        return nan, nan if claimed else float(word.replace(",", "."))
    if not (fields := _fields(word)):
        return nan, nan
    first, second, third = fields
    if len(first) == 4 and first.isdigit():
        return _day(first, second, third), nan
    if first.isalpha() or second.isalpha():
        order = "mdy" if first.isalpha() else "dmy"
    day_first, month_first = _day(third, second, first), _day(third, first, second)
    if order:
        return day_first if order == "dmy" else month_first, nan
    if isnan(day_first) or day_first == month_first:
        return month_first, nan
    return day_first if isnan(month_first) else nan, nan


def _fields(word: str) -> tuple[str, ...] | None:
    plain = "".join(c for c in unicodedata.normalize("NFKD", word[:61]) if not unicodedata.combining(c))
    found = _FIELDS.fullmatch(_ORDINAL.sub("", _WEEKDAY.sub("", _TIME.sub("", plain.strip().lower()))))
    return found.groups() if found else None


def _day(year: str, month: str, day: str) -> float:
    if len(year) == 4:
        with suppress(ValueError):
            return day_number(
                date(int(year), int(month) if month.isdigit() else _month_number(month), int(day))
            )
    return nan


@lru_cache(maxsize=256)
def _month_number(word: str) -> int:
    """The one month that has a name that starts with this word, or else 0."""
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(word) >= 3 and len(months) == 1 else 0
