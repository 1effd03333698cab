"""A portfolio, divided into numbered chunks. The division never depends on who values them."""

import glob
import os
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thiele.engine import Plan
from thiele.errors import InputError, Problem
from thiele.policies import Batch, Needs, Piece, PolicyFile, open_policies


@dataclass(frozen=True, slots=True)
class Task:
    """A piece, and its place in the portfolio."""

    piece: Piece
    first: int  # the number of policies before it
    chunks: range

    def batches(self, wanted: Container[int]) -> Iterator[tuple[int, Batch]]:
        if any(index in wanted for index in self.chunks):
            numbered = zip(self.chunks, self.piece.batches(self.first), strict=True)
            yield from ((index, batch) for index, batch in numbered if index in wanted)


@dataclass
class Portfolio:
    plan: Plan
    tasks: list[Task] = field(default_factory=list)
    rows: int = 0
    chunks: int = 0
    defaults: dict[str, None] = field(default_factory=dict)  # as ordered sets
    warnings: dict[str, None] = field(default_factory=dict)

    def add(self, file: PolicyFile, more: Needs | None = None) -> None:
        """`more` is what other plans are to read of it."""
        try:
            binding = self.plan.bind(file.columns, file.name)
        except InputError as error:
            model_problems, _, _ = self.plan.review()
            if model_problems or file.layout_doubt is None:  # no layout would mend the model's own faults
                raise
            raise InputError(*error.problems, file.layout_doubt) from None
        for piece in file.pieces(binding.needs | (more or Needs()), self.plan.chunk_rows):
            self.tasks.append(Task(piece, self.rows, range(self.chunks, self.chunks + piece.chunks)))
            self.rows += piece.rows
            self.chunks += piece.chunks
        self.defaults.update(dict.fromkeys(binding.defaults))
        self.warnings.update(dict.fromkeys([*binding.warnings, *file.warnings]))


def require_rows(portfolio: Portfolio, files: Sequence[PolicyFile]) -> None:
    """An extract that came out empty must not pass for a reserve of 0."""
    if not portfolio.rows:
        others = f", nor in the {len(files) - 1:,} files beside it" if len(files) > 1 else ""
        cause = f"there are no policies in it{others}"
        raise InputError(Problem(file=files[0].name, cause=cause, fix="Check the extract"))


def open_for_workers(policies: Any, plan: Plan) -> Sequence[PolicyFile]:
    """Files whose paths hold in any working folder, but whose names are still as the user gave them."""
    if not isinstance(policies, str | os.PathLike) or os.fspath(policies)[:1] in ("", "~", os.sep):
        return open_policies(policies, plan.read_options)
    here = os.fspath(Path.cwd())
    base = here if os.path.lexists(policies) else glob.escape(here)
    files = open_policies(Path(base, policies), plan.read_options)
    for file in files:
        file.name = file.name.removeprefix(here + os.sep)
    return files
