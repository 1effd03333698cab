"""`thiele tables`: the bundled tables, or how one source is read."""

from thiele.analysis.tables.summary import TableSummary, load_table, parse_source, tables

__all__ = ["TableSummary", "load_table", "parse_source", "tables"]
