"""One column of a table, held in little more memory than its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy, text_bytes, texts, to_numpy, whole
from thiele.files.numbers import StoredNumber, to_numbers

# What R, pandas, Excel, SAS and statistics offices write for no value.
NO_VALUE = (
    *("", "NA", "N/A", "n/a", "n.a.", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"),
    *(".", "..", "...", "…", "-", "--", "–", "—"),
)
# As numbers these would merge with others: 01 with 1, 1E5 with 100000, and long ids with their neighbours.
CODE = r"^(?:0\d+|\d+[eE]\d+|\d{16,})$"

Lines = np.ndarray | range  # each row's number in its source, or 0 where it has none


@dataclass(frozen=True, eq=False)
class Cells:
    """Row i holds entries[codes[i]], or entries[i] if there are no codes. Some row holds each entry."""

    entries: np.ndarray | pa.Array  # float64 with NaN for an empty cell, or text with no nulls
    codes: np.ndarray | None = None
    stored: np.ndarray | None = None  # the entries of text that a workbook stores as numbers
    decimal: str | None = None  # the mark that these numbers had, if they were parsed from text

    @classmethod
    def of_text(cls, cells: Sequence[str]) -> "Cells":
        stored = np.array([type(cell) is StoredNumber for cell in cells], bool)
        return cls(texts(cells), stored=stored if stored.any() else None)

    @classmethod
    def of_dictionary(cls, column: pa.Array) -> "Cells":
        entries = column.dictionary
        return cls(entries if entries.type == pa.string() else to_numpy(entries), to_numpy(column.indices))

    def __len__(self) -> int:
        return len(self.entries if self.codes is None else self.codes)

    def __getitem__(self, row: int) -> float | str:
        entry = self.entries[int(row if self.codes is None else self.codes[row])]
        return entry.as_py() if self.is_text else float(entry)

    @property
    def is_text(self) -> bool:
        return isinstance(self.entries, pa.Array)

    @cached_property
    def coded(self) -> "Cells":
        """The same cells with few entries, so that work is done once for each value of a key."""
        if self.codes is not None or self.stored is not None:
            return self
        entries = self.entries if self.is_text else from_numpy(self.entries)
        coded = Cells.of_dictionary(pc.dictionary_encode(entries))
        return Cells(coded.entries, coded.codes, decimal=self.decimal)

    def by_row(self, by_entry: np.ndarray) -> np.ndarray:
        return by_entry if self.codes is None else by_entry[self.codes]

    def to_array(self) -> np.ndarray:
        """Every row's number, or its text as a Python string."""
        return self.by_row(np.array(self.entries.tolist(), object) if self.is_text else self.entries)

    def take(self, rows: np.ndarray | slice) -> "Cells":
        codes = None
        if self.codes is None and not self.is_text:
            return Cells(self.entries[rows], decimal=self.decimal)
        if self.codes is None:
            kept = np.arange(len(self))[rows]
        else:
            is_used = np.zeros(len(self.entries), bool)
            is_used[self.codes[rows]] = True
            kept, codes = np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[self.codes[rows]]
        entries = self.entries.take(from_numpy(kept) if self.is_text else kept)
        return Cells(entries, codes, None if self.stored is None else self.stored[kept], self.decimal)

    def blank_rows(self) -> np.ndarray:
        if not self.is_text:
            return self.by_row(np.isnan(self.entries))
        return self.by_row(np.diff(text_bytes(pc.utf8_trim_whitespace(self.entries))[0]) == 0)

    def matching_entries(self, pattern: str) -> np.ndarray:
        """Which entries of text match, apart from their outer spaces."""
        return to_numpy(pc.match_substring_regex(pc.utf8_trim_whitespace(self.entries), pattern))

    def typed_entries(self) -> np.ndarray:
        """Which entries of text were typed or saved as text, so that their spelling means something."""
        return np.ones(len(self.entries), bool) if self.stored is None else ~self.stored

    def has_codes(self) -> bool:
        return bool((self.matching_entries(CODE) & self.typed_entries()).any())

    def entry_numbers(self, decimal: str) -> np.ndarray:
        """NaN for an entry that is no number."""
        if not self.is_text:
            return self.entries
        numbers = to_numbers(self.entries, decimal)
        if decimal != "." and self.stored is not None:
            return np.where(self.stored, to_numbers(self.entries), numbers)
        return numbers

    def unreadable_entries(self, numbers: np.ndarray) -> np.ndarray:
        """Which entries of text gave none of these numbers, though they do not stand for an empty cell."""
        unread = np.isnan(numbers)
        if unread.any():
            words = pc.utf8_lower(pc.utf8_trim_whitespace(pc.filter(self.entries, from_numpy(unread))))
            unread[unread] = ~to_numpy(pc.is_in(words, value_set=texts([word.lower() for word in NO_VALUE])))
        return unread


class CellsBuilder:
    """Joins the runs of one column as they are read, all text or all numbers, without a second copy."""

    def __init__(self) -> None:
        # A bytearray grows in place.
        self._numbers, self._codes, self._stored = bytearray(), bytearray(), bytearray()
        self._texts: list[pa.Array] = []
        self._entries = 0
        self._has_codes = False

    def add(self, run: Cells) -> None:
        if run.codes is not None and not self._has_codes:
            self._codes += np.arange(self._entries, dtype=np.int32).data
            self._has_codes = True
        if self._has_codes:
            codes = np.arange(len(run), dtype=np.int32) if run.codes is None else run.codes
            self._codes += (codes + np.int32(self._entries)).data
        if run.is_text:
            self._texts.append(run.entries)
            self._stored += (~run.typed_entries()).data
        else:
            self._numbers += np.ascontiguousarray(run.entries).data
        self._entries += len(run.entries)

    def cells(self, decimal: str | None = None) -> Cells:
        """Nothing can be added afterwards."""
        codes = np.frombuffer(self._codes, np.int32) if self._has_codes else None
        if self._numbers:
            return Cells(np.frombuffer(self._numbers), codes, decimal=decimal)
        stored = np.frombuffer(self._stored, bool)
        return Cells(
            whole(pa.chunked_array(self._texts, pa.string())), codes, stored if stored.any() else None
        )


def line_array(lines: Lines) -> np.ndarray:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines


def take_lines(lines: Lines, rows: np.ndarray | slice) -> Lines:
    return lines[rows] if isinstance(rows, slice) else line_array(lines)[rows]


def join_lines(runs: Sequence[Lines]) -> Lines:
    """A range, if no line is skipped."""
    runs = [run for run in runs if len(run)]
    if not runs:
        return range(0)
    every = range(int(runs[0][0]), int(runs[-1][-1]) + 1)
    return every if len(every) == sum(map(len, runs)) else np.concatenate([line_array(run) for run in runs])


def blank_rows(columns: Sequence[Cells]) -> np.ndarray:
    """The rows in which every one of these columns is blank."""
    blank = columns[0].blank_rows()
    for column in columns[1:]:
        if not blank.any():
            break
        blank = blank & column.blank_rows()
    return blank
