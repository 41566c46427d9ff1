"""What Python users call: a signal goes in, and its sources come back."""
