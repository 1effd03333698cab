"""From equations to a program: graph, builder, optimiser, scheduler, registers, in that order."""
