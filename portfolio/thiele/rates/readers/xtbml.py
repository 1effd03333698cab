"""The Society of Actuaries' XML format."""

from pathlib import Path
from typing import TYPE_CHECKING

from thiele.files.text import read_text
from thiele.rates.place import Place
from thiele.rates.readers.soa import Document, Part

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def read(path: Path, place: Place) -> Document:
    root = _parsed(path, place)
    if root.tag.rpartition("}")[2] != "XTbML":
        raise place.error("the file is XML or HTML, but not an XTbML table", "Save the table as CSV")
    return Document(
        name=_text(root, "ContentClassification/TableName"),
        content=_text(root, "ContentClassification/ContentType"),
        reference=_text(root, "ContentClassification/TableReference"),
        comments=_text(root, "ContentClassification/Comments"),
        parts=[_part(table, place) for table in root.iterfind("{*}Table")],
    )


def _parsed(path: Path, place: Place) -> "Element":
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, fromstring

    try:
        # Decoded here, because an editor that saves in another encoding leaves the declaration as it was.
        return fromstring(read_text(path).lstrip())
    except DefusedXmlException:
        raise place.error("the file declares XML entities, which are refused", "Remove its DOCTYPE") from None
    except ParseError as error:
        raise place.error(f"the XML is damaged: {error}", "Download the table again") from None


def _text(element: "Element", path: str) -> str:
    return " ".join((element.findtext("{*}" + path.replace("/", "/{*}")) or "").split())


def _part(table: "Element", place: Place) -> Part:
    cells = []
    for axis in table.iterfind("{*}Values/{*}Axis"):
        outer = () if axis.get("t") is None else (axis.get("t", ""),)
        found = [*axis.iterfind("{*}Y"), *axis.iterfind("{*}Axis/{*}Y")]
        cells += [((*outer, cell.get("t", "")), cell.text or "", 0) for cell in found]
    if len(cells) != len(table.findall(".//{*}Y")):
        raise place.error("a table in the file has more than two axes", "Save it as CSV, with a column a key")
    axes = [
        _text(axis, "AxisName") or axis.get("id", "") for axis in table.iterfind("{*}MetaData/{*}AxisDef")
    ]
    return Part(
        _text(table, "MetaData/TableDescription"), _text(table, "MetaData/ScalingFactor"), axes, cells
    )
