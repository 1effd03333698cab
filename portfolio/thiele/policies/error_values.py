"""A workbook's error values in columns of words, where #N/A would otherwise be one more code."""

from collections.abc import Set
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from thiele.files.arrays import from_numpy, to_numpy, whole
from thiele.files.excel.markup import ERROR_FIX, ERROR_PATTERN
from thiele.policies.chunks import Rows


def mark_error_values(rows: Rows, columns: Set[str]) -> Rows:
    broken, is_marked = list(rows.broken), np.zeros(len(rows.lines), bool)
    for name in sorted(columns & rows.arrays.keys()):
        cells = whole(rows.arrays[name])
        found = np.flatnonzero(to_numpy(pc.match_substring_regex(cells, ERROR_PATTERN)) & ~is_marked)
        errors = np.array(cells.take(from_numpy(found)).to_pylist())
        for error in np.unique(errors).tolist():
            broken.append((found[errors == error], f"the column {name} holds {error}", ERROR_FIX))
        is_marked[found] = True
    return replace(rows, broken=broken)
