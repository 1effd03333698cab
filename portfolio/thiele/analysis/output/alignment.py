"""Text in columns on a terminal, where a Chinese character takes two places and an accent none."""

from collections.abc import Sequence


def width(text: str) -> int:
    if text.isascii():  # a plain run then need not import rich
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def shortened(text: str, places: int) -> str:
    if width(text) <= places:
        return text
    from rich.cells import set_cell_size

    return set_cell_size(text, places - 3).rstrip() + "..."


def aligned(cells: Sequence[str], *, to_right: bool) -> list[str]:
    """The cells, padded to one width."""
    widest = max(map(width, cells))
    padded = ((cell, " " * (widest - width(cell))) for cell in cells)
    return [padding + cell if to_right else cell + padding for cell, padding in padded]
