"""FactorialHMM, the public face of the model."""

from fhmmsep.estimator.factorial_hmm import FactorialHMM, load

__all__ = ["FactorialHMM", "load"]
