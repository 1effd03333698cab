"""A TOML file and its formulas become a checked, immutable `Model`."""

from thiele.model.definitions import STEP_MONTHS, CashFlow, Formulas, Model, Product, Transition
from thiele.model.loader import load, load_for_simulations
from thiele.model.parser import parse_formula
from thiele.model.syntax import Call, Expression, Formula, Name, Number, Operation, Text

__all__ = [
    "STEP_MONTHS",
    "Call",
    "CashFlow",
    "Expression",
    "Formula",
    "Formulas",
    "Model",
    "Name",
    "Number",
    "Operation",
    "Product",
    "Text",
    "Transition",
    "load",
    "load_for_simulations",
    "parse_formula",
]
