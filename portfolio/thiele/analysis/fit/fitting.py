"""Fitting a mortality law to a life table, or to deaths and exposures."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from thiele.analysis.fit.likelihood import Cohort, Counts, Estimate, NoMaximumError, estimate
from thiele.analysis.fit.observations import COHORT, read_observations
from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.analysis.output.text_tables import format_table
from thiele.errors import InputError, Problem, suggest
from thiele.names import header

if TYPE_CHECKING:
    from pandas import DataFrame

_PARAMETER_COUNTS = {"de_moivre": 1, "gompertz": 2, "makeham": 3, "weibull": 2}


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A law at its maximum likelihood. A life table has no sample size, so it gives no standard errors."""

    law: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    by_age: DataFrame  # age, exposure, actual, expected, ratio
    notes: tuple[str, ...]

    @property
    def formula(self) -> str:
        """The fitted intensity, to paste into a model."""
        return f"{self.law}(age, {', '.join(f'{value:.12g}' for value in self.parameters.values())})"

    def to_json(self) -> str:
        by_age = pa.Table.from_pandas(self.by_age, preserve_index=False).to_pylist()
        names = ("law", "parameters", "standard_errors", "log_likelihood", "formula", "notes")
        return json.dumps({**{name: getattr(self, name) for name in names}, "by_age": by_age}, indent=2)

    def __repr__(self) -> str:
        lines = [f"The {self.law} law, by maximum likelihood", *self.notes, "", format_table(self.by_age), ""]
        for name, value in self.parameters.items():
            error = self.standard_errors.get(name)
            lines.append(f"{name} = {value:.8g}" + (f"  (standard error {error:.3g})" if error else ""))
        return "\n".join(
            [*lines, f"log-likelihood = {self.log_likelihood:,.4f}", "", f'mu = "{self.formula}"']
        )


def fit(
    law: str,
    data: object,
    *,
    where: Mapping[str, object] | None = None,
    ages: tuple[float | None, float | None] | str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Fit:
    """Fit de_moivre, gompertz, makeham or weibull by maximum likelihood.

    `data` is a table of q by age, or has `age`, `deaths` and central `exposure`. `where` picks its rows, and
    `ages` is the lowest and highest age to use, or "LOW:HIGH". `out` gets actual against expected by age.
    """
    import pandas as pd

    name = header(law)
    if name not in _PARAMETER_COUNTS:
        raise InputError(Problem(cause=f"{law!r} is not a law", fix=suggest(law, _PARAMETER_COUNTS)))
    if out is not None:
        check_suffix(out)
        check_not_input(out, data)
    deaths = read_observations(data, where or {}, _age_range(ages))
    found = _estimate(name, deaths, str(data) if isinstance(data, str | os.PathLike) else None)
    actual, expected = pd.Series(deaths.deaths), found.expected
    by_age = pd.DataFrame({"age": deaths.age, "exposure": deaths.exposure, "actual": actual})
    by_age = by_age.assign(expected=expected, ratio=actual / expected)
    if out is not None:
        write_table(by_age, out)
    return Fit(
        law=name,
        parameters=found.parameters,
        standard_errors=found.standard_errors if isinstance(deaths, Counts) else {},
        log_likelihood=found.log_likelihood,
        by_age=by_age,
        notes=_notes(deaths, found),
    )


def _age_range(ages: tuple[float | None, float | None] | str | None) -> tuple[float, float]:
    try:
        low, high = ages.split(":") if isinstance(ages, str) else ages or (None, None)
        low, high = float(low or 0), np.inf if high is None or high == "" else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise InputError(
            Problem(cause=f"{ages!r} is not a range of ages", fix="Give LOW:HIGH, such as 30:90")
        )
    return low, high


def _estimate(law: str, deaths: Counts | Cohort, file: str | None) -> Estimate:
    needed, more = _PARAMETER_COUNTS[law], "Use more ages or more data"
    if len(deaths.age) < needed:
        cause = f"the {law} law needs data at {needed} or more ages, and has it at {len(deaths.age)}"
        raise InputError(Problem(file=file, cause=cause, fix=more))
    if not deaths.deaths.any():
        raise InputError(Problem(file=file, cause="there are no deaths at these ages", fix=more))
    try:
        return estimate(law, deaths)
    except NoMaximumError:
        cause = (
            f"the {law} fit does not converge: no single best set of parameters was found for these deaths"
        )
        raise InputError(Problem(file=file, cause=cause, fix=f"{more}, or try another law")) from None


def _notes(deaths: Counts | Cohort, found: Estimate) -> tuple[str, ...]:
    if isinstance(deaths, Cohort):
        basis = f"The table is read as one cohort of {COHORT:,} lives, whose deaths are known to the year."
    else:
        basis = "Deaths are Poisson on central exposures, at the intensity in the middle of each row's ages."
    bounded = found.parameters.get("A") == 0
    return (basis, "A is held at 0, its least value, so this is a Gompertz law.") if bounded else (basis,)
