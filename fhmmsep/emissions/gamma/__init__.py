"""The Gamma emission, for non-negative frames whose noise grows with their level."""

from fhmmsep.emissions.gamma.emission import Gamma

__all__ = ["Gamma"]
