"""Posteriors, likeliest paths and likelihoods for a given model."""

from fhmmsep.inference.decoding import decode, state_probabilities, stays
from fhmmsep.inference.likelihood import log_likelihood
from fhmmsep.inference.mean_field import infer

__all__ = ["decode", "infer", "log_likelihood", "state_probabilities", "stays"]
