"""`thiele demo`: values a generated book of every example product."""

from thiele.analysis.demo.demonstration import demo

__all__ = ["demo"]
