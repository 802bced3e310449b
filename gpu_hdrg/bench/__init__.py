"""The benchmark and the doctor. Every figure is a ratio to a peer measured in the same run."""
