"""`ml`: maximum likelihood, by a tensor network."""
