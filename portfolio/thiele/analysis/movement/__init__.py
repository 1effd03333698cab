"""`thiele movement`: explains the change in the reserve between two valuation dates."""

from thiele.analysis.movement.command import movement

__all__ = ["movement"]
