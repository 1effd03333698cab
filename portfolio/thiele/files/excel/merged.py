"""A merged cell fills its range."""

from collections.abc import Callable, Iterator, Sequence

from thiele.files.excel.markup import Area
from thiele.files.layout import is_blank, is_figure

ReadRows = Callable[[], Iterator[list[str]]]


def filled_rows(read_rows: ReadRows, merged: Sequence[Area]) -> Iterator[list[str]]:
    """Merging also makes rows taller, columns wider and titles centred, and those are not repeated.

    So a row or a column that has no cell of its own stays empty, and words alone in a row stay in one cell.
    """
    used_columns: set[int] = set()
    if any(len(columns) > 1 for _, columns in merged):
        for row, _ in _uncovered(read_rows(), merged):
            used_columns.update(i for i, cell in enumerate(row) if i not in used_columns and cell.strip())
    for row, values in _uncovered(read_rows(), merged):
        if values and not is_blank(row):
            own = [cell for cell in row if cell.strip()]
            is_title = len(own) == 1 and not is_figure(own[0]) and own == [v for _, v in values if v.strip()]
            for columns, value in () if is_title else values:
                for column in range(columns.start, min(columns.stop, len(row))):
                    if column == columns.start or column in used_columns:
                        row[column] = value
        yield row


def _uncovered(
    rows: Iterator[list[str]], merged: Sequence[Area]
) -> Iterator[tuple[list[str], list[tuple[range, str]]]]:
    """Each row without what merged cells hide, and the columns and value of each merged cell in it."""
    starting: dict[int, list[Area]] = {}
    for cells in merged:
        starting.setdefault(cells[0].start, []).append(cells)
    current: list[tuple[Area, str]] = []
    for index, row in enumerate(rows):
        current = [(cells, value) for cells, value in current if index in cells[0]]
        current += [
            (cells, row[cells[1].start]) for cells in starting.get(index, ()) if cells[1].start < len(row)
        ]
        for (lines, columns), _ in current:
            for column in range(columns.start + (index == lines.start), min(columns.stop, len(row))):
                row[column] = ""
        yield row, [(columns, value) for (_, columns), value in current]
