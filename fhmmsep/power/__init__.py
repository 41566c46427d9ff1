"""From a meter's readings to its appliances."""

from fhmmsep.power.disaggregating import apply, describe, learn
from fhmmsep.power.outcome import Disaggregation, Profile

__all__ = ["Disaggregation", "Profile", "apply", "describe", "learn"]
