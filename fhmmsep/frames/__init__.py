"""Plain frames: an array of shape (frames, features), taken as it is."""

from fhmmsep.frames.decomposing import apply, describe, learn
from fhmmsep.frames.decomposition import Decomposition

__all__ = ["Decomposition", "apply", "describe", "learn"]
