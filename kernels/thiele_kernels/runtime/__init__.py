"""Runs programs over columns, and sorts rows for them. Its Numba kernels check no bounds."""
