"""Codes as oriented graphs, and the noise on them."""
