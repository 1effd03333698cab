"""The names of a policy file's columns."""

from collections.abc import Iterable, Sequence
from itertools import takewhile

from thiele.errors import InputError, Problem
from thiele.files.layout import Row, excerpt, find_header, is_blank, is_figure, require_names
from thiele.names import header

ID = "policy_id"


def header_row(sample: Sequence[Row], file: str, stated: int | None) -> int:
    """Which of a file's first rows is the header. `stated` is the model's `header`."""
    if stated is not None:
        return find_header(sample, file, stated)
    settings = _settings_above(sample)
    at = settings + find_header(sample[settings:], file)
    line, cells = sample[at]
    require_names(cells, file, line)
    return at


def _settings_above(sample: Sequence[Row]) -> int:
    """How many rows such as "Product,Term", a label and its value, come before a wider table with names."""
    filled = [[cell for cell in cells if cell.strip()] for _, cells in sample]
    count = len(list(takewhile(lambda cells: len(cells) <= 2 and not is_figure(cells[0]), filled)))
    if len(filled) < count + 2 or any(ID in map(header, cells) for cells in filled[:count]):
        return 0
    names, values = filled[count : count + 2]
    is_table = not any(map(is_figure, names)) and len(values) > 2 and any(map(is_figure, values))
    return count if is_table else 0


def layout_doubt(sample: Sequence[Row], at: int, file: str, separator: str | None) -> Problem | None:
    """What to add when columns are missing, if the file is not plainly a table from its first row."""
    line, names = sample[at]
    overlong = any(not is_blank(cells[len(names) :]) for _, cells in sample[at:])
    if at == 0 and len(names) > 1 and all(map(str.strip, names)) and not overlong:
        return None
    cause = "this row was taken for the header"
    settings = 'header = N or separator = ";"' if separator else "header = N"
    fix = f"If the file was misread, set {settings} at the top of the model"
    return Problem(file=file, row=line, cause=cause, fix=fix, excerpt=excerpt(sample, line))


def index_headers(written: Iterable[str], file: str) -> dict[str, int]:
    """The place of each named column, by its normalised header."""
    places: dict[str, int] = {}
    for place, text in enumerate(written):
        if (name := header(text)) in places:
            cause = f"columns {places[name] + 1} and {place + 1} have this same name"
            fix = "Rename one; letter case, spaces and hyphens do not tell names apart"
            raise InputError(Problem(file=file, column=name, cause=cause, fix=fix))
        if name:
            places[name] = place
    return places
