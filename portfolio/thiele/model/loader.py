"""Check a whole model, and report all its problems at once."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path
from typing import Any

from thiele import limits
from thiele.errors import InputError, Problem, suggest
from thiele.files.layout import is_separator
from thiele.files.text import read_bytes
from thiele.model.capital import read_capital
from thiele.model.definitions import Formulas, Model, Product
from thiele.model.document import SLASHES, has_escape, read_toml, write_toml
from thiele.model.includes import with_includes
from thiele.model.inheritance import Inheritance
from thiele.model.profit import read_profit
from thiele.model.section import Section, shown
from thiele.names import SIMULATION, folded, header
from thiele.rates import FileCache, read_table
from thiele.rates.table import Table

FORMAT = 1
_KEYS = (
    *("format", "tables", "assumptions", "pricing", "scenarios", "columns", "products", "valuation_date"),
    *("age_basis", "duration_basis", "date_format", "decimal", "sheet", "missing_premium", "tolerance"),
    *("time_zone", "header", "separator", "include", "capital", "profit", "simulations"),
)


def load(model: str | os.PathLike[str] | Mapping[str, Any] | Model) -> Model:
    """Read and check a model: a TOML file, or a dict of the same shape.

    Paths in a file are relative to that file, and paths in a dict to the working folder.
    Raises `InputError` with every problem that was found.
    """
    return load_for_simulations(model, None)


def load_for_simulations(
    model: str | os.PathLike[str] | Mapping[str, Any] | Model, simulations: Any
) -> Model:
    """Ready for so many simulations, unless that is None. A run's request holds their number."""
    if simulations is not None and not is_simulation_count(simulations):
        raise InputError(Problem(key="--simulations", cause=_no_count(simulations), fix="Give one like 1000"))
    if isinstance(model, Model):
        keys = (key for table in model.tables.values() for key in table.keys if key.name == SIMULATION)
        if simulations is not None and model.simulations is None and any(keys):
            cause = "the model was loaded without simulations, so its tables were not read for them"
            raise InputError(Problem(key="--simulations", cause=cause, fix="Set simulations in the model"))
        return model
    if isinstance(model, Mapping):
        file, folder = "model", Path.cwd()
        source = write_toml(model, file)
    elif isinstance(model, str | os.PathLike):
        file, folder = os.fspath(model), Path(model).parent
        source = read_bytes(file, limits.MODEL_BYTES + 1)
    else:
        cause = f"a model cannot be read from a value of type {type(model).__name__}"
        raise InputError(Problem(cause=cause, fix="Pass the path of a TOML file, or a dict"))
    top = Section(read_toml(source, file), "", file, [], folder)
    _check_format(top)
    document = with_includes(top, source, _check_format)
    top, inheritance = document.top, Inheritance(document.top)
    top.check_keys(_KEYS)
    scenarios = inheritance.scenarios(top.section("scenarios").members(limits.SCENARIOS, "scenarios"))
    products = _products(top, inheritance)
    count = _simulations(top) or (simulations and int(simulations))
    loaded = Model(
        file=file,
        source=document.source,
        digests=document.digests,
        valuation_date=_valuation_date(top),
        age_basis=top.setting("age_basis") or "last",
        duration_basis=top.setting("duration_basis") or "exact",
        date_format=_date_format(top),
        decimal=top.setting("decimal"),
        sheet=top.text("sheet"),
        time_zone=_time_zone(top),
        header=_header_row(top),
        separator=_separator(top),
        missing_premium=top.setting("missing_premium") or "solve",
        tolerance=_tolerance(top),
        tables=_tables(top.section("tables"), has_simulations=count is not None),
        columns=_columns(top.section("columns")),
        assumptions=top.section("assumptions").assumptions(),
        pricing=top.section("pricing").assumptions(),
        scenarios=_scenarios(top.section("scenarios"), scenarios, inheritance),
        at_once={name: _at_once(own, products) for name, own in scenarios.items() if _has_moves(own)},
        products=products,
        capital=read_capital(top),
        simulations=count,
        profit=read_profit(top),
    )
    if top.problems:
        raise InputError(*dict.fromkeys(top.problems))  # an inherited formula is read more than once
    return loaded


def _check_format(top: Section) -> None:
    number = top.values.get("format")
    fix = f"Make format = {FORMAT} the first line, above every [heading]"
    if number is None:
        top.refuse(None, "the model does not state its format", fix)
    elif type(number) is not int or number < 1:
        top.refuse("format", f"{shown(number)} is not a format", fix)
    elif number > FORMAT:
        cause = f"the model has format {shown(number)}, and this version of Thiele reads format {FORMAT}"
        top.refuse("format", cause, "Upgrade Thiele")
        raise InputError(*top.problems)  # its other keys may be right in that format


def _valuation_date(top: Section) -> date | None:
    value = top.values.get("valuation_date")
    if isinstance(value, str):
        with suppress(ValueError):
            value = date.fromisoformat(value)
    if value is None or type(value) is date:
        return value
    top.refuse(
        "valuation_date", f"a date alone is needed here, not {shown(value)}", "Write it like 2026-12-31"
    )
    return None


def _date_format(top: Section) -> str | None:
    pattern = top.text("date_format")
    if pattern and "%" not in pattern:
        top.refuse("date_format", f"{shown(pattern)} has no % codes", 'Write it like "%d/%m/%Y"')
    return pattern


def _time_zone(top: Section) -> str | None:
    if name := top.text("time_zone"):
        import zoneinfo

        try:
            zoneinfo.ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            by_city = {
                folded(zone.rpartition("/")[2]): zone for zone in sorted(zoneinfo.available_timezones())
            }
            nearest = get_close_matches(folded(name.rpartition("/")[2])[:50], by_city, n=1, cutoff=0.8)
            fix = f"Did you mean {by_city[nearest[0]]!r}?" if nearest else 'Write it like "Asia/Jakarta"'
            top.refuse("time_zone", f"{shown(name)} is not a time zone", fix)
    return name


def _header_row(top: Section) -> int | None:
    value = top.values.get("header")
    if value is not None and not (type(value) is int and value >= 1):
        cause = f"the number of the header's row is needed here, not {shown(value)}"
        top.refuse("header", cause, "Write it like header = 4, counting from 1 as an editor does")
    return value


def _separator(top: Section) -> str | None:
    value = top.values.get("separator")
    if value is not None and not is_separator(value):
        cause = f"one character that can part cells is needed here, not {shown(value)}"
        top.refuse("separator", cause, r'Write it like ";", or "\t" for a tab')
    return value


def _tolerance(top: Section) -> float | None:
    value = top.values.get("tolerance")
    if value is not None and not (isinstance(value, float) and 0 < value < 1):
        cause = f"a number above 0 and below 1 is needed here, not {shown(value)}"
        top.refuse("tolerance", cause, "Write it like 1e-7, without quotes")
    return value


def is_simulation_count(value: object) -> bool:
    return (
        isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= limits.SIMULATIONS
    )


def _no_count(value: object) -> str:
    return f"a whole number from 1 to the limit of {limits.SIMULATIONS:,} is needed here, not {shown(value)}"


def _simulations(top: Section) -> int | None:
    value = top.values.get("simulations")
    if value is not None and not is_simulation_count(value):
        top.refuse("simulations", _no_count(value), "Write it like simulations = 1000")
        return 1
    return value


def _tables(section: Section, has_simulations: bool) -> dict[str, Table]:
    tables, cache = {}, FileCache()
    for name, source in section.values.items():
        if not section.can_define(name):
            continue
        if has_escape(source):
            section.refuse(name, r"a backslash was read as an escape, such as \t for a tab", SLASHES)
            continue
        try:
            home = section.home(name)
            tables[name] = read_table(
                name, source, home.folder, file=home.file, cache=cache, has_simulations=has_simulations
            )
        except InputError as error:
            section.record(error.problems)
    return tables


def _columns(section: Section) -> Formulas:
    columns = {}
    for name in section.values:
        if header(name) in columns:
            section.refuse(name, f"the column {shown(header(name))} is defined twice", "Define it once")
        elif not header(name):
            section.refuse(name, "the column has no name", "Give it one")
        elif formula := section.formula(name):
            columns[header(name)] = formula
    return columns


def _scenarios(
    section: Section, members: Mapping[str, Section], inheritance: Inheritance
) -> dict[str, Formulas]:
    scenarios: dict[str, Formulas] = {}
    for name, scenario in members.items():
        if folded(name) in ("base", "all", "none") or "," in name:
            cause = "a scenario cannot be named base, all or none, or hold a comma, as --scenarios uses them"
            section.refuse(name, cause, "Choose another name")
        if _has_moves(scenario):
            scenario = replace(scenario, values={k: v for k, v in scenario.values.items() if k != "at_once"})
        scenarios[name] = inheritance.changes(scenario)
    return scenarios


def _has_moves(scenario: Section) -> bool:
    """An at_once that is no table is an assumption."""
    return isinstance(scenario.values.get("at_once"), dict)


def _at_once(scenario: Section, products: Sequence[Product]) -> Formulas:
    section, known = (
        scenario.section("at_once"),
        [t.name for product in products for t in product.transitions],
    )
    section.check_labels(list(section.values), None)
    for name in section.values:
        if folded(name) not in map(folded, known) and not scenario.problems:
            section.refuse(
                name, f"no product has a transition {shown(name)}", suggest(name, known) or "Remove it"
            )
    return {name: formula for name in section.values if (formula := section.formula(name))}


def _products(top: Section, inheritance: Inheritance) -> tuple[Product, ...]:
    section = top.section("products")
    if top.values.get("products", {}) == {}:
        top.refuse(None, "the model has no product", "Add one under a heading such as [products.term]")
    products = inheritance.products(section.members(limits.PRODUCTS, "products"))
    _check_spelling(section, "state", {product.name: product.states for product in products})
    _check_spelling(section, "cash flow", {p.name: [flow.name for flow in p.cashflows] for p in products})
    return products


def _check_spelling(section: Section, what: str, names: Mapping[str, Sequence[str]]) -> None:
    """Products share result columns, and most programs that read those ignore a header's case."""
    first: dict[str, tuple[str, str]] = {}
    for product, labels in names.items():
        for label in labels:
            other, spelling = first.setdefault(folded(label), (product, label))
            if spelling != label and other != product:
                cause = f"the {what} {shown(label)} is spelt {shown(spelling)} in the product {shown(other)}"
                section.refuse(product, cause, "Spell them alike, as they share a column of the results")
