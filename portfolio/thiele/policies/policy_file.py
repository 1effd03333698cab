"""What every kind of policy file shares: its columns, its spelling, and its division into pieces."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy
from thiele.files.numbers import DecimalEvidence
from thiele.policies import conversion as convert
from thiele.policies.batch import Batch, refusing_damage, row_numbers
from thiele.policies.chunks import Chunk, Rows, Span
from thiele.policies.date_cells import OrderEvidence, order_of
from thiele.policies.headers import ID
from thiele.policies.non_policies import TOTALS, foot_totals, marked
from thiele.policies.partitions import KeyedSpan
from thiele.policies.settings import Needs, ReadOptions, Spelling
from thiele.policies.time_zones import TimesOfDay

_SCAN_ROWS = 1 << 15
_TIMESTAMP_ROWS = 1 << 12  # the first few nearly always settle them


@dataclass(frozen=True)
class Piece:
    """What one worker reads by itself. It is small, unless its rows are in memory, and can be pickled."""

    file: str
    columns: tuple[str, ...]
    span: Span
    spelling: Spelling
    start: int  # the number of the file's rows before it
    totals: tuple[int, ...] = ()  # indexes in the file
    ends: "PolicyFile | None" = None  # the file that this piece ends, if its foot is still to be looked at

    @property
    def rows(self) -> int:
        return self.span.rows

    @property
    def chunks(self) -> int:
        return self.span.chunks

    def batches(self, first: int) -> Iterator[Batch]:
        """Its `chunks` batches. `first` is the number of policies before it in the whole portfolio."""
        passed = 0
        for chunk in self.span.read():
            load = partial(self._load, chunk, passed)
            yield Batch(self.file, self.columns, chunk.size, first + passed, load, self.spelling)
            passed += chunk.size

    def _load(self, chunk: Chunk, passed: int) -> Rows:
        start, totals = self.start + passed, self.totals
        with refusing_damage(self.file):
            rows = chunk.load()
            if self.ends is not None and passed + chunk.size == self.rows:
                totals = self.ends.find_totals(rows, start + chunk.size, self.spelling)
        here = [index - start for index in totals if 0 <= index - start < chunk.size]
        return marked(rows, np.array(here, np.int64), TOTALS)


class PolicyFile(ABC):
    """A file or table of policies. It keeps no file open."""

    name: str
    path: Path | None = None
    rows: int | None = None  # where that is known without reading it all
    warnings: tuple[str, ...] = ()  # complete once it has been divided into pieces
    layout_doubt: Problem | None = None  # worth showing if a column is missing
    _options: ReadOptions
    _stored: tuple[str, ...]  # the columns in the file itself
    _keys: Mapping[str, str] = {}  # and those from its folders' names
    _separator: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The normalised headers."""
        return (*self._stored, *(key for key in self._keys if key not in self._stored))

    @abstractmethod
    def _types(self, names: Sequence[str]) -> dict[str, pa.DataType]: ...

    @abstractmethod
    def _spans(self, names: Sequence[str], chunk_rows: int) -> Sequence[Span]: ...

    @abstractmethod
    def _foot(self) -> Rows | None:
        """The last rows in every column, or None if they can be reached only by reading the others."""

    def _may_have_marks(self) -> bool:
        """False if no number in the file can have a decimal mark or a thousands separator."""
        return True

    def pieces(self, needs: Needs, chunk_rows: int) -> list[Piece]:
        """Settle how the needed columns are spelled, and divide the file."""
        needed = needs.numbers | needs.dates | needs.words
        with refusing_damage(self.name):
            types = self._types([name for name in self._stored if name in needed or name == ID])
            self._require_usable({name: kind for name, kind in types.items() if name in needed})
            spans = self._spans([name for name, kind in types.items() if convert.can_serve(kind)], chunk_rows)
            if not spans:
                return []
            text = [name for name, kind in types.items() if convert.is_text(kind)]
            decimal = self._decimal([name for name in text if name in needs.numbers])
            spelling = self._settle_dates(
                Spelling(decimal, self._options.date_format),
                {name: kind for name, kind in types.items() if name in needs.dates},
            )
            foot = self._foot()
            totals = self.find_totals(foot, sum(span.rows for span in spans), spelling) if foot else ()
        pieces, start, columns = [], 0, self.columns
        keys = {key: value for key, value in self._keys.items() if key in needed}
        for span in spans:
            ends = self if foot is None and span is spans[-1] else None
            keyed = KeyedSpan(self.name, span, keys) if keys else span
            pieces.append(Piece(self.name, columns, keyed, spelling, start, totals, ends))
            start += span.rows
        return pieces

    def find_totals(self, foot: Rows, count: int, spelling: Spelling) -> tuple[int, ...]:
        own = {name: array for name, array in foot.arrays.items() if name not in self._keys}
        return tuple(foot_totals(replace(foot, arrays=own), count, self._scan(list(own)), spelling.decimal))

    def _scan(self, names: Sequence[str], chunk_rows: int = _SCAN_ROWS) -> Iterator[Rows]:
        for span in self._spans(names, chunk_rows) if names else ():
            for chunk in span.read():
                yield chunk.load()

    def _require_usable(self, types: dict[str, pa.DataType]) -> None:
        fix = "Store it as numbers, text or dates"
        problems = [
            Problem(file=self.name, column=name, cause=f"a column of type {kind} cannot be used", fix=fix)
            for name, kind in types.items()
            if not convert.can_serve(kind)
        ]
        if problems:
            raise InputError(*problems)

    def _decimal(self, names: list[str]) -> str:
        if self._options.decimal or not self._may_have_marks():
            return self._options.decimal or "."
        evidence = DecimalEvidence()
        for rows in self._scan(names):
            # The cells of a row of the wrong width are out of place, so they show nothing.
            sound = np.ones(len(rows.lines), bool)
            for positions, _, _ in rows.broken:
                sound[positions] = False
            for name in names:
                typed = sound & ~rows.pointed[name] if name in rows.pointed else sound
                text = convert.cells(convert.gathered(rows.arrays[name])).filter(from_numpy(typed))
                evidence.add(text, name, row_numbers(rows)[typed])
            if evidence.found:
                break  # from here on, a cell with the other mark is unreadable
        return evidence.mark(self.name, self._separator)

    def _settle_dates(self, spelling: Spelling, types: dict[str, pa.DataType]) -> Spelling:
        """Add the order of day and month, and which columns hold instants. Few files are read far."""
        date_format, zone = self._options.date_format, self._options.time_zone
        text = [name for name, kind in types.items() if convert.is_text(kind)]
        timed = [name for name, kind in types.items() if name in text or convert.is_timestamp(kind)]
        stated = order_of(date_format) if date_format and text else None
        unordered = [] if date_format else text
        evidence, unseen, depends = OrderEvidence(self.name), set(unordered), False
        times = {name: TimesOfDay(name, zone) for name in timed}
        for rows in self._scan(timed, _SCAN_ROWS if text else _TIMESTAMP_ROWS):
            for name in timed:
                array = convert.gathered(rows.arrays[name])
                if not times[name].is_settled:
                    times[name].add(*convert.times_of_day(array, date_format))
                if name in unordered and not convert.empty(array).all():
                    unseen.discard(name)
                    depends |= evidence.add(_words_with_rows(array, rows), name)
            if not unseen and not depends and all(column.is_settled for column in times.values()):
                break  # from here on, a date that could be swapped is unreadable
        self.warnings += tuple(filter(None, (column.warning() for column in times.values())))
        zones = {name: zone for name in timed if zone and times[name].holds_instants}
        return replace(spelling, date_order=stated or evidence.order(), time_zones=zones)


def _words_with_rows(text: pa.Array, rows: Rows) -> Iterable[tuple[str, int]]:
    """Each distinct word with its first row, unless they are all yyyy-mm-dd."""
    if convert.iso_dates(text) is not None:
        return ()
    codes, words = convert.words(text)
    lines = np.zeros(len(words) + 1, np.int64)
    lines[codes[::-1]] = row_numbers(rows)[::-1]  # the first row of each word is written last
    return zip(words, lines.tolist(), strict=False)
