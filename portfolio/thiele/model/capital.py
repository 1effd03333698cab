"""The [capital] section: risks, their correlation, and what the risk margin needs."""

from collections.abc import Collection, Sequence

import numpy as np

from thiele import limits
from thiele.errors import InputError, suggest
from thiele.model.definitions import Capital, Risk
from thiele.model.document import SLASHES, has_escape
from thiele.model.section import Section, shown
from thiele.names import header
from thiele.rates.correlation import Correlation, read_correlation
from thiele.rates.place import Place

_KEYS = ("risks", "offsetting", "correlation", "cost_of_capital", "drivers", "interest")


def read_capital(top: Section) -> Capital | None:
    if "capital" not in top:
        return None
    section = top.section("capital")
    section.check_keys(_KEYS, required=["risks"])
    listed, drivers = section.section("risks"), section.section("drivers")
    if section.values.get("risks") == {}:
        section.refuse(
            "risks", "there is no risk", 'Name each with its scenario: { mortality = "mortality_up" }'
        )
    listed.check_count(None, len(listed.values), limits.RISKS, "risks")
    listed.check_labels(listed.values)
    names = list(listed.values)
    offsetting = [] if section.values.get("offsetting") == [] else section.texts("offsetting")
    _check_known(section, "offsetting", offsetting, names, "risk")
    _check_drivers(section, drivers, names)
    scenarios = top.values.get("scenarios")
    risks = []
    for name in names:
        own = listed.texts(name)
        _check_known(listed, name, own, scenarios if isinstance(scenarios, dict) else (), "scenario")
        risks.append(
            Risk(
                name=name,
                scenarios=tuple(own),
                is_offsetting=name in offsetting,
                driver=drivers.formula(name),
            )
        )
    correlation = _correlation(section, len(names))
    return Capital(
        risks=tuple(risks),
        correlation=np.eye(len(names)) if correlation is None else _among(correlation, listed),
        files=() if correlation is None else (correlation.file,),
        cost_of_capital=section.formula("cost_of_capital"),
        interest=section.formula("interest"),
    )


def _check_known(section: Section, key: str, names: Sequence[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            fix = suggest(name, known) or f"Define it under [{'capital.' * (what == 'risk')}{what}s]"
            section.refuse(key, f"there is no {what} {shown(name)}", fix)


def _check_drivers(section: Section, drivers: Section, risks: Sequence[str]) -> None:
    for name in drivers.values:
        _check_known(drivers, name, [name], risks, "risk")
    for name in (name for name in risks if "cost_of_capital" in section and name not in drivers):
        cause = f"the risk {shown(name)} has no driver, which the risk margin needs to run its charge off"
        drivers.refuse(None, cause, f'Add one, such as {name} = "reserve", or remove cost_of_capital')


def _correlation(section: Section, risks: int) -> Correlation | None:
    if "correlation" not in section:
        if risks > 1:
            fix = 'Add correlation = "bundled:solvency2-life", or the path of a CSV or Excel grid'
            section.refuse(None, "there are several risks, but no correlation", fix)
        return None
    if isinstance(section.values["correlation"], dict):
        options = section.section("correlation")
        options.check_keys(("file", "sheet"), required=["file"])
        source, sheet = options.text("file"), options.text("sheet")
    else:
        source, sheet = section.text("correlation"), None
    if source and has_escape(source):
        section.refuse("correlation", r"a backslash was read as an escape, such as \t for a tab", SLASHES)
    elif source:
        home = section.home("correlation")
        try:
            return read_correlation(source, sheet, home.folder, Place(home.file, "capital.correlation"))
        except InputError as error:
            section.record(error.problems)
    return None


def _among(correlation: Correlation, risks: Section) -> np.ndarray:
    """The rows and columns of the model's risks, in its order."""
    places = []
    for name in risks.values:
        if header(name) in correlation.risks:
            places.append(correlation.risks.index(header(name)))
        else:
            cause = f"the correlation {correlation.file[0]} has no risk {shown(name)}"
            risks.refuse(name, cause, suggest(name, correlation.risks))
    return correlation.matrix[np.ix_(places, places)]
