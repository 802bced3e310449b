"""A decoding problem, and the graph that most decoders see in it."""
