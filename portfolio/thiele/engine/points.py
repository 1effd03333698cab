"""Model points: policies that differ only in the sizes of their amounts take the passes once for all.

This is exact. A policy's result has the same bits whether or not it has a like.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.launch import STATUS, UNIT
from thiele.engine.compiler.reasons import Source
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members
from thiele.engine.passes.stages import Stages
from thiele_kernels.opcodes import WIDTH

_MOST_DISTINCT = 0.7  # of the policies; with more, merging costs more than it saves
_SAMPLE = 16  # one in so many policies is looked at first
_MOST_DISTINCT_IN_SAMPLE = 0.98  # what random policies give where 0.7 of the whole are distinct


def outputs_for(passes: Program, frame: Frame) -> dict[str, np.ndarray]:
    return {name: frame.supplied[name] for name in passes.outputs if name.startswith(UNIT) or name == STATUS}


class ModelPoints:
    """`sources` has the columns in which a product's policies must agree, or None to merge none."""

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
        self._points, count = np.zeros(frame.size, np.int32), 0
        apart = [] if groups is None else [groups.astype(np.float64)]
        for k, positions in members.items():
            firsts = None
            if (read := sources[k]) is not None and len(positions) > WIDTH:
                columns, sample = [*map(frame.column, read), *apart], positions[: len(positions) // _SAMPLE]
                if (
                    len(sample) < 8 * WIDTH
                    or self._number(columns, sample, _MOST_DISTINCT_IN_SAMPLE, 0) is not None
                ):
                    firsts = self._number(columns, positions, _MOST_DISTINCT, count)
            if firsts is not None:
                self.firsts[k] = firsts
                self.merged.add(k)
            elif len(members) > 1:
                self._points[positions] = np.arange(count, count + len(positions), dtype=np.int32)
            count += len(self.firsts[k])

    def _number(
        self, columns: Sequence[np.ndarray], positions: np.ndarray, most: float, start: int
    ) -> np.ndarray | None:
        from thiele_kernels.ordering import number_alike

        firsts = np.empty(int(len(positions) * most), np.int32)
        slots = np.full(1 << (len(positions) - 1).bit_length(), -1, np.int64)
        addresses = np.array([column.ctypes.data for column in columns], np.int64)
        found = number_alike(addresses, self._frame.size, positions, slots, firsts, self._points, start)
        return None if found < 0 else firsts[:found]

    def make_room(self, stages: Mapping[int, Stages]) -> None:
        """Ready the frame for the passes, whose units it then supplies to the scaling."""
        frame = self._frame
        frame.points = self._points if self.merged else None
        names = {name for one in stages.values() for name in one.passes.outputs if name.startswith(UNIT)}
        frame.supplied |= {name: np.empty(frame.size) for name in (*names, STATUS)}
        self._add_up_weights(stages)

    def _add_up_weights(self, stages: Mapping[int, Stages]) -> None:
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
            frame.supplied[UNIT + name] = np.zeros(frame.size)
            add_by_group(self._points, values, frame.supplied[UNIT + name])
