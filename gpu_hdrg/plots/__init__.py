"""Shows rows and fits as pictures and as tables."""
