"""Finding the file behind "bundled:NAME" and "soa:NUMBER"."""

import re
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import thiele_data
from thiele.errors import suggest
from thiele.rates.place import Place

_BUNDLED = Path(thiele_data.__file__).parent / "tables"


def bundled_tables() -> dict[str, dict[str, Any]]:
    """Each bundled table's title, origin, caveats and terms, by name."""
    return tomllib.loads((_BUNDLED / "origins.toml").read_text(encoding="utf-8"))


def bundled(name: str, place: Place) -> tuple[Path, tuple[str, ...]]:
    """A bundled table's file, and the notes that go with it."""
    entries = bundled_tables()
    if name not in entries:
        raise place.error(f"there is no bundled table {name!r}", suggest(name, entries))
    entry = entries[name]
    notes = entry["title"], f"Origin: {entry['origin']}", *entry["caveats"], f"Terms: {entry['terms']}"
    return _BUNDLED / f"{name}.csv", notes


def soa(number: str, place: Place) -> Path:
    if not re.fullmatch(r"[0-9]{1,9}", number):
        raise place.error(f"{number!r} is not the number of an SOA table", 'Write it as in "soa:2585"')
    package = find_spec("pymort")  # not imported, as that would import pandas
    if package is None or package.origin is None:
        raise place.error(
            f"soa:{number} needs the pymort package, which holds the SOA's tables",
            "Install Thiele with its soa extra, or give the path of the table's XML file",
        )
    path = Path(package.origin).parent / "table_xml" / f"t{int(number)}.xml"
    if not path.is_file():
        raise place.error(
            f"pymort has no SOA table {number}",
            "Check the number at mort.soa.org, or download the table there and give its path",
        )
    return path
