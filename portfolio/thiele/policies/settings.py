"""What a reader is asked for, and what it settles about a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Literal

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """The model's settings for what a file leaves ambiguous."""

    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    time_zone: str | None = None
    header: int | None = None
    separator: str | None = None

    @classmethod
    def of(cls, model: object) -> "ReadOptions":
        return cls(**{setting.name: getattr(model, setting.name) for setting in fields(cls)})


@dataclass(frozen=True)
class Needs:
    """The columns to read, by normalised header. One column may be in several sets."""

    numbers: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()  # also those that are copied by Batch.cells

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(self.numbers | other.numbers, self.dates | other.dates, self.words | other.words)


@dataclass(frozen=True)
class Spelling:
    """How one file writes its numbers and dates."""

    decimal: str = "."
    date_format: str | None = None
    date_order: DateOrder | None = None
    # For each column whose timestamps are UTC instants, the zone in which their days are taken.
    time_zones: Mapping[str, str] = field(default_factory=dict)
    counts_from_1904: bool = False  # a workbook's date system, which its serials follow
