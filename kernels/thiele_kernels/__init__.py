"""Numba kernels. Arrays in, arrays out: they know no files, names or products, and check no bounds."""
