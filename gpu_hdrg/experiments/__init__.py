"""What a sweep samples. protocol.py says what each kind of experiment provides."""
