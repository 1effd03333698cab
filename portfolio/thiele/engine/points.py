"""Model points: policies that differ only in the sizes of their amounts take the passes once for all.

This is exact. A policy's result has the same bits whether or not it has a like.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.launch import STATUS
from thiele.engine.compiler.reasons import Source
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members
from thiele.engine.passes.stages import UNIT, Stages
from thiele_kernels.opcodes import WIDTH

_MOST_DISTINCT = 0.7  # of the policies; with more, merging costs more than it saves
_SAMPLE = 16  # one in so many policies is looked at first
_MOST_DISTINCT_IN_SAMPLE = 0.98  # what random policies give where 0.7 of the whole are distinct


def outputs_for(passes: Program, units: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: units[name] for name in passes.outputs if name.startswith(UNIT)} | {
        STATUS: units[UNIT + STATUS]
    }


class ModelPoints:
    """`sources` has the columns in which a product's policies must agree, or None where none may be merged."""

    def __init__(
        self,
        frame: Frame,
        members: Members,
        sources: Mapping[int, Sequence[Source] | None],
        groups: np.ndarray | None = None,
    ) -> None:
        self._frame, self._members = frame, members
        self.firsts = dict(members)  # the policy that stands for each point
        self.merged: set[int] = set()
        self._point = np.arange(frame.size, dtype=np.int32)
        apart = [] if groups is None else [groups.astype(np.float64)]
        for k, positions in members.items():
            if (read := sources[k]) is not None and len(positions) > WIDTH:
                columns, sample = [*map(frame.column, read), *apart], positions[: len(positions) // _SAMPLE]
                is_promising = (
                    len(sample) < 8 * WIDTH
                    or self._firsts(columns, sample, _MOST_DISTINCT_IN_SAMPLE) is not None
                )
                if is_promising and (firsts := self._firsts(columns, positions, _MOST_DISTINCT)) is not None:
                    self.firsts[k] = firsts
                    self.merged.add(k)
                else:
                    self._point[positions] = positions

    def _firsts(self, columns: Sequence[np.ndarray], positions: np.ndarray, most: float) -> np.ndarray | None:
        from thiele_kernels.ordering import first_alike

        firsts = np.empty(int(len(positions) * most), np.int32)
        slots = np.full(1 << len(positions).bit_length(), -1, np.int32)
        addresses = np.array([column.ctypes.data for column in columns], np.int64)
        found = first_alike(addresses, self._frame.size, positions, slots, firsts, self._point)
        return None if found < 0 else firsts[:found]

    def add_up_weights(self, stages: Mapping[int, Stages]) -> None:
        """Supply each point's totals, for the products whose sheets need them."""
        from thiele_kernels.ordering import add_by_group

        frame, programs = self._frame, {k: s.weights for k, s in stages.items() if s.weights is not None}
        names = dict.fromkeys(name for program in programs.values() for name in program.outputs)
        own = {name: np.zeros(frame.size) for name in names}
        for k, program in programs.items():
            frame.run(
                program, frame.unless_all(self._members[k]), {name: own[name] for name in program.outputs}
            )
        for name, values in own.items():
            frame.supplied[name] = np.zeros(frame.size)
            add_by_group(self._point, values, frame.supplied[name])

    def room_for_units(self, stages: Iterable[Stages]) -> dict[str, np.ndarray]:
        names = dict.fromkeys(name for one in stages for name in one.passes.outputs if name.startswith(UNIT))
        return dict(zip((*names, UNIT + STATUS), np.empty((len(names) + 1, self._frame.size)), strict=True))

    def share(self, units: Mapping[str, np.ndarray]) -> None:
        """Supply each policy with its point's units."""
        if self.merged:
            point = self._point.astype(np.intp)
            units = {name: values.take(point, mode="clip") for name, values in units.items()}
        self._frame.supplied |= units
