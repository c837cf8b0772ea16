"""Spreads the runs of jobs over threads or Dask in pieces, and puts the pieces together."""
