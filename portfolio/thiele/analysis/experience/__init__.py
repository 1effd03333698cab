"""`thiele experience`: estimates intensities from policy histories."""

from thiele.analysis.experience.intensities import experience

__all__ = ["experience"]
