"""From frames and settings to a fitted model."""

from fhmmsep.learning.fitted import Fitted
from fhmmsep.learning.settings import Settings
from fhmmsep.learning.stages import learn

__all__ = ["Fitted", "Settings", "learn"]
