"""Chunks, threads or Dask, totals, the run folder and resuming."""
