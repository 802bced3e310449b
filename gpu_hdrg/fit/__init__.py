"""Thresholds and other fits, from rows alone."""
