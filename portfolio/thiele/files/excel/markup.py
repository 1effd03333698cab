"""What a sheet shows besides its stored values. calamine leaves it out, so each format has a reader of it."""

import re
from dataclasses import dataclass, field

from thiele import limits

NOT_CALCULATED = "#FORMULA WITH NO SAVED VALUE"
# The text that stands for a cell that cannot be read. Python's re and Arrow both take this pattern.
ERROR_PATTERN = rf"^(?:#N/A|#[A-Z][A-Z/0_]+[!?]|#ERROR|#GETTING_DATA|Err:\d{{3}}|{NOT_CALCULATED})$"
ERROR_FIX = "Correct the cell or its formula, and save the workbook in Excel so that it is calculated"
# calamine allocates 32 bytes for every cell up to the last used row and column, even an empty one.
MOST_CELLS = limits.UNPACKED_BYTES // 32

_BINARY_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}

Area = tuple[range, range]  # rows and columns, from 0


@dataclass(kw_only=True)
class Markup:
    errors: dict[int, dict[int, str]] = field(default_factory=dict)  # by row and column, from 0
    merged: list[Area] = field(default_factory=list)
    counts_from_1904: bool = False

    def add_error(self, row: int, column: int, shown: str | int) -> None:
        """`shown` is the error's text, or its code in a binary workbook."""
        text = _BINARY_ERRORS.get(shown, "") if isinstance(shown, int) else shown
        self.errors.setdefault(row, {})[column] = text if re.match(ERROR_PATTERN, text) else "#ERROR"


def area(first: tuple[int, int], last: tuple[int, int]) -> Area:
    return range(first[0], last[0] + 1), range(first[1], last[1] + 1)
