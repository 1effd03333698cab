"""Fast valuation of life and health insurance portfolios from multi-state Markov models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from thiele.errors import InputError

if TYPE_CHECKING:
    from thiele.analysis.check import check
    from thiele.analysis.compare import compare
    from thiele.analysis.demo import demo
    from thiele.analysis.examples import example
    from thiele.analysis.experience import experience
    from thiele.analysis.explain import explain
    from thiele.analysis.fit import fit
    from thiele.analysis.matrix import matrix
    from thiele.analysis.movement import movement
    from thiele.analysis.report import report
    from thiele.analysis.tables import tables
    from thiele.model import load
    from thiele.runs.result import read
    from thiele.runs.value import value

__all__ = [
    "InputError",
    "check",
    "compare",
    "demo",
    "example",
    "experience",
    "explain",
    "fit",
    "load",
    "matrix",
    "movement",
    "read",
    "report",
    "tables",
    "value",
]

# Each function is imported when it is first used, so that `import thiele` and --help are quick.
_HOMES = {"load": "model", "read": "runs.result", "value": "runs.value", "example": "analysis.examples"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'thiele' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"thiele.{_HOMES.get(name, f'analysis.{name}')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
