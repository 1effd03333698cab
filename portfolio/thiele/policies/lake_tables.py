"""Delta, Iceberg and Hudi tables, whose folders keep the files that they have replaced."""

import os
import re
from pathlib import Path

from thiele.errors import InputError, Problem

_ICEBERG_FILE = re.compile(r".*\.metadata\.json(\.gz)?|version-hint\.text|snap-.*\.avro")


class LakeCheck:
    """Refuses what lies in such a table. It looks at each folder once."""

    def __init__(self) -> None:
        self._cleared: set[Path] = set()

    def require_outside(self, path: Path) -> None:
        """`path` is a file or a folder. Both its own place and the place that it links to count."""
        for place in (Path(os.path.normpath(path.absolute())), Path(os.path.realpath(path))):
            for folder in (place, *place.parents):
                if folder in self._cleared:
                    break
                if kind := _table_at(folder):
                    cause = (
                        f"this belongs to the {kind} table in {folder}, "
                        "whose files include rows that were since replaced or deleted"
                    )
                    fix = "Export the table's current version to Parquet in another folder"
                    raise InputError(Problem(file=str(path), cause=cause, fix=fix))
                self._cleared.add(folder)


def _table_at(folder: Path) -> str | None:
    if os.path.lexists(folder / "_delta_log"):
        return "Delta"
    if os.path.lexists(folder / ".hoodie") or os.path.lexists(folder / ".hoodie_partition_metadata"):
        return "Hudi"
    try:
        names = [entry.name for entry in (folder / "metadata").iterdir()]
    except OSError:
        return None
    return "Iceberg" if any(map(_ICEBERG_FILE.fullmatch, names)) else None
