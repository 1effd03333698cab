"""The arrays that a program looks up."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from thiele_kernels.compiler.bounds import UNKNOWN, Bounds

SMALL_TABLE = 8  # cells, among which native code chooses by comparing
_MOST_INSPECTED = 1 << 12  # cells; the bounds of a larger table are not worth finding


class Cells:
    """Known numbers. They end in a NaN of their own, which is read for any position outside them."""

    def __init__(self, values: np.ndarray) -> None:
        self.size, self.values = values.size, np.append(values, np.nan).astype(np.float64, copy=False)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.of(*self.values.tolist()) if self.size <= _MOST_INSPECTED else UNKNOWN


@dataclass(frozen=True, slots=True)
class TableParameter:
    """Cells that a launch supplies."""

    name: Hashable
    size: int
    bounds: Bounds = UNKNOWN


@dataclass(frozen=True, slots=True)
class Tape:
    """Scratch rows with a number for each lane. They start at 0 in a launch, and last from block to block."""

    name: Hashable
    size: Callable[[int], int] = field(default=int, compare=False)  # its rows, given the launch's `tape_rows`
