"""For each kind of input: how its file is read, and which files its sources go to.

``read_back`` undoes ``write``, so that a result can be corrected without its input.
"""
