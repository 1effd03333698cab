"""Tables and words as the kernels see them: arrays of numbers, and a code for each word."""

from collections.abc import Sequence

import numpy as np

from thiele.engine.formulas.placeholders import tolerant
from thiele.names import folded, plain_code
from thiele.rates.table import TOLERANCE, Table
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Cells


class Vocabulary:
    """Numbers words in order of appearance, without regard to case or outer spaces."""

    def __init__(self) -> None:
        self.spellings: list[str] = []
        self._codes: dict[str, int] = {}
        self._model_codes: dict[str, int] = {}  # of the model's own words, by their plain_code

    def copy(self) -> "Vocabulary":
        other = Vocabulary()
        other.spellings, other._codes = self.spellings.copy(), self._codes.copy()
        other._model_codes = self._model_codes.copy()
        return other

    def code(self, word: str) -> int:
        """The code of a word in the model."""
        code = self._numbered(word)
        self._model_codes.setdefault(plain_code(folded(word)), code)
        return code

    def code_of_cell(self, word: str) -> int:
        """The code of a policy's word. 7.0 is the model's '7', unless the model has '7.0' as well."""
        key = folded(word)
        code = self._codes.get(key, self._model_codes.get(plain_code(key)))
        return self._numbered(word) if code is None else code

    def _numbered(self, word: str) -> int:
        code = self._codes.setdefault(folded(word), len(self.spellings))
        if code == len(self.spellings):
            self.spellings.append(word)
        return code


class Lookups:
    """Holds each array once, for all the formulas of one policy file."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary()
        self._cells: dict[object, Cells] = {}

    def position_of_word(self, code: Node, words: Sequence[str]) -> Node:
        """The position among `words` of the word with this code, or a fault."""
        codes = [self.vocabulary.code(word) for word in words]
        if code.value in codes:
            return code.graph.lift(codes.index(int(code.value)))
        positions = np.full(max(codes) + 1, np.nan)
        positions[codes] = range(len(codes))
        return code.gather(self._place(positions))

    def look_up(self, table: Table, keys: Sequence[Node]) -> Node:
        """The table's value, or a fault. A text key is given as a word's code."""
        graph = keys[0].graph
        index = position = graph.zero
        for key, value in zip(table.keys, keys, strict=True):
            if isinstance(key.levels, tuple):
                position = self.position_of_word(value, key.levels)
            elif key.is_exact:
                position = self._exact_position(value, key.levels)
            else:
                position = self._position_of_number(value, key.levels)
            index = index.fma(len(key.levels), position)
        value = index.gather(self._place(table.values, (table, "values")))
        if table.slopes is None:
            return value
        x, slope = keys[-1], index.gather(self._place(table.slopes, (table, "slopes")))
        level = position.gather(self._place(np.asarray(table.keys[-1].levels)))
        if table.logarithmic:
            return value * (slope * (x - level)).apply("exp")
        value = slope * (x - level) + value
        return (x > 0).pick(value / x, slope).apply("expm1") if table.forward else value

    def _position_of_number(self, x: Node, levels: np.ndarray) -> Node:
        last = len(levels) - 1
        if last and levels[0] % 1 == 0 and np.all(np.diff(levels) == 1):
            return tolerant(x).floor().apply("position", float(levels[0]), float(levels[-1]))
        return tolerant(x).apply("search", data=self._place(levels)).apply("position", 0, last)

    def _exact_position(self, x: Node, levels: np.ndarray) -> Node:
        if x.bounds.is_whole and levels[0] % 1 == 0 and np.all(np.diff(levels) == 1):
            return x.apply("within", float(levels[0]), float(levels[-1])) - float(levels[0])
        position = self._position_of_number(x, levels)
        is_found = x - position.gather(self._place(levels)) <= TOLERANCE
        return is_found.pick(position, x.graph.nan)

    def _place(self, array: np.ndarray, key: object = None) -> Cells:
        """Equal levels are stored once, so their tables share one search."""
        key = key or array.tobytes()
        if key not in self._cells:
            self._cells[key] = Cells(array)
        return self._cells[key]
