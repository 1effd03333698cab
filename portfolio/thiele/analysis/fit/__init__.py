"""`thiele fit`: fits a mortality law."""

from thiele.analysis.fit.fitting import fit

__all__ = ["fit"]
