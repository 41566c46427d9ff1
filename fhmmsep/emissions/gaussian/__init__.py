"""The paper's emission, for frames whose noise is of one size throughout."""

from fhmmsep.emissions.gaussian.emission import Gaussian

__all__ = ["Gaussian"]
