"""`like`: products and scenarios that start from others."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from thiele import limits
from thiele.errors import InputError, suggest
from thiele.model.definitions import Formulas, Product
from thiele.model.merging import Merger, arrows, parents_first
from thiele.model.own_mentions import Definition
from thiele.model.products import read_product
from thiele.model.section import Section, shown
from thiele.model.syntax import Formula
from thiele.model.tokens import FormulaError
from thiele.names import folded, header

_CHARACTERS_A_TERM = 4


class Inheritance:
    """Reads one model's products and scenarios, each with what it inherits."""

    def __init__(self, top: Section) -> None:
        self._shared = {name for key in ("tables", "assumptions") for name in _names(top.values, key)}
        self._of_products = {
            name
            for product in _table(top.values, "products").values()
            for name in _names(product, "assumptions")
        }
        self._owners: dict[str, str] = {}  # by key, the product or scenario that a section belongs to
        self._parsed: dict[tuple[str, str], Formula | None] = {}
        self._characters = 0

    def products(self, members: Mapping[str, Section]) -> tuple[Product, ...]:
        likes = {name: _product_like(member) for name, member in members.items() if "like" in member}
        products = {}
        for name, section, parents in self._merged(members, likes, "product"):
            if not parents:
                products[name] = read_product(name, section)
                continue
            product = _read_heir(name, section)
            if product is not None and (assumptions := section.tables.get("assumptions")):
                own = _names(members[name].values, "assumptions")
                formulas = self._joined(assumptions, product.assumptions, self._shared)
                product = replace(product, assumptions=formulas, inherited=frozenset(formulas.keys() - own))
            products[name] = product
        return tuple(filter(None, map(products.get, members)))

    def scenarios(self, members: Mapping[str, Section]) -> dict[str, Section]:
        """Each scenario's entries, with those of the scenarios that it is like."""
        likes = {
            name: _scenario_like(member)
            for name, member in members.items()
            if isinstance(member.values.get("like"), list)
        }
        merged = {name: section for name, section, _ in self._merged(members, likes, "scenario")}
        return {name: merged[name] for name in members if name in merged}

    def changes(self, scenario: Section) -> Formulas:
        """The assumptions of a section that `scenarios` gave."""
        return self._joined(scenario, scenario.assumptions(), self._shared | self._of_products)

    def _merged(
        self, members: Mapping[str, Section], likes: Mapping[str, list[str] | None], what: str
    ) -> Iterator[tuple[str, Section, list[str]]]:
        """Each member with its parents, and after them. One whose descent is at fault is left out."""
        by_folded = {folded(name): name for name in members}
        parents: dict[str, list[str]] = {name: [] for name in members}
        faulty = {name for name, like in likes.items() if like is None}
        for name, like in likes.items():
            for wanted in like or ():
                if folded(wanted) in by_folded:
                    parents[name].append(by_folded[folded(wanted)])
                else:
                    fix = suggest(wanted, (other for other in members if other != name)) or "Define it first"
                    members[name].refuse("like", f"the model has no {what} {shown(wanted)}", fix)
                    faulty.add(name)

        def refuse_circle(circle: list[str]) -> None:
            fix = "Write one of them out in full, or give this one a name of its own"
            members[circle[0]].refuse("like", f"the {what} is like itself: {arrows(circle)}", fix)

        merged: dict[str, Section] = {}
        for name in parents_first(parents, refuse_circle):
            section = members[name]
            self._owners[section.key] = self._owners[section.key_of("assumptions")] = name
            if name in faulty or not all(parent in merged for parent in parents[name]):
                continue
            if name in likes:
                section = self._heir(section, [merged[parent] for parent in parents[name]], what)
            merged[name] = section
            yield name, section, parents[name]

    def _heir(self, section: Section, parents: list[Section], what: str) -> Section:
        """Keys are replaced whole, except that tables are merged name by name."""
        merger = Merger()
        for parent in parents:
            self._count(section, _characters(parent))
            for key, value in parent.values.items():
                if isinstance(value, dict):
                    table, entries = merger.table(parent, key), parent.section(key)
                    for name in entries.values:
                        table.put(entries, name)
                else:
                    merger.put(parent, key)
        for key, value in section.values.items():
            if isinstance(value, dict):
                table, entries = merger.table(section, key), section.section(key)
                for name, entry in value.items():
                    (table.remove if entry is False else table.put)(entries, name)
            elif value is False and (what == "product" or key in merger.tables):
                merger.remove(section, key)  # a scenario's other keys are formulas, where false is 0
            elif key != "like":
                merger.put(section, key)
        return merger.merged(section)

    def _joined(self, section: Section, latest: Formulas, others: set[str]) -> Formulas:
        """The section's assumptions, in which an own mention means the inherited definition."""
        if not section.homes:
            return latest
        formulas, defined = dict(latest), others | section.values.keys()
        for name, formula in latest.items():
            definition = Definition(name, defined)
            *homes, home = section.homes_of(name)
            chain: list[tuple[str, Formula]] = [(self._owners[home.key], formula)]
            while homes and definition.is_mentioned_in(chain[0][1]):
                home = homes.pop()
                if (home.key, name) not in self._parsed:
                    self._parsed[home.key, name] = home.formula(name)
                if (earlier := self._parsed[home.key, name]) is None:
                    break
                chain.insert(0, (self._owners[home.key], earlier))
            try:
                formulas |= definition.joined(chain)
            except FormulaError as error:
                section.refuse(name, error.cause, error.fix)
                raise InputError(*dict.fromkeys(section.problems)) from None  # as would each of its heirs
            self._count(section, _CHARACTERS_A_TERM * definition.terms)
        return formulas

    def _count(self, section: Section, characters: int) -> None:
        """A short model could otherwise stand for one of any size."""
        self._characters += characters
        if self._characters > limits.MODEL_BYTES:
            limit = f"{limits.MODEL_BYTES // 1_000_000} MB"
            cause = f"written out in full, what the model inherits by like would pass the limit of {limit}"
            section.refuse(None, cause, "Move long formulas to [assumptions], or split the model")
            raise InputError(*dict.fromkeys(section.problems))


def _table(values: object, key: str) -> Mapping[str, object]:
    """A table that has yet to be checked."""
    table = values.get(key) if isinstance(values, Mapping) else None
    return table if isinstance(table, dict) else {}


def _names(values: object, key: str) -> set[str]:
    return set(_table(values, key))


def _characters(section: Section) -> int:
    """About how long the section is, with the earlier definitions that its own mentions may read."""
    size = 1
    for name in section.values:
        if name in section.tables:
            size += _characters(section.tables[name])
        else:
            texts = [str(home.values[name]) for home in section.homes_of(name)]
            size += len(name) + sum(map(len, texts if header(name) in header(texts[-1]) else texts[-1:]))
    return size


def _product_like(section: Section) -> list[str] | None:
    if isinstance(section.values["like"], list):
        section.refuse("like", "a product starts from one other only", 'Write it as like = "term"')
        return None
    parent = section.text("like")
    return [parent] if parent else None


def _scenario_like(section: Section) -> list[str] | None:
    return [] if section.values["like"] == [] else section.texts("like") or None


def _read_heir(name: str, section: Section) -> Product | None:
    """A problem in an inherited part is told once, and names the heir if the parent does not have it."""
    first = len(section.problems)
    product = read_product(name, section)
    found, section.problems[first:] = section.problems[first:], []
    known = set(section.problems)
    for problem in found:
        if f"{problem.key}.".startswith(f"{section.key}."):
            section.record([problem])
        elif problem not in known:
            section.record([replace(problem, cause=f"{problem.cause}, as {shown(name)} inherits it")])
    return product
