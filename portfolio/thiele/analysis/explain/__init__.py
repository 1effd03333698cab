"""`thiele explain`: traces one policy from its inputs to its reserve."""

from thiele.analysis.explain.steps import explain

__all__ = ["explain"]
