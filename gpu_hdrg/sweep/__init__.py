"""Sweeps: `run` and `percolation`, from their settings to the result file."""
