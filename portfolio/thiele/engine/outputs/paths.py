"""Each policy's state probabilities and state reserves by date, a bounded slice at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.outputs.own_rows import rows_by_state
from thiele.engine.outputs.projection import last_row
from thiele.engine.plan.sharing import Instance
from thiele.engine.plan.simulations import require_unsimulated
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.engine.programs.projection_rows import Layout
from thiele.files.arrays import from_numpy, texts

_SLICE_CELLS = 1 << 18  # policies times dates times states


def paths(
    columns: PolicyColumns, members: Members, bases: Mapping[int, Instance], scenario: str, every: int
) -> Iterator[pa.Table]:
    """The dates of a policy are those at which it is issued and within its term."""
    require_unsimulated(bases.values(), "--outputs", "paths")
    today = PolicyStatus.of(columns, members, bases)
    first = np.maximum(-last_row(today.duration, every), 0)
    last = last_row(today.end - today.duration, every)
    words = list(
        dict.fromkeys(state for product in columns.binding.model.products for state in product.states)
    )
    widest = max((len(basis.template.product.states) for basis in bases.values()), default=1)
    size, ids = max(64, _SLICE_CELLS // (widest * (int(last.max(initial=0)) + 1))), columns.ids()
    for start in range(0, columns.size, size):
        parts = []
        for k, everyone in members.items():
            positions = everyone[slice(*np.searchsorted(everyone, [start, start + size]))]
            if not len(positions := positions[first[positions] <= last[positions]]):
                continue
            states, dates = bases[k].template.product.states, np.arange(last[positions].max() + 1)
            found = rows_by_state(
                columns, bases[k], Layout(every, "by state"), positions, len(dates), today.state[positions]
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
            cells = [np.concatenate(column) for column in zip(*parts, strict=True)]
            if len(parts) > 1:
                order = np.argsort(cells[0], kind="stable")
                cells = [column[order] for column in cells]
            yield _table(scenario, ids, words, *cells)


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
