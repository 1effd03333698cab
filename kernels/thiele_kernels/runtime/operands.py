"""What a launch is given, besides its program."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thiele_kernels.compiler.tables import Cells, TableParameter, Tape


class Column(NamedTuple):
    """Row k is values[positions[k]], or values[k] where there are no positions."""

    values: np.ndarray  # float64
    positions: np.ndarray | None = None  # int32


@dataclass(frozen=True, slots=True, eq=False)
class Arguments:
    """The values of a program's parameters."""

    numbers: Mapping[Hashable, float] = field(default_factory=dict)
    tables: Mapping[TableParameter, Cells] = field(default_factory=dict)


NO_ARGUMENTS = Arguments()


@dataclass(frozen=True, slots=True)
class Phases:
    """The rows from starts[k] to the next start all have the phase values[k]. Those before have any."""

    starts: np.ndarray  # int32
    values: np.ndarray
    steps: int  # more than the counter reaches in any of these rows


@dataclass(frozen=True, slots=True)
class Sums:
    """Row k adds row j of a summed tape to cells[starts[k] + j, places[tape]].

    It may add zeros up to the tape's last row, so `cells` must have that many from every start.
    """

    cells: np.ndarray
    starts: np.ndarray  # int32; or empty, where all are 0
    places: Mapping[Tape, int]


class Cancelled(Exception):
    """The run was stopped during a launch."""


@dataclass(frozen=True, slots=True)
class Control:
    """How a run steers its launches. None of this changes a result."""

    cancelled: Callable[[], bool] = lambda: False
    helpers: Executor | None = None  # takes slices of a long launch
    threads: int = 1  # the helpers and the caller
    core: AbstractContextManager[object] = field(default_factory=nullcontext)  # which a helper must hold
    note: Callable[[str], object] = lambda text: None  # for the user
    advance: Callable[[float], object] = lambda rows: None  # told of a simulated launch's progress
