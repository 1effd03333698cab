"""Policy files and tables, read as batches of checked columns."""

from thiele.policies.batch import Batch
from thiele.policies.opening import open_policies
from thiele.policies.parts import Needs, ReadOptions
from thiele.policies.pieces import Piece, PolicyFile

__all__ = ["Batch", "Needs", "Piece", "PolicyFile", "ReadOptions", "open_policies"]
