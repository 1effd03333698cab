"""The arrays that a program looks up."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from thiele_kernels.compiler.bounds import UNKNOWN, Bounds

SMALL_TABLE = 8  # cells, among which native code chooses by comparing
_MOST_COPIED = 1 << 16  # cells
_MOST_INSPECTED = 1 << 12  # cells; the bounds of a larger table are not worth finding


class Cells:
    """Known numbers. They end in a NaN of their own, which is read for any position outside them."""

    def __init__(self, values: np.ndarray) -> None:
        # A large table that ends in a NaN is not copied, as a position outside it reads the same.
        is_ended = values.size > _MOST_COPIED and np.isnan(values.flat[-1])
        self.values = (values.ravel() if is_ended else np.append(values, np.nan)).astype(float, copy=False)
        self.size = len(self.values) - 1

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


@dataclass(frozen=True, slots=True)
class StepTable(Tape):
    """A tape with a row for each value of the counter."""
