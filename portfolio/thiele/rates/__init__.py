"""Tables: from any source to the dense grid that the engine looks up."""

from thiele.rates.source import read_table
from thiele.rates.table import Key, Table

__all__ = ["Key", "Table", "read_table"]
