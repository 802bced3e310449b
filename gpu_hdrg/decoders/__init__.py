"""Sampling and decoding, on top of the back ends."""
