"""Every problem in a model and its policies, found in one go and grouped by cause."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from thiele.engine import (
    Control,
    Plan,
    Request,
    Start,
    Summary,
    load_kernels,
    make_plan,
    row_problem,
    unreached_states,
    value_batch,
)
from thiele.errors import InputError, Problem, printable
from thiele.model import Model, load
from thiele.policies import Batch, ReadOptions, open_policies
from thiele.runs.capital import capital_results
from thiele.runs.options import Date, Settings, read_date, read_settings, read_threads
from thiele.runs.portfolio import Portfolio, require_rows
from thiele.runs.progress import Progress
from thiele.runs.threads import on_threads
from thiele.runs.totals import Totals

_EXAMPLES = 3  # of the rows that share a cause
_SHOWN_CAUSES = 200


@dataclass
class _Cause:
    rows: int = 0
    examples: list[Problem] = field(default_factory=list)


@dataclass(repr=False)
class Findings:
    """What a check found. Printing it gives the whole account."""

    problems: list[Problem] = field(default_factory=list)  # of the model, or of a whole file
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: int | None = None  # that were read
    _causes: dict[tuple[str | None, str], _Cause] = field(default_factory=dict)

    def __repr__(self) -> str:
        blocks = [str(problem) for problem in self.problems]
        ranked = sorted(self._causes.items(), key=lambda item: -item[1].rows)
        blocks += [_described(column, kind, cause) for (column, kind), cause in ranked[:_SHOWN_CAUSES]]
        if len(ranked) > _SHOWN_CAUSES:
            blocks.append(f"There are {len(ranked) - _SHOWN_CAUSES:,} rarer causes.")
        lines = [*(f"Warning: {text}" for text in self.warnings), *(f"Note: {text}" for text in self.notes)]
        return "\n\n".join(filter(None, [*blocks, "\n".join(map(printable, lines)), self._verdict()]))

    def _verdict(self) -> str:
        bad = sum(cause.rows for cause in self._causes.values())
        found = [_counted(len(self.problems), "problem")] if self.problems or not bad else []
        if self.rows is not None:
            found.append(f"{_counted(bad, 'bad row')} among {self.rows:,}")
        return f"Found {', '.join(found)} and {_counted(len(self.warnings), 'warning')}."


class CheckError(InputError):
    """`problems` has each problem of the model and the files, and a few of the rows of each cause."""

    findings: Findings

    def __str__(self) -> str:
        return repr(self.findings)


def check(
    model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    policies: Any = None,
    *,
    date: Date = None,
    set: Settings = None,
) -> Findings:
    """Check a model, and value its policies in every scenario without keeping any result.

    Raises `InputError` with every problem. Otherwise it returns the warnings and notes.
    """
    day, settings, found, plan = read_date(date), read_settings(set), Findings(), None
    with _recording(found):
        model = load(model)
        # The reserves held and the capital's drivers are worked out only in the projection.
        projection = bool(model.profit or model.capital)
        request = Request(
            date=day, set=settings, scenarios=tuple(model.scenarios), projection=projection, skip=True
        )
        plan = make_plan(model, request)
        problems, warnings, columns = plan.review()
        found.problems += problems
        found.warnings += [*plan.warnings, *warnings]
        if policies is None:
            found.warnings += unreached_states(model, None)
        if policies is None and columns:
            found.notes.append(f"the policies will need these columns: {', '.join(columns)}")
    if policies is not None:
        with _recording(found):
            _check_policies(found, plan, policies, model)
    found.problems, found.warnings = list(dict.fromkeys(found.problems)), list(dict.fromkeys(found.warnings))
    if problems := [*found.problems, *(row for cause in found._causes.values() for row in cause.examples)]:
        error = CheckError(*problems)
        error.findings = found
        raise error
    return found


@contextmanager
def _recording(found: Findings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        found.problems += error.problems


def _check_policies(found: Findings, plan: Plan | None, policies: Any, model: object) -> None:
    if plan is None:
        found.notes.append("the policies' rows can be checked once the model is mended")
        if isinstance(model, Model):
            open_policies(policies, ReadOptions.of(model))
        return
    files, portfolio, known = open_policies(policies, plan.read_options), Portfolio(plan), len(found.problems)
    for file in files:
        with _recording(found):
            portfolio.add(file)
    found.warnings += portfolio.warnings
    found.notes += portfolio.defaults
    if len(found.problems) == known:
        require_rows(portfolio, files)
    if not portfolio.rows:
        return
    found.rows, starts, totals = 0, set[Start](), Totals(plan)
    with Progress(quiet=False) as progress:
        load_kernels(progress.compiling)
        job = partial(_bad_rows, plan)
        for _, (summary, causes) in on_threads(
            job, portfolio.tasks, range(portfolio.chunks), read_threads(None)
        ):
            found.rows += summary.read
            found.warnings += summary.warnings
            starts.update(summary.starts)
            if plan.model.capital:
                totals.add(summary)
            for key, cause in causes.items():
                so_far = found._causes.setdefault(key, _Cause())
                so_far.rows += cause.rows
                so_far.examples += cause.examples[: _EXAMPLES - len(so_far.examples)]
            progress.update(found.rows, portfolio.rows)
    found.warnings += unreached_states(plan.model, starts)
    if plan.model.capital and len(found.problems) == known and not found._causes:
        capital_results(plan, totals)


def _bad_rows(
    plan: Plan, _: int, batch: Batch, control: Control, core: AbstractContextManager[object]
) -> tuple[Summary, dict[tuple[str | None, str], _Cause]]:
    with core:
        valued = value_batch(plan, batch, control)
        if (rejected := valued.rejected) is None:
            return valued.summary, {}
        places = rejected.select(["column", "kind"]).append_column("at", pa.arange(0, len(rejected)))
        causes = {}
        groups = places.group_by(["column", "kind"], use_threads=False).aggregate([("at", "list")])
        for column, kind, at in zip(groups["column"], groups["kind"], groups["at_list"], strict=True):
            examples = rejected.take(at.values[:_EXAMPLES]).to_pylist()
            causes[column.as_py(), kind.as_py()] = _Cause(len(at), list(map(row_problem, examples)))
        return valued.summary, causes


def _described(column: str | None, kind: str, cause: _Cause) -> str:
    lines = [printable(f"{_counted(cause.rows, 'row')}{f', column {column}' if column else ''}: {kind}.")]
    for problem in cause.examples:
        policy = "" if problem.policy_id is None else f" (policy {problem.policy_id})"
        detail = "" if problem.cause == kind else f": {problem.cause}"
        lines.append(printable(f"  {problem.file}, row {problem.row}{policy}{detail}"))
    if cause.rows > len(cause.examples):
        lines.append(f"  and {cause.rows - len(cause.examples):,} more")
    return "\n".join([*lines, *str(cause.examples[0]).split("\n")[1:]])


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no':{',' if count else ''}} {noun}{'' if count == 1 else 's'}"
