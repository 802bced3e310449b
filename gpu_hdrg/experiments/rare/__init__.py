"""Failure rates that are too low to sample."""
