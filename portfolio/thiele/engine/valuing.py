"""Values one batch of policies in every scenario. It is a pure function of the plan and the batch."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from thiele.engine.admission import admit
from thiele.engine.binding import Binding
from thiele.engine.compiler.launch import STATUS
from thiele.engine.compiler.reasons import Source
from thiele.engine.faults import Faults
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.resolver import PREMIUM
from thiele.engine.frame import Frame
from thiele.engine.groups import asked_column, grouped, summand
from thiele.engine.ordering import Lineup, arrange, restricted
from thiele.engine.passes import programs
from thiele.engine.passes.valuation import NET_PREMIUMS, unit_sources, valuation
from thiele.engine.paths import paths
from thiele.engine.plan import Plan
from thiele.engine.points import ModelPoints, outputs_for
from thiele.engine.premiums import supply_net_premiums, supply_premiums
from thiele.engine.projection import Projection
from thiele.engine.standings import Standings
from thiele.files.arrays import from_numpy, texts
from thiele.policies import Batch

Room = Callable[[int, str], np.ndarray]  # zeros in which to work out a scenario's column, to save a copy


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """A batch's sums. `std` is a variance here, and NaN stands for an empty total."""

    keys: pa.Table  # of each group
    totals: np.ndarray  # (scenario, group, column)
    projection: np.ndarray | None  # (row, column): the rows of each scenario and group in turn
    lengths: np.ndarray  # (scenario, group): the rows of its projection
    read: int
    valued: int
    expired: int
    rejected: int
    solved: int


@dataclass(frozen=True, slots=True)
class Valued:
    policies: list[pa.Table]  # in each scenario
    summary: Summary
    rejected: pa.Table | None
    paths: Callable[[], Iterator[pa.Table]]


def value_batch(
    plan: Plan, batch: Batch, cancelled: Callable[[], bool] = lambda: False, room: Room | None = None
) -> Valued:
    frame = Frame(plan.bind(batch.columns, batch.file), batch, cancelled)
    first = Valuation(plan, frame, room)
    if not first.faults:
        return first.valued(None)
    if not plan.request.skip:
        first.faults.raise_first()
    # Faults have spoilt the sums, and a policy's result does not depend on the others, so start again.
    second = Valuation(
        plan, Frame(frame.binding, batch.select(np.flatnonzero(~first.faults.is_bad)), cancelled)
    )
    if second.faults:
        second.faults.raise_first()
    return second.valued(first.faults.table())


def _unit_sources(binding: Binding, product: int, measures: tuple[str, ...]) -> list[Source] | None:
    """Of all scenarios together. Net premiums come too late to tell policies apart by."""
    found: dict[Source, None] = {}
    for basis in dict.fromkeys(binding.products[product].scenarios):
        sources = unit_sources(basis, measures)
        if sources is None or any(source.form == "supplied" and source != PREMIUM for source in sources):
            return None
        found |= dict.fromkeys(sources)
    return list(found)


class Valuation:
    def __init__(self, plan: Plan, frame: Frame, room: Room | None = None) -> None:
        self._room = room or (lambda scenario, name: np.zeros(frame.size))
        self.plan, self.request, self.frame = plan, plan.request, frame
        self.faults = faults = Faults(frame, plan.request.skip)
        numbers, self.members = admit(faults)
        self.solved = supply_premiums(faults, self.members)
        names = texts([product.name for product in plan.model.products])
        self.products = pa.DictionaryArray.from_arrays(from_numpy(numbers), names, safe=False)
        self.by = {
            name: asked_column(frame, self.members, self.bases(0), name, True) for name in self.request.by
        }
        self.groups = grouped(self.products, sorted({*self.members, *([0] if faults else [])}), self.by)
        self.points = self._model_points()
        self._orderings: dict[object, tuple[Mapping[int, Lineup], np.ndarray]] = {}
        self.projection = None
        if self.request.projection:
            left = [self._ordering(scenario)[1] for scenario in range(len(plan.scenarios))]
            self.projection = Projection(plan, self.groups, left)
        self.figures = [self._figures(scenario) for scenario in range(len(plan.scenarios))]
        if "retrospective" in self.request.measures:
            fund = self._funds()
            for figures in self.figures:
                figures["reserve_retrospective"] = fund * figures["count"] + 0.0

    def bases(self, scenario: int) -> dict[int, Basis]:
        return {k: self.frame.binding.products[k].scenarios[scenario] for k in self.members}

    def _model_points(self) -> ModelPoints:
        binding, measures = self.frame.binding, self.request.measures
        sources = {k: binding.built(_unit_sources, binding, k, measures) for k in self.members}
        is_parted = self.request.projection and self.by
        return ModelPoints(self.frame, self.members, sources, self.groups.of_policy if is_parted else None)

    def _ordering(self, scenario: int) -> tuple[Mapping[int, Lineup], np.ndarray]:
        """The lineups, and for a projection what is left of each term. Few scenarios change either."""
        bases, frame = self.bases(scenario), self.frame
        shape = tuple((basis.term, *frame.binding.built(Basis.ages, basis)) for basis in bases.values())
        if shape not in self._orderings:
            left = np.zeros(frame.size * self.request.projection)
            self._orderings[shape] = (
                arrange(frame, self.points.firsts, bases, "valuation", left if len(left) else None),
                left,
            )
        return self._orderings[shape]

    def _figures(self, scenario: int) -> dict[str, np.ndarray]:
        frame, faults, request, bases = self.frame, self.faults, self.request, self.bases(scenario)
        figures = {name: self._room(scenario, name) for name in self.plan.columns.figures}
        figures[STATUS] = np.zeros(frame.size)
        for measure in filter(NET_PREMIUMS.__contains__, request.measures):
            supply_net_premiums(faults, faults.sound(self.members), bases, measure)
        if "net" in request.measures:
            figures["net_premium"] = frame.supplied["net_premium"]
        self._value(scenario, figures)
        for name in request.sum:
            figures[f"sum_{name}"] = summand(faults, self.members, bases, name) * figures["count"]
        return figures

    def _value(self, scenario: int, figures: Mapping[str, np.ndarray]) -> None:
        frame, faults, points, projection = self.frame, self.faults, self.points, self.projection
        lineups, bases = self._ordering(scenario)[0], self.bases(scenario)
        asked = self.request.measures, self.request.every_months if projection else None
        stages = {
            k: frame.binding.built(
                valuation, lineup.fitting(frame, bases[k]), *asked, bool(projection) and k in points.merged
            )
            for k, lineup in lineups.items()
        }
        points.make_room(stages)
        for k, lineup in lineups.items():
            passes = stages[k].passes
            sums = projection.sums(scenario, passes, lineup.order) if projection else None
            faults.run(
                passes, bases[k], "valuation", lineup.order, outputs_for(passes, frame), sums, lineup.cuts
            )
        for k, positions in self.members.items():
            scaling = stages[k].scaling
            if frame.run(
                scaling, frame.unless_all(positions), {n: figures[n] for n in scaling.outputs}
            ).has_faults:
                failed = positions[np.isnan(figures[STATUS][positions])]
                faults.diagnose(
                    failed, bases[k], "valuation", stages[k].passes, projection.rows if projection else 1
                )

    def _funds(self) -> np.ndarray:
        """One policy's retrospective reserve: 0 outside its term, and NaN outside the first state."""
        frame, members = self.frame, self.faults.sound(self.members)
        bases = {k: frame.binding.products[k].pricing for k in members}
        stands = Standings.of(frame, members, self.bases(0))
        is_first = stands.state == 0
        into = {"fund": np.where(is_first, 0.0, np.nan), STATUS: np.zeros(frame.size)}
        members = restricted(members, is_first & stands.is_in_force_after(0))
        for k, lineup in arrange(frame, members, bases, "issue").items():
            program = frame.binding.built(programs.retrospective, bases[k])
            self.faults.run(program, bases[k], "issue", lineup.order, into)
        return into["fund"]

    def valued(self, rejected: pa.Table | None) -> Valued:
        frame, groups, columns = self.frame, self.groups, self.plan.columns
        totals = np.empty((len(self.figures), len(groups.keys), len(columns.totals)))
        totals[:, :, 0] = groups.sizes()
        for scenario, figures in enumerate(self.figures):
            for k, name in enumerate(columns.totals[1:], 1):
                totals[scenario, :, k] = groups.sums(figures[name])
        cells, lengths = (
            self.projection.finished() if self.projection else (None, np.zeros(totals.shape[:2], int))
        )
        expired, bad = int(self.figures[0][STATUS].sum()), 0 if rejected is None else len(rejected)
        summary = Summary(
            keys=groups.keys,
            totals=totals,
            projection=cells,
            lengths=lengths,
            read=frame.size + bad,
            valued=frame.size - expired,
            expired=expired,
            rejected=bad,
            solved=0 if self.solved is None else int(np.count_nonzero(self.solved)),
        )
        labels = {"policy_id": frame.ids(), "product": self.products}
        labels |= {name: column for name, column in self.by.items() if name not in labels}
        tables = [self._table(scenario, labels) for scenario in range(len(self.figures))]
        return Valued(tables, summary, rejected, self._paths)

    def _table(self, scenario: int, labels: Mapping[str, pa.Array]) -> pa.Table:
        table, bases = dict(labels), self.bases(scenario)
        for name in self.plan.columns.figures:
            values = np.sqrt(self.figures[scenario][name]) if name == "std" else self.figures[scenario][name]
            table[name] = from_numpy(values, np.isnan(values) if name == "reserve_retrospective" else None)
        table |= {
            name: asked_column(self.frame, self.members, bases, name, False)
            for name in self.plan.columns.kept
        }
        return pa.table(table)

    def _paths(self) -> Iterator[pa.Table]:
        for scenario, name in enumerate(self.plan.scenarios):
            yield from paths(self.frame, self.members, self.bases(scenario), name, self.request.every_months)
