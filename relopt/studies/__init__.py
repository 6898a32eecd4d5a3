"""Batches of runs: comparisons and sweeps, and where they run."""
