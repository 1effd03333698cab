"""Columns that come from folder names, such as branch=007."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, texts
from thiele.names import folded, plain_code
from thiele.policies import conversion as convert
from thiele.policies.chunks import Chunk, Rows, Span
from thiele.policies.headers import index_headers

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_keys(path: Path, root: Path) -> dict[str, str]:
    """The keys in the folders below `root`, and in those that `root` itself ends with."""
    ending = list(takewhile(lambda folder: "=" in folder, reversed(root.parts)))[::-1]
    folders = [*ending, *path.parent.parts[len(root.parts) :]]
    pairs = [[unquote(part) for part in folder.split("=", 1)] for folder in folders if "=" in folder]
    places = index_headers((key for key, _ in pairs), str(path))
    return {name: "" if pairs[place][1] == _NULL else pairs[place][1] for name, place in places.items()}


@dataclass(frozen=True)
class KeyedSpan:
    """Rows with the keys of their folders as further columns of text."""

    file: str
    inner: Span
    keys: dict[str, str]

    @property
    def rows(self) -> int:
        return self.inner.rows

    @property
    def chunks(self) -> int:
        return self.inner.chunks

    def read(self) -> Iterator[Chunk]:
        return (Chunk(chunk.size, partial(self._load, chunk)) for chunk in self.inner.read())

    def _load(self, chunk: Chunk) -> Rows:
        rows = chunk.load()
        arrays, pointed = dict(rows.arrays), dict(rows.pointed)
        for name, value in self.keys.items():
            if name in arrays:
                self._require_agreement(name, convert.gathered(arrays[name]))
                continue
            codes = from_numpy(np.zeros(chunk.size, np.int32), None if value else np.ones(chunk.size, bool))
            arrays[name] = pa.DictionaryArray.from_arrays(codes, texts([value]), safe=False)
            pointed[name] = np.ones(chunk.size, bool)
        return replace(rows, arrays=arrays, pointed=pointed)

    def _require_agreement(self, name: str, array: pa.Array) -> None:
        """Some programs write a key both in the folder's name and in the file."""
        value = self.keys[name]
        if convert.is_text(array.type):
            agree = {plain_code(folded(word)) for word in convert.words(array)[1]} <= {
                plain_code(folded(value))
            }
        else:
            stored, named = convert.numbers(array, "."), convert.numbers(texts([value]), ".")
            agree = bool((np.isnan(stored) | np.isclose(stored, named, rtol=1e-7, atol=0)).all())
        if not agree:
            cause = f"the file's folder says {value!r}, but its own column has other values"
            raise InputError(Problem(file=self.file, column=name, cause=cause, fix="Rename one of them"))
