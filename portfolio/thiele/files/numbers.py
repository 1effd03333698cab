"""Numbers as people write them: 1,250,000.50 or 1.250.000,50, 5%, (300), 1e-4."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.errors import InputError, Problem
from thiele.files.arrays import empty_as_null, from_numpy, text_bytes, texts, to_numpy

_SPACES = r" \x{a0}\x{202f}\x{2009}"
_CURRENCY = r"(?:[$€£¥₹]|Rp\.?)"
# Applied in order, these leave a sign, digits with their marks, an exponent and a per cent sign.
_TIDYING = (
    ("−", "-"),
    (rf"^([-+(]?){_CURRENCY}[{_SPACES}]*|[{_SPACES}]*{_CURRENCY}$", r"\1"),
    (r"^\(([\d.,].*)\)$|^([\d.,].*)-$", r"-\1\2"),
    (rf"[{_SPACES}]+%$", "%"),
)
_UNTIDY = r"[−$€£¥₹R(%]|-$"
_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-%"}  # as East Asian keyboards type


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number. Its mark is a point, whatever the locale."""

    __slots__ = ()


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else r"\."
    thousands = rf"[1-9]\d{{0,2}}(?:(?:{other}\d{{3}})+|(?:[{_SPACES}'’]\d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+|%)?"
    return rf"^[-+]?(?:{plain}|(?:{thousands}{lakhs})(?:[{decimal}]\d*)?%?)$"


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return to_numpy(pc.match_substring_regex(text, pattern), null=False)


def _tidied(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    if text_bytes(text)[1].max(initial=0) > 127 and _matches(text, f"[{''.join(_FULL_WIDTH)}]").any():
        for wide, plain in _FULL_WIDTH.items():
            text = pc.replace_substring(text, wide, plain)
    if _matches(text, _UNTIDY).any():
        for pattern, replacement in _TIDYING:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _cast(text: pa.Array) -> np.ndarray:
    values = to_numpy(empty_as_null(text).cast(pa.float64()))
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def to_numbers(text: pa.Array, decimal: str = ".") -> np.ndarray:
    """A string array as float64, with NaN for a cell that is empty or is no finite number."""
    if decimal == "." or not (text_bytes(text)[1] == ord(".")).any():
        plain = text if decimal == "." else pc.replace_substring(text, ",", ".")
        try:
            _cast(plain[:64])  # a cast that fails is slow, so try a few cells first
            return _cast(plain)
        except pa.ArrowInvalid:
            pass
    text = _tidied(text)
    readable = _matches(text, _pattern(decimal))
    digits = pc.replace_substring(text.filter(from_numpy(readable)), "," if decimal == "." else ".", "")
    digits = pc.replace_substring_regex(digits, rf"[{_SPACES}'’]", "")
    # An exponent gives the float nearest to 1.1%, which dividing by 100 misses.
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "%", "e-2")
    values = np.full(len(text), np.nan)
    values[readable] = _cast(digits)
    return values


class DecimalEvidence:
    """What a file's cells show of its decimal mark."""

    def __init__(self) -> None:
        self._counts = {".": 0, ",": 0}  # cells that can be read with this mark alone
        self._examples: dict[str, str] = {}
        self._ambiguous: tuple[str, str | None, int | None] | None = None

    @property
    def found(self) -> bool:
        return any(self._counts.values())

    def add(self, text: pa.Array, column: str | None = None, rows: np.ndarray | None = None) -> None:
        data = text_bytes(text)[1]
        if not ((data == ord(".")) | (data == ord(","))).any():
            return
        text = _tidied(text)
        point, comma = _matches(text, _pattern(".")), _matches(text, _pattern(","))
        for mark, only in ((".", point & ~comma), (",", comma & ~point)):
            if only.any():
                self._counts[mark] += int(only.sum())
                self._examples.setdefault(mark, text[int(only.argmax())].as_py())
        if self._ambiguous is None and (either := point & comma & _matches(text, "[.,]")).any():
            at = int(either.argmax())
            self._ambiguous = text[at].as_py(), column, None if rows is None else int(rows[at])

    def mark(self, file: str | None, separator: str | None) -> str:
        """The decimal mark. `separator` is that of a CSV file: commas between cells imply a point."""
        points, commas = self._counts["."], self._counts[","]
        conflict = points and commas
        if self._ambiguous is None or (not conflict and (self.found or separator == ",")):
            return "," if commas > points else "."
        value, column, row = self._ambiguous
        cause = f"the mark in {value!r} could be a decimal mark or a thousands separator"
        if conflict:
            cause += f", as the file has both {self._examples['.']!r} and {self._examples[',']!r}"
        fix = 'Set decimal = "." or decimal = "," at the top of the model, or save plain numbers'
        raise InputError(Problem(file=file, row=row, column=column, cause=cause, fix=fix))


def infer_decimal(cells: Sequence[str], file: str | None = None, separator: str | None = ",") -> str:
    """The decimal mark of all these cells, or an InputError. Pass the `separator` of their Sheet."""
    evidence = DecimalEvidence()
    evidence.add(texts([cell for cell in cells if not isinstance(cell, StoredNumber)]))
    return evidence.mark(file, separator)


def parse_numbers(cells: Sequence[str], decimal: str = ".") -> np.ndarray:
    """Cells as float64, with NaN for one that is empty or is no finite number."""
    if decimal == ",":
        cells = [cell.replace(".", ",") if isinstance(cell, StoredNumber) else cell for cell in cells]
    return to_numbers(texts(cells), decimal).copy()
