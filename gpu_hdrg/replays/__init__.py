"""Decodes a stored shot again, and draws it."""
