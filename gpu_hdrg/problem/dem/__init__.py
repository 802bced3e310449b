"""Reads Stim's and sdim's detector error models, and splits their mechanisms into edges."""
