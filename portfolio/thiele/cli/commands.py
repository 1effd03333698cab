"""Each command parses its arguments, calls the public function of its name, and prints."""

from typing import Annotated, Any

import typer

import thiele
from thiele.cli import DIFFERENT, REJECTED_ROWS
from thiele.errors import InputError, Problem, printable

app = typer.Typer(
    help="Value life and health insurance portfolios from multi-state Markov models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_SHOWN_ROWS = 60


def _argument(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text, show_default=False)


def _option(flag: str, name: str, text: str) -> Any:
    return typer.Option(*flag.split(), metavar=name, help=text)


def _switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text)


_POLICIES = "A Parquet file, a folder or glob of them, a CSV or an Excel file."
ModelFile = Annotated[str, _argument("MODEL", "The model, a TOML file.")]
Policies = Annotated[str, _argument("POLICIES", _POLICIES)]
Policy = Annotated[str, _option("--policy", "ID", "The policy_id to look at.")]
Date = Annotated[str | None, _option("--date", "YYYY-MM-DD", "The valuation date, in place of the model's.")]
Set = Annotated[list[str] | None, _option("--set", "NAME=FORMULA", "Replace an assumption. Repeats.")]
Simulation = Annotated[int, _option("--simulation", "K", "Which of the model's simulations to look at.")]
By = Annotated[list[str] | None, _option("--by", "COLUMN", "Group by this column too. Repeats.")]
OutFile = Annotated[str | None, _option("-o --out", "FILE", "Write the table as .csv, .parquet or .xlsx.")]
Names = list[str] | None


def _pairs(option: str, items: Names) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        name, sign, setting = (part.strip() for part in item.partition("="))
        if not (name and sign):
            problem = Problem(key=option, cause=f"{item!r} has no name and =", fix="Write it as NAME=VALUE")
            raise InputError(problem)
        if name in pairs:
            raise InputError(Problem(key=option, cause=f"{name!r} is given twice", fix="Give it once"))
        pairs[name] = setting
    return pairs


def _listed(items: Names, default: str | None = None) -> str | None:
    """A list may be given with commas, by repeating its option, or both."""
    return ",".join(items) if items else default


def _print_written(out: object) -> None:
    if out is not None:
        print(printable(f"Wrote {out}"))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"thiele {version('thiele')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    policies: Annotated[int, _option("--policies", "N", "How many policies to generate.")] = 1_000_000,
    out: Annotated[
        str | None, _option("-o --out", "DIR", "Where to write; a temporary folder by default.")
    ] = None,
) -> None:
    """Value a generated book of five kinds of product, and write its report."""
    from thiele.cli.run_summary import print_run
    from thiele.runs.record import REPORT

    result = thiele.demo(policies, out)
    assert result.folder is not None
    print_run(result, thiele.load(result.run["inputs"][0]["path"]))
    print(printable(f"Open {result.folder / REPORT} for the charts."))
    print("For a smaller book of these products, with stresses and capital, run: thiele example office")


@app.command()
def example(
    name: Annotated[str | None, _argument("[NAME]", "The example to write.")] = None,
    folder: Annotated[str | None, _argument("[DIR]", "The folder to write it to.")] = None,
) -> None:
    """List the examples, or write one's model and policies."""
    print(thiele.example(name, folder))


@app.command()
def value(
    model: ModelFile,
    policies: Policies,
    out: Annotated[str, _option("-o --out", "DIR", "The folder for the results.")],
    date: Date = None,
    set: Set = None,
    by: By = None,
    every: Annotated[str, _option("--every", "year|quarter|month", "The projection's rows.")] = "year",
    outputs: Annotated[
        Names, _option("--outputs", "NAME,...", "Of policies, totals, projection (the default) and paths.")
    ] = None,
    measures: Annotated[
        Names, _option("--with", "NAME,...", "Add std, retrospective, net, fpt or rollforward.")
    ] = None,
    scenarios: Annotated[
        Names, _option("--scenarios", "all|none|NAME,...", "What to value beside the base; all by default.")
    ] = None,
    floor: Annotated[
        str | None, _option("--floor", "FORMULA", "Add reserve_floored, which is never below this.")
    ] = None,
    keep: Annotated[
        Names, _option("--keep", "NAME,...", "Copy these columns or values to policies/.")
    ] = None,
    sum: Annotated[Names, _option("--sum", "NAME,...", "Add these up in the totals, times count.")] = None,
    simulations: Annotated[
        int | None, _option("--simulations", "N", "How many to run, in place of the model's.")
    ] = None,
    on_error: Annotated[
        str, _option("--on-error", "stop|skip", "With skip, bad rows go to rejected.parquet.")
    ] = "stop",
    threads: Annotated[int | None, _option("--threads", "N", "The cores to use; all by default.")] = None,
    cluster: Annotated[str | None, _option("--cluster", "local|ADDRESS", "Run on Dask workers.")] = None,
    resume: Annotated[bool, _switch("--resume", "Finish an interrupted run.")] = False,
    overwrite: Annotated[bool, _switch("--overwrite", "Replace an earlier run in DIR.")] = False,
    quiet: Annotated[bool, _switch("--quiet", "Print nothing but errors.")] = False,
) -> None:
    """Value a portfolio: premiums, reserves and cash flows."""
    from thiele.model import load_for_simulations

    loaded = load_for_simulations(model, simulations)
    result = thiele.value(
        loaded,
        policies,
        out,
        date=date,
        set=_pairs("--set", set),
        by=_listed(by),
        every=every,
        outputs=_listed(outputs, "policies,totals,projection"),
        measures=_listed(measures),
        scenarios=_listed(scenarios, "all"),
        floor=floor,
        keep=_listed(keep),
        sum=_listed(sum),
        simulations=simulations,
        on_error=on_error,
        threads=threads,
        cluster=cluster,
        resume=resume,
        overwrite=overwrite,
        quiet=quiet,
    )
    if not quiet:
        from thiele.cli.run_summary import print_run

        print_run(result, loaded)
    rows = result.run["rows"]
    if rows["rejected"]:
        where = printable(f"{out.rstrip('/')}/rejected.parquet")
        typer.echo(f"Rejected {rows['rejected']:,} of {rows['read']:,} rows; see {where}.", err=True)
        raise typer.Exit(REJECTED_ROWS)


@app.command()
def check(
    model: ModelFile,
    policies: Annotated[str | None, _argument("[POLICIES]", _POLICIES)] = None,
    date: Date = None,
    set: Set = None,
) -> None:
    """Report every problem in a model and its policies."""
    print(thiele.check(model, policies, date=date, set=_pairs("--set", set)))


@app.command()
def explain(
    model: ModelFile,
    policies: Policies,
    policy: Policy,
    out: Annotated[str | None, _option("-o --out", "FILE", "Write .csv, .parquet, .xlsx or .html.")] = None,
    date: Date = None,
    set: Set = None,
    scenario: Annotated[str, _option("--scenario", "NAME", "The scenario to value it in.")] = "base",
    simulation: Simulation = 1,
) -> None:
    """Trace one policy from its inputs to its reserve."""
    from thiele.cli.one_policy import print_steps

    steps = thiele.explain(
        model,
        policies,
        policy=policy,
        date=date,
        set=_pairs("--set", set),
        scenario=scenario,
        simulation=simulation,
        out=out,
    )
    print_steps(steps, _SHOWN_ROWS if out else None)
    _print_written(out)


@app.command()
def matrix(
    model: ModelFile,
    policies: Policies,
    policy: Policy,
    years: Annotated[int, _option("--years", "N", "The last year from the valuation date.")],
    out: OutFile = None,
    date: Date = None,
    set: Set = None,
    simulation: Simulation = 1,
) -> None:
    """Give one policy's transition probabilities by year."""
    from thiele.cli.one_policy import print_matrices

    settings = _pairs("--set", set)
    print_matrices(
        thiele.matrix(model, policies, policy, years, date=date, set=settings, out=out, simulation=simulation)
    )
    _print_written(out)


@app.command()
def tables(
    source: Annotated[
        str | None, _argument("[SOURCE]", "A file, bundled:NAME, soa:NUMBER, or a table's options in { }.")
    ] = None,
) -> None:
    """List the bundled tables, or show how one source is read."""
    print(thiele.tables(source))


@app.command()
def compare(
    a: Annotated[str, _argument("A", "A run's folder, or a CSV, Parquet or Excel file of results.")],
    b: Annotated[str, _argument("B", "Another.")],
    tolerance: Annotated[float, _option("--tolerance", "X", "Relative to a row's largest amount.")] = 1e-9,
    out: OutFile = None,
) -> None:
    """Reconcile two sets of results, policy by policy."""
    comparison = thiele.compare(a, b, tolerance=tolerance, out=out)
    print(comparison)
    _print_written(out)
    if not comparison.equal:
        raise typer.Exit(DIFFERENT)


@app.command()
def movement(
    old_model: Annotated[str, _argument("OLD_MODEL", "The model at the earlier date.")],
    old_policies: Annotated[str, _argument("OLD_POLICIES", "The policies at that date.")],
    new_model: Annotated[str, _argument("NEW_MODEL", "The model at the later date.")],
    new_policies: Annotated[str, _argument("NEW_POLICIES", "The policies at that date.")],
    dates: Annotated[
        str | None, _option("--dates", "OLD,NEW", "The two valuation dates, in place of the models'.")
    ] = None,
    steps: Annotated[Names, _option("--steps", "NAME,...", "The changed names to take first.")] = None,
    out: Annotated[str | None, _option("-o --out", "FILE", "Write .csv, .parquet, .xlsx or .html.")] = None,
    threads: Annotated[int | None, _option("--threads", "N", "The cores to use; all by default.")] = None,
    quiet: Annotated[bool, _switch("--quiet", "Print nothing but errors.")] = False,
) -> None:
    """Explain the change in the reserve between two dates."""
    books = old_model, old_policies, new_model, new_policies
    table = thiele.movement(*books, dates=dates, steps=_listed(steps), out=out, threads=threads, quiet=quiet)
    if not quiet:
        from thiele.cli.movement_summary import print_movement

        print_movement(table)
        _print_written(out)


@app.command()
def report(
    run: Annotated[str, _argument("DIR", "A run's folder.")],
    out: Annotated[str | None, _option("-o --out", "FILE", "The page; DIR/report.html by default.")] = None,
) -> None:
    """Write a run's totals and charts as one HTML page."""
    _print_written(thiele.report(run, out))


@app.command()
def fit(
    law: Annotated[str, _argument("LAW", "de_moivre, gompertz, makeham or weibull.")],
    data: Annotated[str, _argument("DATA", "A table, or a file with age, deaths and exposure.")],
    where: Annotated[Names, _option("--where", "KEY=VALUE", "Use only these rows. Repeats.")] = None,
    ages: Annotated[str | None, _option("--ages", "LOW:HIGH", "Use only these ages.")] = None,
    json: Annotated[bool, _switch("--json", "Print JSON.")] = False,
    out: OutFile = None,
) -> None:
    """Fit a mortality law by maximum likelihood."""
    fitted = thiele.fit(law, data, where=_pairs("--where", where), ages=ages, out=out)
    print(fitted.to_json() if json else fitted)
    if not json:
        _print_written(out)


@app.command()
def experience(
    history: Annotated[str, _argument("HISTORY", "A file with one row for each spell in a state.")],
    out: Annotated[str, _option("-o --out", "FILE", "Write the table as .csv, .parquet or .xlsx.")],
    band: Annotated[float, _option("--band", "YEARS", "The width of the age bands.")] = 1,
    by: By = None,
    time_in_state: Annotated[
        str | None, _option("--time-in-state", "YEARS,…", "Band by time in the state too, from these times.")
    ] = None,
) -> None:
    """Estimate transition intensities from policy histories."""
    from thiele.analysis.output.text_tables import format_table

    table = thiele.experience(history, out, band=band, by=by, time_in_state=time_in_state)
    print(format_table(table, max_rows=_SHOWN_ROWS))
    _print_written(out)
