"""The [profit] section: the basis of the reserves that are held, and the hurdle rate."""

import math

from thiele.errors import suggest
from thiele.model.definitions import Profit
from thiele.model.section import Section, shown
from thiele.names import folded

_KEYS = ("reserves", "hurdle")


def read_profit(top: Section) -> Profit | None:
    if "profit" not in top:
        return None
    section = top.section("profit")
    section.check_keys(_KEYS, required=_KEYS)
    scenarios = top.values.get("scenarios")
    reserves = _reserves(section, list(scenarios) if isinstance(scenarios, dict) else [])
    return Profit(reserves=reserves, hurdle=_hurdle(section))


def _reserves(section: Section, scenarios: list[str]) -> str:
    if (name := section.text("reserves")) is None:
        return "base"
    known = ["base", "pricing", *scenarios]
    if folded(name) not in map(folded, known):
        section.refuse("reserves", f"there is no scenario {shown(name)}", suggest(name, known))
    elif folded(name) == "pricing" and "pricing" in map(folded, scenarios):
        cause = "'pricing' could mean [pricing] or the scenario of that name"
        section.refuse("reserves", cause, "Rename the scenario")
    return name


def _hurdle(section: Section) -> float:
    value = section.values.get("hurdle", 0)
    if type(value) in (int, float) and -1 < value < math.inf:
        return float(value)
    cause = f"a yearly rate above -1 is needed here, not {shown(value)}"
    section.refuse("hurdle", cause, "Write it like 0.1 for 10%, without quotes")
    return 0
