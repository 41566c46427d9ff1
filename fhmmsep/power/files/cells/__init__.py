"""What one cell means: a word, a unit, a number or a time."""
