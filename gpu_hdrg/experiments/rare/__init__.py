"""The experiment that estimates failure rates which are too low to sample."""
