"""`thiele.value`: checks its arguments, opens the inputs and starts a run."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from thiele.engine import Request, make_plan
from thiele.model import Model, load_for_simulations
from thiele.policies import PolicyFile, open_policies
from thiele.runs import options as given
from thiele.runs.capital import left_out
from thiele.runs.folder import RunFolder
from thiele.runs.inputs import Inputs
from thiele.runs.options import Date, Names, Options, Settings
from thiele.runs.portfolio import Portfolio, open_for_workers
from thiele.runs.progress import Progress
from thiele.runs.record import PLACES
from thiele.runs.result import Result
from thiele.runs.run import Run


def value(
    model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    policies: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    date: Date = None,
    set: Settings = None,
    by: Names = (),
    every: str = "year",
    outputs: Names = ("policies", "totals", "projection"),
    measures: Names = (),
    scenarios: Names = "all",
    on_error: str = "stop",
    keep: Names = (),
    sum: Names = (),
    floor: str | float | None = None,
    simulations: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Result:
    """Value policies, from a path, a DataFrame or an Arrow table, on a model.

    The results go to the folder `out`, or stay in memory without it. The options are those of the command
    `thiele value`, with `measures` for `--with`; `cluster` may also be a Dask client.
    Bad input raises `InputError`.
    """
    began = time.perf_counter()
    model = load_for_simulations(model, simulations)
    chosen = given.read_outputs(outputs)
    valued_scenarios, capital = given.read_scenarios(scenarios, model), model.capital
    if capital and not left_out(capital, valued_scenarios):
        chosen += ("capital",)
    if simulations or model.simulations:
        chosen += ("simulations",)
    needs_run_off = bool(capital and capital.cost_of_capital) and "capital" in chosen
    request = Request(
        date=given.read_date(date),
        set=given.read_settings(set),
        by=tuple(name for name in given.read_columns("by", by) if name != "product"),
        keep=given.read_columns("keep", keep),
        sum=given.read_columns("sum", sum),
        every_months=given.EVERY_MONTHS[given.read_choice("every", every, given.EVERY_MONTHS)],
        projection="projection" in chosen or needs_run_off or bool(model.profit and "totals" in chosen),
        measures=given.read_choices("with", measures, given.MEASURES),
        scenarios=valued_scenarios,
        floor=None if floor is None else given.read_formula("floor", floor),
        skip=given.read_choice("on-error", on_error, ("stop", "skip")) == "skip",
        simulations=simulations and int(simulations),
    )
    if "rollforward" in request.measures and "projection" not in chosen:
        cause = "rollforward adds columns to the projection, which --outputs leaves out"
        raise given.refusal("with", cause, "Add projection to --outputs")
    options = Options(
        request=request,
        outputs=chosen,
        threads=given.read_threads(threads),
        cluster=cluster,
        resume=resume,
        overwrite=overwrite,
    )
    if resume and out is None:
        raise given.refusal("resume", "a run in memory cannot be resumed", "Give its folder as out")
    plan = make_plan(model, request)
    files = (
        open_policies(policies, plan.read_options) if cluster is None else open_for_workers(policies, plan)
    )
    with Progress(quiet) as progress, Inputs(model, files) as inputs:
        run = Run(model, options, plan, files, inputs, Portfolio(plan), progress, began)
        if out is None:
            return run.in_memory()
        folder = RunFolder(out)
        _require_apart(folder, policies, files)
        with folder.locked():
            return run.into(folder)


def _require_apart(folder: RunFolder, policies: Any, files: Sequence[PolicyFile]) -> None:
    """Results must neither replace their own policies nor be read as policies by the next run."""
    out = Path(os.path.realpath(folder.path))
    if isinstance(policies, str | os.PathLike) and out.is_relative_to(os.path.realpath(policies)):
        raise folder.refusal("the results would be written among the policies", "Use another folder")
    results = [out / name for name in PLACES.values()]
    for file in files:
        if file.path and any(map(file.path.resolve().is_relative_to, results)):
            raise folder.refusal(f"the results would replace their input {file.name}", "Use another folder")
