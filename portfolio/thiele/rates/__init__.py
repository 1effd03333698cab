"""Tables: from any source to the dense grid that the engine looks up."""

from thiele.rates.file_cache import FileCache
from thiele.rates.source import read_table
from thiele.rates.table import Key, Table

__all__ = ["FileCache", "Key", "Table", "read_table"]
