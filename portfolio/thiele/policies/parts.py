"""What the readers are asked for, and what each kind of file hands over."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.names import header

ID = "policy_id"
CHUNKS_PER_PIECE = 4

DateOrder = Literal["dmy", "mdy"]
Broken = tuple[np.ndarray, str, str]  # positions, cause, fix


@dataclass(frozen=True)
class ReadOptions:
    """The model's settings for what a file leaves ambiguous."""

    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Needs:
    """The columns to read, by normalised header. One column may be in several sets."""

    numbers: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()  # also those that are copied by Batch.cells


@dataclass(frozen=True)
class Spelling:
    """How one file writes its numbers and dates."""

    decimal: str = "."
    date_format: str | None = None
    date_order: DateOrder | None = None


@dataclass(frozen=True)
class Rows:
    """Consecutive rows as the file stores them."""

    arrays: dict[str, pa.Array | pa.ChunkedArray]
    lines: np.ndarray | range
    broken: list[Broken] = field(default_factory=list)
    # Text that a program spelled from a number has a decimal point, whatever the rest of the file has.
    pointed: dict[str, np.ndarray] = field(default_factory=dict)

    def slice(self, start: int, stop: int) -> "Rows":
        """Without `broken`."""
        return Rows(
            {name: array[start:stop] for name, array in self.arrays.items()},
            self.lines[start:stop],
            pointed={name: flags[start:stop] for name, flags in self.pointed.items()},
        )


@dataclass(frozen=True)
class Chunk:
    size: int
    load: Callable[[], Rows]  # the work that can wait for a worker thread


class Span(Protocol):
    """A run of a file's rows that can be read by itself, also in another process."""

    @property
    def rows(self) -> int: ...

    @property
    def chunks(self) -> int: ...

    def read(self) -> Iterator[Chunk]: ...


def index_headers(written: Iterable[str], file: str) -> dict[str, int]:
    """The place of each named column, by its normalised header."""
    places: dict[str, int] = {}
    for place, text in enumerate(written):
        if (name := header(text)) in places:
            cause = f"columns {places[name] + 1} and {place + 1} have this same name"
            fix = "Rename one; letter case, spaces and hyphens do not tell names apart"
            raise InputError(Problem(file=file, column=name, cause=cause, fix=fix))
        if name:
            places[name] = place
    return places


def changed(file: str) -> InputError:
    cause = "the file changed while it was being read"
    return InputError(Problem(file=file, cause=cause, fix="Run again once it is complete"))
