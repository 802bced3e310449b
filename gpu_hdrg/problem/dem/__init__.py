"""Stim's and sdim's detector error models: their parsers, and the way from mechanisms to edges."""
