"""Detector error models: from the mechanisms of a circuit to a code that carries its noise."""
