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


def recurse_in_logs(log_h, startprob, transmat, lengths):
    """The textbook recursions, for sequences too long to enumerate."""
    with np.errstate(divide="ignore"):
        log_start, log_transmat = np.log(startprob), np.log(transmat)
    add_up = np.logaddexp.reduce
    posteriors, counts, log_z = [], np.zeros_like(transmat), 0.0
    for part in np.split(log_h, np.cumsum(lengths)[:-1]):
        forward, backward = part + log_start, np.zeros_like(part)
        for t in range(len(part)):
            if t:
                forward[t] = part[t] + add_up(forward[t - 1, :, None] + log_transmat)
            log_z += (nats := add_up(forward[t]))
            forward[t] -= nats
        for t in reversed(range(len(part) - 1)):
            ahead = log_transmat + part[t + 1] + backward[t + 1]
            ahead -= add_up(forward[t, :, None] + ahead, axis=None)
            backward[t] = add_up(ahead, axis=1)
            counts += np.exp(forward[t, :, None] + ahead)
        posteriors.append(np.exp(forward + backward))
    return np.concatenate(posteriors), counts, log_z
