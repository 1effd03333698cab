"""Each policy's state probabilities and state reserves by date, a bounded slice at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from thiele.engine.compiler.launch import STATUS, Sums
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members
from thiele.engine.passes.contract import reachable
from thiele.engine.passes.programs import by_state
from thiele.engine.passes.sheet import Layout
from thiele.engine.projection import last_row
from thiele.engine.standings import Standings
from thiele.files.arrays import from_numpy, texts

_SLICE_CELLS = 1 << 18  # policies times dates times states


def sheets(
    frame: Frame, basis: Basis, layout: Layout, positions: np.ndarray, rows: int, states: np.ndarray
) -> dict[str, np.ndarray]:
    """Each column of the sheet, by policy and row, for policies that have been valued without a fault.

    The reserve of a state that a policy cannot reach from its own is NaN if such a state's formulas fail.
    """
    names = basis.product.states
    found = {
        f"{kind}_{state}": np.zeros((len(positions), rows)) for kind in ("in", "reserve") for state in names
    }
    status, left = np.zeros(frame.size), np.arange(len(positions), dtype=np.int32)
    for everywhere in (True, False):
        program = frame.binding.built(by_state, basis, layout, everywhere)
        sums = Sums.apart(program, len(left), rows)
        outcome = frame.run(program, positions[left], {STATUS: status}, sums)
        for k, name in enumerate(program.sheet):
            found.setdefault(name, np.zeros((len(positions), rows)))[left] = sums.cells[:, k].reshape(
                -1, rows
            )
        if not everywhere:
            for start, reached in enumerate(reachable(basis.product)):
                for name in (name for k, name in enumerate(names) if k not in reached):
                    found[f"reserve_{name}"][left[states[left] == start]] = np.nan
        if not outcome.has_faults:
            break
        left = left[np.isnan(status[positions[left]])]
    return found


def paths(
    frame: Frame, members: Members, bases: Mapping[int, Basis], scenario: str, every: int
) -> Iterator[pa.Table]:
    """The dates of a policy are those at which it is issued and within its term."""
    stands = Standings.of(frame, members, bases)
    first = np.maximum(-last_row(stands.duration, every), 0)
    last = last_row(stands.end - stands.duration, every)
    words = list(dict.fromkeys(state for product in frame.binding.model.products for state in product.states))
    widest = max((len(basis.product.states) for basis in bases.values()), default=1)
    size, ids = max(64, _SLICE_CELLS // (widest * (int(last.max(initial=0)) + 1))), frame.ids()
    for start in range(0, frame.size, size):
        parts = []
        for k, everyone in members.items():
            positions = everyone[slice(*np.searchsorted(everyone, [start, start + size]))]
            if not len(positions := positions[first[positions] <= last[positions]]):
                continue
            states, dates = bases[k].product.states, np.arange(last[positions].max() + 1)
            found = sheets(
                frame, bases[k], Layout(every, "by state"), positions, len(dates), stands.state[positions]
            )
            policy, row = np.nonzero((dates >= first[positions, None]) & (dates <= last[positions, None]))
            parts.append(
                (
                    np.repeat(positions[policy], len(states)),
                    np.repeat(row * every / 12, len(states)),
                    np.tile(np.array([words.index(state) for state in states], np.int32), len(row)),
                    *(
                        np.stack([found[f"{kind}_{s}"][policy, row] for s in states], 1).ravel()
                        for kind in ("in", "reserve")
                    ),
                )
            )
        if parts:
            columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
            if len(parts) > 1:
                order = np.argsort(columns[0], kind="stable")
                columns = [column[order] for column in columns]
            yield _table(scenario, ids, words, *columns)


def _table(scenario: str, ids: pa.Array, words: list[str], *columns: np.ndarray) -> pa.Table:
    policy, t, state, probability, reserve = columns
    return pa.table(
        {
            "scenario": pa.DictionaryArray.from_arrays(
                from_numpy(np.zeros(len(t), np.int8)), texts([scenario]), safe=False
            ),
            "policy_id": ids.take(from_numpy(policy)),
            "t": from_numpy(t),
            "state": pa.DictionaryArray.from_arrays(from_numpy(state), texts(words), safe=False),
            "probability": from_numpy(probability),
            "reserve": from_numpy(reserve, np.isnan(reserve)),
        }
    )
