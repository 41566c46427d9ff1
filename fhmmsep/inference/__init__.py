"""Posteriors, likeliest paths and likelihoods for a given model."""

from fhmmsep.inference.decoding import baseline, decode, misfit, state_probabilities, stays
from fhmmsep.inference.likelihood import log_likelihood
from fhmmsep.inference.mean_field import infer
from fhmmsep.inference.sampling import sample

__all__ = [
    "baseline",
    "decode",
    "infer",
    "log_likelihood",
    "misfit",
    "sample",
    "state_probabilities",
    "stays",
]
