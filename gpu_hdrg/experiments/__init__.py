"""The experiments that a sweep can sample. protocol.py says what each must provide."""
