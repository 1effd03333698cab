"""Rows that are not policies: totals, and headers that come again."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy, text_bytes, texts, to_numpy
from thiele.names import header
from thiele.policies import conversion as convert
from thiele.policies.batch import numbers
from thiele.policies.chunks import Rows
from thiele.policies.headers import ID

FOOT_ROWS = 5  # notes may follow a totals row

TOTALS = "this is a row of totals, not a policy", "Delete the row"
_HEADER = "this row repeats the header", "Delete the row"
_LABELS = "total totals totaal totale totaux subtotal sum summe gesamt jumlah".split()  # noqa: SIM905
_LABEL = rf"(?i)^[\s*]*(?:(?:grand|sub)[ -]?)?(?:{'|'.join(_LABELS)})(?:[\s:(*].*)?$"
_MAY_BE_EMPTY = "premium"  # in a real policy, to have it solved


def marked(rows: Rows, positions: np.ndarray, reason: tuple[str, str]) -> Rows:
    """The rows with these ones broken for this reason, in place of any other."""
    if len(positions) == 0:
        return rows
    others = [(np.setdiff1d(at, positions), cause, fix) for at, cause, fix in rows.broken]
    return replace(rows, broken=[*(fault for fault in others if len(fault[0])), (positions, *reason)])


def mark_non_policies(rows: Rows, headers: dict[str, str]) -> Rows:
    """Mark the repeated headers and the subtotals among rows of text. `headers` has each name as written."""
    return marked(marked(rows, _repeated_headers(rows, headers), _HEADER), _subtotals(rows), TOTALS)


def _repeated_headers(rows: Rows, headers: dict[str, str]) -> np.ndarray:
    # The last column is tested first, since the first may start with another file's byte-order mark.
    last = next(reversed(rows.arrays))
    found = np.flatnonzero(to_numpy(pc.equal(rows.arrays[last], texts([headers[last]])[0])))
    repeats = np.zeros(len(found), int)
    for name, array in rows.arrays.items() if len(found) else ():
        codes, words = convert.words(convert.gathered(array).take(from_numpy(found)))
        repeats += np.isin(
            codes, [i for i, word in enumerate(words) if header(word.strip('\ufeff"')) == name]
        )
    return found[repeats == len(rows.arrays)]


def _subtotals(rows: Rows) -> np.ndarray:
    """Rows with a label for an id, no other text, and a gap where most policies have a value."""
    found = _labelled(convert.gathered(rows.arrays[ID])) if ID in rows.arrays else np.empty(0, np.int64)
    gap, text = np.zeros((2, len(found)), bool)
    for name, column in rows.arrays.items() if len(found) else ():
        if name != ID:
            empty = convert.empty(array := convert.gathered(column))
            cells = array.take(from_numpy(found))
            text |= ~empty[found] & np.isnan(
                np.fmin(convert.numbers(cells, "."), convert.numbers(cells, ","))
            )
            if name != _MAY_BE_EMPTY and 2 * np.delete(empty, found).sum() < len(empty) - len(found):
                gap |= empty[found]
    return found[gap & ~text]


def _labelled(text: pa.Array) -> np.ndarray:
    offsets, data = text_bytes(text)
    if len(data) == 0:
        return np.empty(0, np.int64)
    # Every label has a letter or a space in third place, where nearly every id has a digit.
    third = data.take(offsets[:-1] + 2, mode="clip")
    found = np.flatnonzero((third - np.uint8(ord("0")) > 9) & (np.diff(offsets) > 2))
    return found[to_numpy(pc.match_substring_regex(text.take(from_numpy(found)), _LABEL), null=False)]


@dataclass(frozen=True)
class _FootRow:
    numbers: dict[str, float]
    words: dict[str, str]  # the cells that are neither empty nor numbers
    empty: set[str]
    label: str | None  # the column that says "Total"

    @property
    def is_suspect(self) -> bool:
        return self.label is not None or bool(
            self.numbers and not self.words and self.empty - {_MAY_BE_EMPTY}
        )


@dataclass
class _Above:
    """The rows above a suspect."""

    rows: int
    sums: dict[str, float]
    gaps: dict[str, int]
    labels: int = 0  # in the suspect's own label column


def foot_totals(foot: Rows, count: int, file: Iterable[Rows], decimal: str) -> list[int]:
    """Which of a file's `count` rows are totals. `foot` ends with the last one.

    `file` has the same columns. It is read only if a row looks like totals.
    """
    suspects = {}
    size = len(foot.lines)
    start = max(size - FOOT_ROWS, 0)
    tail = foot.slice(start, size)
    tail = replace(tail, arrays={name: convert.gathered(column) for name, column in tail.arrays.items()})
    for index, row in enumerate(_foot_rows(tail, decimal), count - size + start):
        if row.is_suspect:
            suspects[index] = row, _Above(index, dict.fromkeys(row.numbers, 0.0), dict.fromkeys(row.empty, 0))
    passed = 0
    for rows in file if suspects else ():
        for name, column in rows.arrays.items():
            _add_up(rows, name, convert.gathered(column), passed, list(suspects.values()), decimal)
        passed += len(rows.lines)
    return [index for index, (row, above) in suspects.items() if _is_totals(row, above)]


def _foot_rows(tail: Rows, decimal: str) -> list[_FootRow]:
    read = {
        name: (convert.empty(array).tolist(), numbers(tail, name, array, decimal).tolist())
        for name, array in tail.arrays.items()
    }
    found = []
    for i in range(len(tail.lines)):
        empty = {name for name, (gaps, _) in read.items() if gaps[i]}
        figures = {name: values[i] for name, (_, values) in read.items() if not np.isnan(values[i])}
        words = {
            name: array[i].as_py() if convert.is_text(array.type) else ""
            for name, array in tail.arrays.items()
            if name not in empty and name not in figures
        }
        label = next((name for name, word in words.items() if re.match(_LABEL, word)), None)
        found.append(_FootRow(figures, words, empty, label))
    return found


def _add_up(
    rows: Rows, name: str, array: pa.Array, passed: int, suspects: list[tuple[_FootRow, _Above]], decimal: str
) -> None:
    values = None
    for row, above in suspects:
        stop = max(above.rows - passed, 0)
        if name in row.numbers:
            values = numbers(rows, name, array, decimal) if values is None else values
            with np.errstate(over="ignore", invalid="ignore"):
                above.sums[name] += float(np.nansum(values[:stop]))
        elif name in row.empty:
            above.gaps[name] += int(convert.empty(array)[:stop].sum())
        elif name == row.label:
            above.labels += len(_labelled(convert.cells(array)[:stop]))


def _is_totals(row: _FootRow, above: _Above) -> bool:
    """No one sign is enough: a policy may be called Total, lack an id, or equal the sum of those above it."""
    gaps = {name for name in row.empty - {_MAY_BE_EMPTY} if 2 * above.gaps[name] < above.rows}
    sums = [name for name, value in row.numbers.items() if _adds_up(value, above.sums[name])]
    # Zeros prove nothing, and nor does a row that merely equals the only one above it.
    unnamed = ID in gaps or row.label is not None
    telling = any(row.numbers[name] for name in sums) and (above.rows > 1 or (unnamed and bool(gaps - {ID})))
    all_sums = telling and len(sums) == len(row.numbers)
    if row.label is None:
        return all_sums and bool(gaps)
    if all_sums or len(row.words) > 1:
        return all_sums
    if row.label == ID:
        return bool(gaps) or (telling and 2 * len(sums) > len(row.numbers))
    return bool(gaps) and (telling or ID in gaps) and ID not in row.numbers and above.labels == 0


def _adds_up(shown: float, total: float) -> bool:
    rounding = 0.5 if shown.is_integer() and abs(shown) >= 100 else 0.005
    return abs(shown - total) <= rounding + 1e-9 * abs(shown)
