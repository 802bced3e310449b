"""The built-in lattices, users' matrices and models, and the checks of what users give."""
