"""Finds one policy among a portfolio's by its id."""

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.engine import Plan, Request, load_kernels, make_plan
from thiele.errors import InputError, Problem
from thiele.files.arrays import texts, to_numpy
from thiele.model import Model
from thiele.policies import Batch, PolicyFile, open_policies
from thiele.runs.options import Date, Settings, read_choice, read_date, read_settings, refusal
from thiele.runs.portfolio import Portfolio, require_rows
from thiele.runs.progress import Progress


def find_policy(
    model: Model,
    policies: Any,
    policy: object,
    date: Date,
    settings: Settings,
    scenario: str = "base",
    simulation: int = 1,
) -> tuple[Plan, Batch, PolicyFile]:
    """The plan to value it with, the first row that has the id, and that row's file."""
    scenario = read_choice("scenario", scenario, ["base", *model.scenarios])
    scenarios = () if scenario == "base" else (scenario,)
    request = Request(
        date=read_date(date),
        set=read_settings(settings),
        projection=False,
        scenarios=scenarios,
        simulation=_checked(simulation, model),
    )
    plan = make_plan(model, request)
    files, portfolio = open_policies(policies, plan.read_options), Portfolio(plan)
    for file in files:
        portfolio.add(file)
    require_rows(portfolio, files)
    first, rows, wanted = None, 0, str(policy).strip()
    for task in portfolio.tasks:
        for _, batch in task.batches(task.chunks):
            positions = np.flatnonzero(
                _matches(plan.bind(batch.columns, batch.file).id_column, batch, wanted)
            )
            rows += len(positions)
            if first is None and len(positions):
                first = batch.select(positions[:1])
    if first is None:
        fix = "Give the policy_id as it is written; without that column, give the row's number from 1"
        raise InputError(Problem(file=files[0].name, cause=f"no policy has the id {wanted!r}", fix=fix))
    with Progress(quiet=False) as progress:
        load_kernels(progress.compiling)
        for text in (*plan.warnings, *portfolio.warnings):
            progress.say(f"Warning: {text}")
        if rows > 1:
            progress.say(f"Note: {rows:,} rows have the id {wanted!r}; this is the first")
    return plan, first, next(file for file in files if file.name == first.file)


def _checked(simulation: int, model: Model) -> int:
    if isinstance(simulation, Integral) and 1 <= simulation <= (model.simulations or 1):
        return int(simulation)
    if model.simulations is None:
        raise refusal("simulation", "the model has no simulations", "Leave it out")
    cause = f"{simulation!r} is not one of the model's {model.simulations:,} simulations"
    raise refusal("simulation", cause, "Give its number, counting from 1")


def _matches(column: str | None, batch: Batch, wanted: str) -> np.ndarray:
    if column is None:
        return batch.positions() + 1 == (int(wanted) if wanted.isdecimal() and len(wanted) < 19 else 0)
    ids = batch.cells(column)
    if pa.types.is_string(ids.type):
        ids = pc.utf8_trim_whitespace(ids)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        typed = texts([wanted]).cast(ids.type)[0]
        if not pa.types.is_integer(ids.type) or str(typed) == wanted:  # 007 is not 7
            return to_numpy(pc.equal(ids, typed), null=False)
    return np.zeros(batch.size, bool)
