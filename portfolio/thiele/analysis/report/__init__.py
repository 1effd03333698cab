"""`thiele report`: a run as one self-contained HTML page."""

from thiele.analysis.report.page import report

__all__ = ["report"]
