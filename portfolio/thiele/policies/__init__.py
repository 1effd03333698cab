"""Policy files and tables, read as batches of checked columns."""

from thiele.policies.batch import Batch
from thiele.policies.opening import open_policies
from thiele.policies.policy_file import Piece, PolicyFile
from thiele.policies.settings import Needs, ReadOptions

__all__ = ["Batch", "Needs", "Piece", "PolicyFile", "ReadOptions", "open_policies"]
