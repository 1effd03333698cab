"""The columns that --by, --keep and --sum ask for, and the groups that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.engine import diagnosis
from thiele.engine.compiler.graph import RUNNING
from thiele.engine.compiler.reasons import sources
from thiele.engine.faults import Faults
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.values import Value
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members
from thiele.engine.passes.programs import per_policy
from thiele.engine.standings import Standings
from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, texts, to_numpy


@dataclass(frozen=True, slots=True)
class Groups:
    of_policy: np.ndarray  # int32
    keys: pa.Table  # one row for each group

    def sums(self, values: np.ndarray) -> np.ndarray:
        from thiele_kernels.ordering import add_by_group

        if len(self.keys) == 1:
            return values.sum(keepdims=True)
        add_by_group(self.of_policy, values, sums := np.zeros(len(self.keys)))
        return sums

    def largest(self, values: np.ndarray) -> np.ndarray:
        """At least 0."""
        from thiele_kernels.ordering import largest_by_group

        largest_by_group(self.of_policy, values, largest := np.zeros(len(self.keys)))
        return largest

    def sizes(self) -> np.ndarray:
        return np.array([len(self.of_policy)]) if len(self.keys) == 1 else np.bincount(self.of_policy)


def grouped(products: pa.DictionaryArray, present: Sequence[int], by: Mapping[str, pa.Array]) -> Groups:
    """`present` lists the products that the policies have."""
    numbers = to_numpy(products.indices)
    if len(present) < len(products.dictionary):
        numbers = np.searchsorted(present, np.arange(len(products.dictionary))).astype(np.int32).take(numbers)
    if not by:
        return Groups(
            numbers, pa.table({"product": products.dictionary.take(from_numpy(np.array(present, int)))})
        )
    count = len(present)
    for column in by.values():
        codes, distinct = _numbered(column)
        if count > 1:
            codes, distinct = _numbered(from_numpy(numbers.astype(np.int64) * distinct + codes))
        numbers, count = codes, distinct
    examples = np.empty(count, np.int32)
    examples[numbers] = np.arange(len(numbers), dtype=np.int32)
    keys = pa.table({"product": products, **by}).take(from_numpy(examples))
    return Groups(numbers, keys.set_column(0, "product", keys["product"].cast(pa.string())))


def _numbered(column: pa.Array) -> tuple[np.ndarray, int]:
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32), min(1, len(column))
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return to_numpy(encoded.indices), len(encoded.dictionary)


def _evaluated(
    frame: Frame,
    members: Members,
    bases: Mapping[int, Basis],
    name: str,
    absent: float,
    as_text: bool = False,
) -> np.ndarray:
    values = np.full(frame.size, absent)
    for k in (k for k in members if name in bases[k].asked):
        value = bases[k].asked[name]
        node = value.as_text(name) if as_text else value.as_number()
        frame.run(frame.binding.built(per_policy, bases[k], node), members[k], {"value": values})
    return values


def _is_text(frame: Frame, name: str, values: Sequence[Value], is_group: bool) -> bool:
    """A value that is one column or another is text where the file holds text, so that all batches agree."""
    binding = frame.binding
    if all(value.text is not None for value in values):
        numeric = frozenset() if is_group else binding.only_numbers
        words = {s.column for s in sources(value.any_form() for value in values) if s.form == "text"}
        words -= {
            s.column for s in sources(v.number for v in values if v.number is not None) if s.form == "text"
        }
        return any(value.number is None for value in values) or any(map(frame.batch.is_text, words - numeric))
    if any(value.number is None for value in values):
        cause = f"{name!r} is text in some products or scenarios, and a number in others"
        raise InputError(Problem(file=binding.model.file, cause=cause, fix="Make it of one kind"))
    return False


def asked_column(
    frame: Frame, members: Members, bases: Mapping[int, Basis], name: str, is_group: bool
) -> pa.Array:
    """A column of the file as it is written, or else a value that the model works out. It may be empty."""
    batch, binding = frame.batch, frame.binding
    values = [
        basis.asked[name]
        for product in binding.products.values()
        for basis in product.scenarios[: 1 if is_group else None]
        if name in basis.asked
    ]
    is_everywhere = all(name in product.scenarios[0].asked for product in binding.products.values())
    columns = {value.column for value in values}
    if column := binding.copied.get(name) or (is_everywhere and len(columns) == 1 and columns.pop()):
        if not is_group and batch.is_text(column) and column in binding.only_numbers:
            return from_numpy(numbers := batch.numbers(column), np.isnan(numbers))
        cells = batch.cells(column)
        if is_group and (empty := batch.empty(column)).sum() > cells.null_count:
            return cells.take(from_numpy(np.arange(frame.size), empty))
        return cells
    if name == "state":
        states = np.nan_to_num(Standings.of(frame, members, bases).state).astype(np.int64)
        words: list[str] = []
        for k, positions in members.items():
            states[positions] += len(words)
            words += bases[k].product.states
        return texts(words or [""]).take(from_numpy(states))
    is_text = _is_text(frame, name, values, is_group)
    found = _evaluated(frame, members, bases, name, np.nan, is_text) + 0.0
    empty = ~np.isfinite(found)
    if is_text:
        return texts(frame.vocabulary.spellings or [""]).take(
            from_numpy(np.where(empty, 0, found).astype(np.int64), empty)
        )
    return from_numpy(found, empty)


def summand(faults: Faults, members: Members, bases: Mapping[int, Basis], name: str) -> np.ndarray:
    """NaN where the value is empty, and 0 in a product that lacks it. Text is a fault."""
    frame = faults.frame
    values = _evaluated(frame, members, bases, name, 0.0)
    if np.isnan(values).any():
        for k in (k for k in members if name in bases[k].asked):
            node, positions = bases[k].asked[name].as_number(), members[k]
            if not node.depends & RUNNING:
                is_bad = frame.empty_and_unreadable(node)[1] & np.isnan(values)
                faults.add(positions[is_bad[positions]], partial(diagnosis.of_formula, frame, node=node))
    return values
