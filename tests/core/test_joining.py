import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from fhmmsep.joining import Combinations
from fhmmsep.parameters import Chain


def test_two_switches_become_a_chain_of_the_sums_that_they_are_given():
    switches = [Chain(np.array([[0.0], [w]]), np.ones(2) / 2, np.ones((2, 2)) / 2) for w in (10, 1)]
    paths, lengths = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]), np.array([4, 3, 1, 2, 5])
    sums = Combinations.of(switches, paths, lengths)
    assert_array_equal(sums.weights[:, 0], [0, 1, 10, 11])
    assert_array_equal(sums.frames, [9, 2, 3, 1])

    chain, shares = sums.joined(np.array([0, 1, 2, 2]), sums.frames)
    assert_allclose(chain.weights[:, 0], [0, 1, 10.25])
    assert_allclose(shares[2], [0, 0, 0.75, 0.25])
    counts = np.array([[7, 0, 1], [1, 1, 0], [0, 1, 3]]) + 1
    assert_allclose(chain.transmat, counts / counts.sum(axis=1, keepdims=True))
