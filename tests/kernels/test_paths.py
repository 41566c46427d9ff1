import math

import numpy as np
import pytest
from enumeration import flattened, path_weights, random_chains
from numpy.testing import assert_allclose, assert_array_equal

from fhmmsep_ext import joint_viterbi, sample_path


@pytest.mark.parametrize("sizes", [(), (1,), (2,), (5,), (2, 3), (3, 2, 2)])
@pytest.mark.parametrize("spread", [0.5, 3000])
def test_viterbi_finds_the_heaviest_of_all_paths(sizes, spread):
    rng = np.random.default_rng(0)
    lengths = [4, 1, 3]
    for trial in range(6):
        startprobs, transmats = random_chains(rng, sizes)
        transmats = [np.triu(a) if trial % 2 else a for a in transmats]
        log_h = rng.normal(0, spread, (sum(lengths), math.prod(sizes)))
        expected = []
        for part in np.split(log_h, np.cumsum(lengths)[:-1]):
            paths, weights = path_weights(part, *flattened(startprobs, transmats))
            expected.extend(paths[weights.argmax()])
        assert_array_equal(joint_viterbi(log_h, startprobs, transmats, lengths), expected)


def test_viterbi_refuses_undefined_potentials():
    with pytest.raises(ValueError, match=r"log_h\[0, 1\] is nan"):
        joint_viterbi([[0, np.nan]], [[1, 0]], [np.eye(2)])


def test_a_sampled_path_has_the_chains_statistics():
    transmat = np.array([[0.8, 0.2, 0], [0, 0.5, 0.5], [0.3, 0, 0.7]])
    path = sample_path([0, 0, 1], transmat, np.random.default_rng(0).random(100_000))
    counts = np.bincount(3 * path[:-1] + path[1:], minlength=9).reshape(3, 3)
    assert path[0] == 2
    assert_allclose(counts / counts.sum(axis=1, keepdims=True), transmat, rtol=0.04)


def test_extreme_draws_never_pick_an_impossible_state():
    weights = np.array([0, 0.1, 0.2, 0])
    assert sample_path(weights, [weights] * 4, np.array([0, np.nextafter(1, 0)])).tolist() == [1, 2]
