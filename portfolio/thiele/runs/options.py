"""The options of a valuation, checked once, whether they come from the command line or from Python."""

import datetime
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from thiele.engine import Plan, Request
from thiele.errors import InputError, Problem, suggest
from thiele.model import Model
from thiele.names import folded, header

EVERY_MONTHS = {"year": 12, "quarter": 3, "month": 1}
OUTPUTS = ("policies", "totals", "projection", "paths")
MEASURES = ("std", "retrospective", "net", "fpt", "rollforward")
_MOST_THREADS = 1024

Names = str | Iterable[str] | None  # a list, or one text with commas
Date = datetime.date | str | None
Settings = Mapping[str, str | float] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    request: Request
    outputs: tuple[str, ...]
    threads: int
    cluster: Any  # None, "local", a scheduler's address or a Dask client
    resume: bool
    overwrite: bool

    def as_recorded(self, plan: Plan) -> dict[str, Any]:
        request = self.request
        cluster = self.cluster if isinstance(self.cluster, str | None) else "client"
        return {
            "date": plan.date and plan.date.isoformat(),
            "set": dict(request.set),
            "by": list(request.by),
            "every": next(name for name, months in EVERY_MONTHS.items() if months == request.every_months),
            "outputs": list(self.outputs),
            "measures": list(request.measures),
            "scenarios": list(plan.scenarios),
            "keep": list(request.keep),
            "sum": list(request.sum),
            "floor": request.floor,
            **({"simulations": plan.model.simulations} if plan.model.simulations else {}),
            "on_error": "skip" if request.skip else "stop",
            "threads": self.threads,
            "cluster": cluster,
        }


def refusal(option: str, cause: str, fix: str) -> InputError:
    return InputError(Problem(key=f"--{option}", cause=cause, fix=fix))


def read_date(date: Date) -> datetime.date | None:
    if date is None:
        return None
    with suppress(ValueError):  # a datetime or a Timestamp gives its day
        if match := re.fullmatch(r"(\d{4}-\d\d-\d\d)([ T]\d\d:.*)?", str(date).strip()):
            return datetime.date.fromisoformat(match[1])
    raise refusal("date", f"{date!r} is not a date", "Write it as year, month and day, like 2026-12-31")


def read_settings(settings: Settings) -> tuple[tuple[str, str], ...]:
    if settings is None:
        return ()
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise refusal("set", "names and formulas are needed here", 'Pass a dict such as {"interest": 0.04}')
    return tuple((name, read_formula("set", formula)) for name, formula in settings.items())


def read_formula(option: str, formula: object) -> str:
    if isinstance(formula, str):
        return formula
    if isinstance(formula, numbers.Integral):
        return str(int(formula))
    if isinstance(formula, numbers.Real):
        return repr(float(formula))
    raise refusal(option, f"{formula!r} is not a number or a formula", "Pass a number, or a formula as text")


def read_names(option: str, names: Names) -> list[str]:
    items = names.split(",") if isinstance(names, str) else () if names is None else names
    listed = list(items) if isinstance(items, Iterable) else [items]
    if not all(isinstance(name, str) and name.strip() for name in listed):
        raise refusal(option, f"{names!r} is not a list of names", "Give names, with no empty one among them")
    return [name.strip() for name in listed]


def read_columns(option: str, names: Names) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(header, read_names(option, names))))


def read_choice(option: str, word: object, known: Iterable[str]) -> str:
    known = list(known)
    for name in (word, *known):  # an exact match comes first
        if name in known and folded(str(name)) == folded(str(word)):
            return str(name)
    raise refusal(option, f"{word!r} is not one of its choices", suggest(str(word), known))


def read_choices(option: str, names: Names, known: Sequence[str]) -> tuple[str, ...]:
    """The chosen names, in the order of `known` so that a run does not depend on how they were listed."""
    chosen = {read_choice(option, name, known) for name in read_names(option, names)}
    return tuple(name for name in known if name in chosen)


def read_outputs(names: Names) -> tuple[str, ...]:
    if outputs := read_choices("outputs", names, OUTPUTS):
        return outputs
    raise refusal("outputs", "no output is chosen", suggest("", OUTPUTS))


def read_scenarios(names: Names, model: Model) -> tuple[str, ...]:
    """The scenarios to value besides the base."""
    chosen = read_choices("scenarios", names, [*model.scenarios, "base", "all", "none"])
    return tuple(name for name in model.scenarios if name in chosen or "all" in chosen)


def read_threads(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, numbers.Integral) or not 1 <= threads <= _MOST_THREADS:
        cause = f"{threads!r} is not a whole number from 1 to {_MOST_THREADS}"
        raise refusal("threads", cause, "Leave it out to use every core")
    return int(threads)
