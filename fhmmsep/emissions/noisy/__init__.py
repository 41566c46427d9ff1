"""The Gaussian emission under the noise of real instruments, and with equal sources."""

from fhmmsep.emissions.noisy.emission import Noisy

__all__ = ["Noisy"]
