"""Files: results, run files, syndromes and matrices."""
