"""Error rates, erasure, and the priors that a decoder is told."""
