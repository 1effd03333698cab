"""A correlation matrix: a square grid with the risks' names along its top and down its side."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import thiele_data
from thiele import limits
from thiele.errors import suggest
from thiele.files.excel import is_workbook
from thiele.files.layout import Row, find_header
from thiele.files.numbers import infer_decimal, parse_numbers
from thiele.files.spreadsheet import CsvSheet, WorkbookSheet
from thiele.files.text import sha256
from thiele.names import header
from thiele.rates.place import Place

_BUNDLED = Path(thiele_data.__file__).parent / "correlations"
_ROUNDING = 1e-12  # of a cell that a spreadsheet has worked out


@dataclass(frozen=True, slots=True, eq=False)
class Correlation:
    risks: tuple[str, ...]  # as headers are compared
    matrix: np.ndarray
    file: tuple[str, str]  # its name and SHA-256


def read_correlation(source: str, sheet: str | None, folder: Path, model: Place) -> Correlation:
    """`source` is "bundled:NAME", or a path that starts from `folder`."""
    path, label = _located(source, folder, model)
    place = Place(label, model.key)
    if sheet is not None and not is_workbook(path):
        raise place.error("the file is not a workbook, so it has no sheet", "Leave out sheet")
    grid = WorkbookSheet(path, sheet) if is_workbook(path) else CsvSheet(path, None, None)
    rows = grid.first_rows(2 * limits.RISKS)
    top = find_header(rows, label)
    risks, cells = _square(rows[top], rows[top + 1 :], place)
    matrix = parse_numbers(cells, infer_decimal(cells, label, grid.separator)).reshape(len(risks), -1)
    for at in np.flatnonzero(~(abs(matrix) <= 1 + _ROUNDING)):
        pair = f"{risks[at // len(risks)]!r} with {risks[at % len(risks)]!r}"
        cause = f"the correlation of {pair} is {repr(cells[at][:60]) if cells[at].strip() else 'empty'}"
        raise place.error(cause, "Give a number from -1 to 1 in every cell, on both sides of the diagonal")
    _require_correlation(risks, matrix, place)
    return Correlation(risks, matrix, (label, sha256(path)))


def _located(source: str, folder: Path, model: Place) -> tuple[Path, str]:
    scheme, colon, name = (part.strip().lower() for part in source.partition(":"))
    if not (colon and scheme == "bundled"):
        path = folder / source.replace("\\", "/")
        return path, str(path)
    bundled = {path.stem: path for path in _BUNDLED.glob("*.csv")}
    if name not in bundled:
        raise model.error(f"there is no bundled correlation {name!r}", suggest(name, bundled))
    return bundled[name], f"bundled:{name}"


def _square(top: Row, body: Sequence[Row], place: Place) -> tuple[tuple[str, ...], list[str]]:
    """The risks in the order of the header, and the cells row by row in that order too."""
    fix = "Write each risk's name once along the top and once down the side"
    if not body:
        raise place.error("there are no rows below the header", fix)
    side = min(next(k for k, cell in enumerate(cells) if cell.strip()) for _, cells in body)
    names = [header(cell) for cell in top[1][side + 1 :]]
    risks = tuple(filter(None, names))
    if len(risks) > limits.RISKS:
        raise place.error(f"there are {len(risks):,} risks, and the limit is {limits.RISKS}", "Use fewer")
    by_risk: dict[str, list[str]] = {}
    for line, cells in body:
        risk, own = header(cells[side]), [*cells[side + 1 :], *[""] * len(names)]
        if any(cell.strip() for k, cell in enumerate(own) if k >= len(names) or not names[k]):
            raise place.error("the row has a cell with no risk above it", fix, line)
        if risk not in risks and len(by_risk) == len(risks) and not any(map(str.strip, own)):
            continue  # a footnote
        if risk not in risks or risk in by_risk or risks.count(risk) > 1:
            fault = "comes twice" if risk in risks else "has a row but no column"
            raise place.error(f"the risk {risk!r} {fault}", fix, line)
        by_risk[risk] = [cell for name, cell in zip(names, own, strict=False) if name]
    for risk in (risk for risk in risks if risk not in by_risk):
        raise place.error(f"the risk {risk!r} has a column but no row", fix)
    return risks, [cell for risk in risks for cell in by_risk[risk]]


def _require_correlation(risks: Sequence[str], matrix: np.ndarray, place: Place) -> None:
    for k in np.flatnonzero(abs(matrix.diagonal() - 1) > _ROUNDING).tolist():
        raise place.error(f"the correlation of {risks[k]!r} with itself is {matrix[k, k]:.12g}", "Make it 1")
    for i, j in np.argwhere(abs(matrix - matrix.T) > _ROUNDING):
        cause = (
            f"the matrix is not symmetric: {risks[i]!r} with {risks[j]!r} is {matrix[i, j]:.12g}, "
            f"but {risks[j]!r} with {risks[i]!r} is {matrix[j, i]:.12g}"
        )
        raise place.error(cause, "Make the two equal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(risks):
        foremost = ", ".join(repr(risks[k]) for k in sorted(np.argsort(-abs(vectors[:, 0]))[:3]))
        cause = f"the matrix has a negative eigenvalue ({values[0]:.3g}), so no risks have these correlations"
        raise place.error(cause, f"Move some of them towards 0, starting with those among {foremost}")
