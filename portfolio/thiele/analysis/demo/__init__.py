"""`thiele demo`: values a large book of the office example's products."""

from thiele.analysis.demo.demonstration import demo

__all__ = ["demo"]
