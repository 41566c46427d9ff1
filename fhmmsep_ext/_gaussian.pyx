"""The Gaussian emission's loops over frames."""

import numpy as np


def gaussian_potentials(residual, weights, precision, bias):
    r, w, p = np.asarray(residual), np.asarray(weights), np.asarray(precision)
    seen = ~np.isnan(r)
    r = np.where(seen, r, 0)
    return bias + (r * p) @ w.T - 0.5 * ((r * r) @ p)[:, None] - 0.5 * seen @ (w * w * p).T


def add_contribution(residual, marginal, weights, double sign):
    residual += marginal @ (sign * weights)


def weighted_sums(values, posterior):
    return posterior.sum(axis=0), posterior.T @ values


def gaussian_statistics(values, marginals):
    stacked = np.hstack([np.empty((len(values), 0)), *marginals])
    return *weighted_sums(values, stacked), stacked.T @ stacked


def joint_marginals(joint, sizes):
    states = np.indices(sizes).reshape(len(sizes), joint.shape[1])
    return [joint @ np.eye(size)[state] for size, state in zip(sizes, states)]
