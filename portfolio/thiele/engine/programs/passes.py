"""The forward and the backward pass over a product of either kind, and the programs that are little more."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed
from thiele.engine.formulas.placeholders import reads_clock
from thiele.engine.programs import at_once, earlier_passes, profit, rollforward
from thiele.engine.programs.continuous import backward as continuous_backward
from thiele.engine.programs.continuous import forward as continuous_forward
from thiele.engine.programs.discrete import backward as discrete_backward
from thiele.engine.programs.discrete import forward as discrete_forward
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues, checked, net_outgo
from thiele.engine.programs.projection_rows import TODAY_ALONE, Layout, ProjectionRows, kept
from thiele.engine.programs.reserve_calls import bases_read, by_paying_state, dates_read, every_part
from thiele.engine.programs.semi_markov import refinement as semi_markov
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port

_FEWEST_SURVIVORS = 1e-9  # with fewer, the fund for each is mostly the rounding of the premium


class Diagnostic(Enum):
    STUCK = "stuck"  # an output of the passes over a continuous product


@dataclass(frozen=True, slots=True)
class Passes:
    policy: Policy
    present: PresentValues

    @staticmethod
    def emit(
        policy: Policy,
        streams: Sequence[Stream],
        layout: Layout | None = None,
        *,
        weight: Node | None = None,
        variance: bool = False,
    ) -> "Passes":
        """The backward pass is made only for the variance, or for reserves by date."""
        weight = policy.graph.one if weight is None else weight
        carries_accounts = bool(policy.accounts) and not bases_read(policy, streams)
        every = layout.every_inside_steps if layout else None
        fault = policy.graph.zero if carries_accounts else earlier_passes.emit(policy, streams, every)
        fault += policy.graph.sum(dates_read(policy, streams))
        paid_at_once = at_once.claims(policy, streams)
        parts = by_paying_state(policy, streams)
        followed = every_part(parts)
        policy, held = profit.paired(policy, followed) if layout and layout.profit else (policy, None)
        rows = ProjectionRows.declare(policy, layout, followed, weight) if layout else None
        has_clock = _has_clock(policy, followed) or bool(held and _has_clock(held, held.reserved))
        if has_clock and not policy.step:
            present, forward = semi_markov.emit(policy, followed, rows, variance, held)
        else:
            present, forward = _forward_and_backward(policy, followed, rows, variance, held, carries_accounts)
        present = replace(present, of={s: policy.graph.sum(present.of[p] for p in parts[s]) for s in streams})
        if policy.moves:
            present = at_once.pay(policy, paid_at_once, rows, present)
            present = at_once.with_variance(policy, paid_at_once, present) if variance else present
        if rows and rows.layout.keeps_outgo:
            discounted = rollforward.discounted_rows(
                rows, followed, lambda own: at_once.pay(policy, paid_at_once, own, forward(own))
            )
            if rows.layout.rollforward:
                rollforward.emit(rows, discounted)
            if rows.layout.profit:
                profit.emit(rows, discounted, has_margin=held is not None)
        return Passes(policy, replace(present, fault=present.fault + fault + (rows.fault if rows else 0)))

    def reserve(self) -> Node:
        return net_outgo(
            self.policy.graph, {stream: self.present.of[stream] for stream in self.policy.reserved}
        )

    def finish(
        self, outputs: Mapping[Hashable, Node], unchecked: Mapping[Hashable, Node] | None = None
    ) -> Routine:
        """The status is 1 for an expired policy and 0 for another, if every output is finite."""
        policy, present = self.policy, self.present
        status = checked(~policy.in_term, [*outputs.values(), present.fault, *policy.checks])
        places = (Diagnostic.STUCK, present.stuck), (Computed.CLOCK, present.stuck_clock)
        stuck = {name: node for name, node in places if node is not None}
        return policy.builder.finish({**outputs, **(unchecked or {}), **stuck, Port.STATUS: status})


def _has_clock(policy: Policy, streams: Sequence[Stream]) -> bool:
    return reads_clock([*policy.rates, *(stream.schedule.amount for stream in streams)])


def _forward_and_backward(
    policy: Policy,
    streams: Sequence[Stream],
    rows: ProjectionRows | None,
    variance: bool,
    held: Policy | None,
    carries_accounts: bool,
) -> tuple[PresentValues, Callable[[ProjectionRows], PresentValues]]:
    """Also gives a way to write the same payments in other rows."""
    forward = partial((discrete_forward if policy.step else continuous_forward).emit, policy, streams)
    present = forward(rows, carries_accounts=True) if carries_accounts else forward(rows)
    reserves = rows if rows and rows.layout.reserves else None
    if variance or reserves:
        backward = discrete_backward if policy.step else continuous_backward
        present = backward.emit(policy, [s for s in streams if s.sign], reserves, variance, present)
    if rows and held:
        present = profit.reserves_held(held, rows, present)
    return present, forward


def retrospective(basis: Basis) -> Routine:
    """One policy's `fund`: its reserve, less what the premium left unfunded at issue, carried forward.

    The other states' reserves cancel, as the reserve at issue covers both the past and all of them.
    """
    policy = Policy(ProgramBuilder(), basis, "issue")
    passes = Passes.emit(policy, policy.reserved, Layout(TODAY_ALONE, "by state", is_summed=False))
    first, graph = policy.product.states[0], policy.graph
    columns = f"in_{first}", f"reserve_{first}", "discount"
    survivors, reserve, discount = (policy.builder.read(kept(column), graph.zero) for column in columns)
    fund = reserve - passes.reserve() / (survivors * discount)
    return passes.finish(
        {"at_issue": passes.reserve()}, {"fund": (survivors > _FEWEST_SURVIVORS).pick(fund, graph.nan)}
    )


def by_state(basis: Basis, layout: Layout, everywhere: bool) -> Routine:
    """The rows of one policy, whatever its count."""
    policy = Policy(ProgramBuilder(), basis, everywhere=everywhere)
    passes = Passes.emit(policy, policy.streams, layout)
    memos = {stream: value for stream, value in passes.present.of.items() if not stream.sign}
    return passes.finish({"reserve": passes.reserve(), "memos": policy.graph.sum(memos.values())})
