"""Anyons whose charges are hidden: steering a user's simulator, and the Φ-Λ model."""
