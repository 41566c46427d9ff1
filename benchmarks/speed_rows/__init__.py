"""The rows of speed.py. Each is a function that takes a Bench and yields lines of its table."""
