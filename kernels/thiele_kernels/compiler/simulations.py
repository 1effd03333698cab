"""Programs for blocks whose lanes are simulations of one row.

Such lanes differ only in what depends on the simulation, so native code works out the rest in one lane. And
the rows of one phase share each function of the phase, the counter and the simulation: the first of them
fills a table with a row for each step, and the others load it.
"""

from collections.abc import Hashable
from dataclasses import replace

from thiele_kernels.compiler.graph import (
    COUNTER,
    PHASE,
    SIMULATION,
    Graph,
    Node,
    frontier,
    postorder,
)
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.compiler.program import Instruction, Program, flattened
from thiele_kernels.compiler.statements import Port, Procedure, Statement, nodes_read
from thiele_kernels.compiler.statements import flattened as every_statement
from thiele_kernels.compiler.tables import StepTable, Tape
from thiele_kernels.compiler.tabulation import is_computed_lanewise

WIDE_LANES = 4 * LANES  # with more, the step tables outgrow the processor's cache
_USUAL_ROWS, _MOST_WIDE_ROWS = 1200, 1 << 14  # of a projection, and of a tape that may be made wide for it


def with_step_tables(procedure: Procedure) -> Procedure:
    """The same procedure in a fresh graph. It first fills as many steps as `Port.STEPS_TO_FILL` says."""
    roots = nodes_read(procedure.body)
    found = frontier(roots, lambda node: bool(node.depends & ~(PHASE | COUNTER | SIMULATION)))
    shared = [
        node for node in found if node.is_shared and node.op in OPERATIONS and is_computed_lanewise(node)
    ]
    if not shared:
        return procedure
    tables = {node: StepTable(k) for k, node in enumerate(shared)}
    targets = [target for statement in every_statement(procedure.body) for target in statement.targets]

    graph, computed, new = Graph(), dict[Node, Node](), dict[Node, Node]()
    for node in sorted(postorder([*roots, *targets]), key=lambda node: node.number):
        computed[node] = graph.copy(node, [computed[arg] for arg in node.args])
        if node in tables:
            new[node] = graph.leaf("read_step", tables[node], node.depends, bounds=node.bounds)
        else:
            new[node] = graph.copy(node, [new[arg] for arg in node.args])

    counter = next(computed[node] for node in computed if node.op == "counter")
    steps = graph.column(Port.STEPS_TO_FILL)
    writes = tuple(Statement("write", (counter, computed[node]), data=tables[node]) for node in shared)
    loop = Statement("repeat", (steps,), data=1, body=writes), Statement("set_counter", (graph.zero,))
    body = Statement("when", (steps,), body=loop), *(statement.rewritten(new) for statement in procedure.body)
    return Procedure(body, {name: new[node] for name, node in procedure.outputs.items()}, procedure.summed)


def with_uniform_operands(program: Program, simulation: Hashable) -> Program:
    """Marks the operands that are the same in every lane. No two values may share a register yet."""
    varying: set[int | Tape] = {
        register for register, name in program.columns.items() if name in (simulation, Port.IS_PRESENT)
    }
    varying.update(program.outputs.values())
    known = -1
    while known < len(varying):  # a loop may read a variable before the statement that makes it vary
        known = len(varying)
        for instruction in flattened(program.body):
            array = program.arrays[instruction.array] if program.arrays else None
            is_varying = not varying.isdisjoint(instruction.operands)
            if instruction.name == "write" and is_varying and isinstance(array, Tape):
                varying.add(array)
            elif instruction.reads_tape:
                is_varying |= array in varying
            if is_varying and instruction.target is not None and instruction.name != "smallest":
                varying.add(instruction.target)

    def marked(instruction: Instruction) -> Instruction:
        is_uniform = tuple(register not in varying for register in instruction.operands)
        return instruction._replace(
            name="read" if instruction.name == "read_lanes" and all(is_uniform) else instruction.name,
            is_uniform=is_uniform,
            gives_uniform=instruction.target is not None and instruction.target not in varying,
            header=tuple(map(marked, instruction.header)),
            body=tuple(map(marked, instruction.body)),
        )

    return replace(program, body=tuple(map(marked, program.body)))


def widened(program: Program) -> Program:
    """Where no test depends on the simulation, several blocks share the work that is done in one lane."""
    tests = (one for one in flattened(program.body) if one.has_body or one.name == "smallest")
    tapes = (array for array in program.arrays if isinstance(array, Tape))
    is_in_step = all(all(test.is_uniform) for test in tests)
    has_short_tapes = all(tape.size(_USUAL_ROWS) <= _MOST_WIDE_ROWS for tape in tapes)
    return replace(program, lanes=WIDE_LANES) if is_in_step and has_short_tapes else program
