"""`thiele compare`: reconciles two sets of results."""

from thiele.analysis.compare.comparison import compare

__all__ = ["compare"]
