"""From frames and settings to a fitted model."""

from fhmmsep.learning.fitted import Fitted
from fhmmsep.learning.fitting import learn
from fhmmsep.learning.settings import Settings

__all__ = ["Fitted", "Settings", "learn"]
