"""The definition of a posterior, by listing every path: no recursion in common with the kernels."""

from functools import reduce

import numpy as np
from scipy.special import logsumexp


def random_chains(rng, sizes):
    startprobs = [rng.dirichlet(np.ones(size)) for size in sizes]
    transmats = [rng.dirichlet(np.ones(size), size) for size in sizes]
    return startprobs, transmats


def flattened(startprobs, transmats):
    return reduce(np.kron, startprobs, np.ones(1)), reduce(np.kron, transmats, np.ones((1, 1)))


def counts_by_chain(joint_counts, sizes):
    states = np.indices(sizes).reshape(len(sizes), len(joint_counts))
    indicators = [np.eye(size)[state] for size, state in zip(sizes, states, strict=True)]
    return [z.T @ joint_counts @ z for z in indicators]


def path_weights(log_h, startprob, transmat):
    """Every path, (paths, frames), and its log weight."""
    frames, states = log_h.shape
    paths = np.indices((states,) * frames).reshape(frames, -1).T
    with np.errstate(divide="ignore"):
        moves = np.log(transmat)[paths[:, :-1], paths[:, 1:]].sum(axis=1)
        return paths, np.log(startprob)[paths[:, 0]] + moves + log_h[range(frames), paths].sum(1)


def enumerate_posterior(log_h, startprob, transmat):
    paths, log_weights = path_weights(log_h, startprob, transmat)
    log_z = logsumexp(log_weights)
    p, z = np.exp(log_weights - log_z), np.eye(len(startprob))[paths]
    return np.einsum("n,ntk->tk", p, z), np.einsum("n,ntj,ntk->jk", p, z[:, :-1], z[:, 1:]), log_z
