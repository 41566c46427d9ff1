"""From frames to a model: the EM loop, the methods, pruning and the structure search."""
