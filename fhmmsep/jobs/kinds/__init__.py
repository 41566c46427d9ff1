"""For each kind of input: how its file is read, and which files its sources go to."""
