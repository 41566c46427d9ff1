"""The rows of speed.py. Each is a function that yields lines of its table."""
