"""Plain frames: an array or a table with a row for each frame, taken as it is."""

from fhmmsep.frames.decomposing import apply, learn
from fhmmsep.frames.decomposition import Decomposition
from fhmmsep.frames.description import describe
from fhmmsep.frames.trace import Trace

__all__ = ["Decomposition", "Trace", "apply", "describe", "learn"]
