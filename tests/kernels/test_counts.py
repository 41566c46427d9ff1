"""The sums over a table of counts, against SciPy's distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import dirichlet

import fhmmsep_ext as ext


@pytest.mark.parametrize("K", [2, 5])
def test_the_evidence_is_prior_times_likelihood_over_posterior(K):
    rng = np.random.default_rng(K)
    counts, rows = rng.gamma(1, 20, (1 + K, K)), rng.dirichlet(np.ones(K), 1 + K)
    likelihood = xlogy(counts, rows).sum()
    ratios = [
        dirichlet.logpdf(row, np.ones(K)) - dirichlet.logpdf(row, 1 + n)
        for row, n in zip(rows, counts, strict=True)
    ]
    assert_allclose(ext.path_log_prior(counts, rows[0], rows[1:]), likelihood, rtol=1e-12)
    assert_allclose(ext.path_evidence(counts), likelihood + sum(ratios), rtol=1e-10)


def test_a_step_of_no_probability_costs_nothing_unless_it_is_taken():
    assert ext.path_log_prior([[1, 0], [5, 0], [0, 0]], [1, 0], np.eye(2)) == 0
    assert ext.path_log_prior([[1, 0], [5, 1], [0, 0]], [1, 0], np.eye(2)) == -np.inf


def test_the_table_has_the_starts_of_all_sequences_above_the_steps():
    marginal = np.array([[0.25, 0.75], [1, 0], [0.5, 0.5]])
    table = ext.path_counts(marginal, np.array([0, 2]), [[1, 2], [3, 4]])
    assert table.tolist() == [[0.75, 1.25], [1, 2], [3, 4]]


def test_shapes_and_starts_are_checked():
    with pytest.raises(ValueError, match="starts at frame 3"):
        ext.path_counts(np.ones((3, 2)), np.array([3]), np.eye(2))
    with pytest.raises(ValueError, match="transitions"):
        ext.path_counts(np.ones((3, 2)), np.array([0]), np.eye(3))
    with pytest.raises(ValueError, match="counts"):
        ext.path_log_prior(np.eye(2), [1, 0], np.eye(2))
