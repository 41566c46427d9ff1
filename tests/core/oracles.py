"""Plain NumPy definitions that share no code with the package."""

from functools import reduce

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from fhmmsep import FactorialHMM


def random_model(sizes, features=3, *, seed=0, noise=0.3, stay=0.7):
    rng = np.random.default_rng(seed)
    return FactorialHMM.from_parameters(
        weights=[rng.normal(0, 2, (features, k)) for k in sizes],
        covariance=noise * rng.uniform(0.7, 1.3, features),
        startprob=[rng.dirichlet(np.full(k, 5)) for k in sizes],
        transmat=[stay * np.eye(k) + (1 - stay) * rng.dirichlet(np.full(k, 5), k) for k in sizes],
        background=rng.normal(0, 5, features),
    )


def joint_means(model):
    states = np.array(list(np.ndindex(model.n_states_)))
    return model.background_ + sum(w.T[z] for w, z in zip(model.weights_, states.T, strict=True))


def all_paths(model, X):
    """Every path, (paths, frames, chains), and its joint log probability with X."""
    states = np.array(list(np.ndindex(model.n_states_)))
    paths = np.array(list(np.ndindex((len(states),) * len(X))))
    start, transmat = reduce(np.kron, model.startprob_), reduce(np.kron, model.transmat_)
    density = norm.logpdf(X, joint_means(model)[paths], np.sqrt(model.covariance_))
    log_p = np.nansum(density, axis=(1, 2)) + np.log(start[paths[:, 0]])
    return states[paths], log_p + np.log(transmat[paths[:, :-1], paths[:, 1:]]).sum(axis=1)


def enumerated_score(model, X):
    return logsumexp(all_paths(model, X)[1])


def enumerated_marginals(model, X):
    paths, log_p = all_paths(model, X)
    p = np.exp(log_p - logsumexp(log_p))
    return [np.tensordot(p, np.eye(k)[paths[:, :, m]], 1) for m, k in enumerate(model.n_states_)]
