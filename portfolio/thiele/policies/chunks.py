"""What each kind of file hands over: its rows, a chunk at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem

CHUNKS_PER_PIECE = 4

Broken = tuple[np.ndarray, str, str]  # positions, cause, fix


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


def changed(file: str) -> InputError:
    cause = "the file changed while it was being read"
    return InputError(Problem(file=file, cause=cause, fix="Run again once it is complete"))
