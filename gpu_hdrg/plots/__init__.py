"""Rows and fits as pictures and as tables."""
