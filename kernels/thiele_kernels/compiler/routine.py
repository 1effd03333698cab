"""The compiler's stages in their order: from a procedure to its programs."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property

from thiele_kernels.compiler.collector import collector_paused
from thiele_kernels.compiler.graph import SIMULATION, VARIABLE, Graph, Node, postorder, substituted
from thiele_kernels.compiler.optimiser import optimised
from thiele_kernels.compiler.program import Derivation, Program
from thiele_kernels.compiler.pruning import pruned
from thiele_kernels.compiler.registers import allocated
from thiele_kernels.compiler.scheduler import scheduled
from thiele_kernels.compiler.simulations import widened, with_step_tables, with_uniform_operands
from thiele_kernels.compiler.speculation import unguarded
from thiele_kernels.compiler.statements import Procedure, Statement, nodes_read
from thiele_kernels.compiler.tabulation import Lookups, derived_tables, phase_tables


class Routine:
    """A procedure, and the programs that run it. They give the same bits, and are made when needed."""

    def __init__(self, procedure: Procedure) -> None:
        self.procedure = procedure

    @property
    def outputs(self) -> Mapping[Hashable, Node]:
        return self.procedure.outputs

    @cached_property
    def columns(self) -> list[Hashable]:
        return [node.data for node in postorder(nodes_read(self.procedure.body)) if node.op == "column"]

    @cached_property
    def simulation_column(self) -> Hashable:
        """Its name, or None if nothing depends on the simulation."""

        def found_in(procedure: Procedure) -> Hashable:
            nodes = postorder(nodes_read(procedure.body), lambda node: bool(node.depends & SIMULATION))
            return next((node.data for node in nodes if node.op == "column"), None)

        return found_in(self.procedure) and found_in(pruned(self.procedure, by_phase=True))

    @cached_property
    def general(self) -> Program:
        return self._compiled(by_phase=False)

    @cached_property
    def by_phase(self) -> Program:
        """For blocks whose lanes agree in their phase. It looks up all functions of that and the counter."""
        return self._compiled(by_phase=True)

    @cached_property
    def by_simulation(self) -> Program:
        """For blocks whose lanes are simulations of one row."""
        return allocated(self._simulated)

    @cached_property
    def by_simulation_unguarded(self) -> Program:
        """The same in its registers, its tables and any result that has no fault, but for a zero's sign."""
        program, lasting = self._simulated
        return allocated((unguarded(program), lasting))

    @cached_property
    @collector_paused()
    def _simulated(self) -> tuple[Program, set[int]]:
        procedure = with_step_tables(pruned(self.procedure, by_phase=True))
        derived = derived_tables(nodes_read(procedure.body), ())
        program, lasting = scheduled(optimised(procedure, derived))
        program = widened(with_uniform_operands(program, self.simulation_column))
        return replace(program, derived=tuple(map(_derivation, derived))), lasting

    @collector_paused()
    def _compiled(self, by_phase: bool) -> Program:
        procedure = pruned(self.procedure, by_phase)
        roots = nodes_read(procedure.body)
        shared = phase_tables(roots) if by_phase else None
        derived = derived_tables(roots, () if shared is None else shared.tables)
        return replace(
            allocated(scheduled(optimised(procedure, derived, shared))),
            derived=tuple(map(_derivation, derived)),
            by_phase=_derivation(shared) if shared and shared.tables else None,
        )


def _derivation(lookups: Lookups) -> Derivation:
    """The machine itself fills a table, so a value has the same bits whether it is looked up or not."""
    graph = Graph()
    columns = {key: graph.column(k) for k, key in enumerate(lookups.keys) if key is not None}
    values = substituted(list(lookups.tables), graph, columns)
    outputs: dict[Hashable, Node] = {
        table: graph.leaf("variable", k, VARIABLE) for k, table in enumerate(lookups.tables.values())
    }
    procedure = Procedure((Statement("assign", tuple(values), tuple(outputs.values())),), outputs)
    return Derivation(allocated(scheduled(optimised(procedure))), lookups.levels)
