import doctest
import math

import numpy as np
import pytest
from enumeration import (
    counts_by_chain,
    enumerate_posterior,
    flattened,
    random_chains,
    recurse_in_logs,
)
from numpy.testing import assert_allclose, assert_array_equal

from fhmmsep_ext import forward_backward, joint_forward, joint_forward_backward

pytestmark = pytest.mark.usefixtures("vector_path")

SHAPES = [(1,), (2,), (3,), (4,), (7,), (2, 2), (3, 1, 2), (2, 5), (4, 3), (2, 2, 2, 2)]


def assert_same(result, expected, sizes, rtol, atol=0.0):
    assert_allclose(result[0], expected[0], rtol=rtol, atol=atol)
    for ours, theirs in zip(result[1], counts_by_chain(expected[1], sizes), strict=True):
        assert_allclose(ours, theirs, rtol=rtol, atol=atol)
    assert_allclose(result[2], expected[2], rtol=1e-12, atol=1e-13)


def check_against_recursion(log_h, startprobs, transmats, lengths=None, rtol=1e-9):
    result = joint_forward_backward(log_h, startprobs, transmats, lengths)
    flat = flattened(startprobs, transmats)
    expected = recurse_in_logs(log_h, *flat, [len(log_h)] if lengths is None else lengths)
    assert_same(result, expected, [len(start) for start in startprobs], rtol, atol=1e-45)


@pytest.mark.parametrize("sizes", [(), *SHAPES])
@pytest.mark.parametrize("frames", [1, 2, 4])
def test_equals_the_sum_over_all_paths(sizes, frames):
    rng = np.random.default_rng(frames)
    chains, log_h = random_chains(rng, sizes), rng.normal(size=(frames, math.prod(sizes)))
    expected = enumerate_posterior(log_h, *flattened(*chains))
    assert_same(joint_forward_backward(log_h, *chains), expected, sizes, rtol=1e-12)


@pytest.mark.parametrize(("frames", "states"), [(9, 3), (17, 2)])
def test_equals_the_sum_over_paths_that_cross_lanes(frames, states):
    rng = np.random.default_rng(0)
    job = rng.normal(size=(frames, states)), rng.random(states), rng.random((states, states))
    for ours, theirs in zip(forward_backward(*job), enumerate_posterior(*job), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)


@pytest.mark.parametrize("sizes", SHAPES)
@pytest.mark.parametrize(("spread", "moving"), [(2, 0.5), (0.1, 0.1), (0.01, 1e-4), (3000, 0.01)])
def test_chains_that_forget_quickly_slowly_or_never(sizes, spread, moving):
    rng = np.random.default_rng(1)
    startprobs, transmats = random_chains(rng, sizes)
    transmats = [(1 - moving) * np.eye(len(a)) + moving * a for a in transmats]
    log_h = rng.normal(0, spread, (rng.integers(200, 600), math.prod(sizes)))
    check_against_recursion(log_h, startprobs, transmats)


@pytest.mark.parametrize("sizes", [(5,), (6,), (8,), (9,), (10,), (11,), (16,), (3, 3), (13, 2)])
def test_every_size_that_has_code_of_its_own(sizes):
    rng = np.random.default_rng(3)
    log_h = rng.normal(0, 2, (301, math.prod(sizes)))
    check_against_recursion(log_h, *random_chains(rng, sizes), [150, 1, 150], rtol=1e-11)


@pytest.mark.parametrize("sizes", [(2,), (3,), (3, 4)])
@pytest.mark.parametrize("lightest", [1e-30, 2e-25, 1e-12, 1e9])
@pytest.mark.parametrize("spread", [60, 700])
def test_the_unlikeliest_step_at_every_frame(sizes, lightest, spread):
    # Beliefs shrink or grow as fast as they can between two scalings.
    rng, states = np.random.default_rng(4), math.prod(sizes)
    transmats = [np.where(np.eye(k), 1, lightest ** (1 / len(sizes))) for k in sizes]
    log_h = rng.normal(0, 20, (200, states))
    log_h[range(200), np.arange(200) % 2 * (states - 1)] += spread
    check_against_recursion(log_h, [np.ones(k) for k in sizes], transmats)


@pytest.mark.parametrize("states", range(2, 11))
@pytest.mark.parametrize("spread", [0.1, 300])
def test_weights_as_uneven_as_a_scaled_pass_allows(states, spread):
    # A single chain's weights are divided by their first row and column.
    rng = np.random.default_rng(states)
    transmat = rng.choice([2e-25, 1e-9, 1, 1e9], (states, states))
    log_h = rng.normal(0, spread, (150, states))
    check_against_recursion(log_h, [rng.random(states)], [transmat], [64, 1, 7, 78])


@pytest.mark.parametrize("states", [2, 5, 12])
@pytest.mark.parametrize("offset", [0, -1e12])
def test_potentials_keep_their_last_digits(states, offset):
    # With equal weights the frames are independent, so the posterior is a softmax.
    log_h = np.random.default_rng(0).uniform(-3, 3, (2000, states)) + offset
    log_h[::5, 0] -= 1e15
    h = np.exp(log_h - log_h.max(axis=1, keepdims=True))
    posterior, _, _ = forward_backward(log_h, np.ones(states), np.ones((states, states)))
    assert_allclose(posterior, h / h.sum(axis=1, keepdims=True), rtol=5e-15)


def test_a_chain_that_forgets_the_past_but_not_the_future():
    # Looking ahead, state 0 soon drains away; looking back, evidence at the end still moves it.
    log_h = np.zeros((1024, 2))
    log_h[127::128, 0] = 635
    transmat = np.array([[np.exp(-1.0), 1], [1e-30, 1]])
    check_against_recursion(log_h * 0.1, [np.ones(2)], [transmat])


@pytest.mark.parametrize("seed", range(60))
def test_zeros_gaps_and_sequences_at_random(seed):
    rng = np.random.default_rng(seed)
    sizes = SHAPES[seed % len(SHAPES)]
    startprobs, transmats = random_chains(rng, sizes)
    for weights in (*startprobs, *transmats):
        weights.flat[1:] *= rng.choice([0, 1e-70, 1e-20, 1, 1, 3], weights.size - 1)
    lengths = rng.integers(1, rng.choice([3, 20, 100]), rng.integers(1, 8))
    log_h = rng.normal(0, rng.choice([1, 30, 2000]), (lengths.sum(), math.prod(sizes)))
    log_h[:, 1:][rng.random(log_h[:, 1:].shape) < 0.1] = -np.inf
    check_against_recursion(log_h, startprobs, transmats, lengths, rtol=1e-8)


def test_a_path_that_is_far_behind_at_both_ends_still_wins():
    log_h = np.zeros((102, 2))
    log_h[:, 1] = [-1000, *[50] * 100, -1000]
    posterior, counts, log_z = forward_backward(log_h, [0.5, 0.5], np.eye(2))
    assert_array_equal(posterior, [[0, 1]] * 102)
    assert_allclose(counts, [[0, 0], [0, 101]])
    assert_allclose(log_z, 3000 + np.log(0.5))


def test_what_cannot_happen_is_exactly_zero():
    log_h = np.random.default_rng(0).normal(size=(300, 3))
    transmat = [[0.9, 0.1, 0], [0.5, 0.5, 0], [0.3, 0.3, 0.4]]
    posterior, counts, _ = forward_backward(log_h, [1, 0, 0], transmat)
    assert not posterior[:, 2].any() and not counts[2].any() and not counts[:, 2].any()


@pytest.mark.parametrize("factor", [1e-200, 1e-60, 1e9, 1e200])
def test_the_scale_of_the_weights_moves_only_the_normaliser(factor):
    rng = np.random.default_rng(0)
    log_h, start, transmat = rng.normal(size=(90, 3)), rng.random(3), rng.random((3, 3))
    posterior, counts, log_z = forward_backward(log_h, start, transmat)
    scaled = forward_backward(log_h, start * factor, transmat * factor)
    assert_same(
        (scaled[0], [scaled[1]], scaled[2]),
        (posterior, counts, log_z + 90 * np.log(factor)),
        (3,),
        1e-10,
    )


def test_an_impossible_sequence_leaves_the_others_alone():
    log_h = np.array([[0, -np.inf], [-np.inf, 0], [0, 0], [0, -np.inf]])
    posterior, counts, log_z = forward_backward(log_h, [0.5, 0.5], np.eye(2), [2, 2])
    assert log_z == -np.inf
    assert_allclose(posterior, [[0, 0], [0, 0], [1, 0], [1, 0]])
    assert_allclose(counts, [[1, 0], [0, 0]])


def test_ten_million_frames():
    # With equal rows the frames are independent, so the answer is known.
    pattern, prior = np.random.default_rng(0).normal(size=(1000, 2)), np.array([0.3, 0.7])
    weights = np.exp(pattern) * prior
    expected = weights / weights.sum(axis=1, keepdims=True)
    posterior, counts, log_z = forward_backward(np.tile(pattern, (10_000, 1)), prior, [prior] * 2)
    assert_allclose(posterior.reshape(-1, 1000, 2)[::101], [expected] * 100, rtol=1e-12)
    assert_allclose(counts.sum(), 10**7 - 1, rtol=1e-11)
    assert_allclose(log_z, 10_000 * np.log(weights.sum(axis=1)).sum(), rtol=1e-11)


def test_no_frames():
    posterior, counts, log_z = forward_backward(np.empty((0, 2)), [0.5, 0.5], np.eye(2))
    assert posterior.shape == (0, 2) and not counts.any() and log_z == 0


def test_takes_any_array_and_changes_none():
    log_h = np.arange(40, dtype=np.float32).reshape(2, 20).T[::2] % 3
    log_h.flags.writeable = False
    expected = enumerate_posterior(
        log_h.astype(float), np.array([1, 2]), np.array([[1, 2], [3, 4]])
    )
    assert_allclose(forward_backward(log_h, (1, 2), [[1, 2], [3, 4]])[0], expected[0])


def test_leaves_denormal_numbers_working():
    forward_backward(np.zeros((9, 2)), [0.5, 0.5], np.eye(2))
    assert (np.array([1e-300]) * 1e-20).view(np.int64)[0] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_h": np.zeros((4, 3))}, r"log_h is \(4, 3\): need \(any, 2\)"),
        ({"log_h": np.zeros(2)}, "log_h is"),
        ({"startprob": [1.0]}, r"startprob is \(1,\): need \(2,\)"),
        ({"startprob": [np.nan, 1]}, "startprob holds nan"),
        ({"transmat": np.ones((2, 3))}, "transmat is"),
        ({"transmat": np.ones((0, 0))}, "transmat is"),
        ({"transmat": [[1.5, -0.5], [0, 1]]}, "transmat holds -0.5"),
        ({"transmat": [[np.inf, 0], [0, 1]]}, "transmat holds inf"),
        ({"lengths": [1, 2]}, "sum to the 4 frames"),
        ({"lengths": [5, -1]}, "positive"),
        ({"lengths": [4, 0]}, "positive"),
        ({"lengths": [2**62] * 4 + [4]}, "sum to"),
        ({"lengths": [2.0, 2.0]}, "integers"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    good = {"log_h": np.zeros((4, 2)), "startprob": [0.5, 0.5], "transmat": np.eye(2)}
    with pytest.raises(ValueError, match=message):
        forward_backward(**good | change)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("states", [1, 2, 3, 9])
def test_an_undefined_potential_is_found_wherever_it_is(value, states):
    start, transmat = np.ones(states), np.ones((states, states))
    for t, s in np.ndindex(70, states):
        log_h = np.zeros((70, states))
        log_h[t, s] = value
        with pytest.raises(ValueError, match=rf"log_h\[{t}, {s}\]"):
            forward_backward(log_h, start, transmat, [3] * 20 + [10])
        with pytest.raises(ValueError, match="log_h"):
            joint_forward(log_h, start, [transmat])


@pytest.mark.parametrize("sizes", [*SHAPES, (11, 2)])
@pytest.mark.parametrize(("spread", "zeros"), [(2, False), (3000, False), (2, True), (40, True)])
def test_the_likelihood_in_chunks(sizes, spread, zeros):
    rng = np.random.default_rng(2)
    startprobs, transmats = random_chains(rng, sizes)
    transmats = [np.triu(a) if zeros else a for a in transmats]
    log_h = rng.normal(-5000, spread, (12, math.prod(sizes)))
    start, transmat = flattened(startprobs, transmats)
    belief, log_z = start, 0.0
    for chunk in np.split(log_h, [5, 5, 6]):
        belief, part = joint_forward(chunk, belief, transmats)
        log_z += part
    posterior, _, expected = recurse_in_logs(log_h, start, transmat, [12])
    assert_allclose(log_z, expected, rtol=1e-12)
    assert_allclose(belief, posterior[-1] @ transmat, rtol=1e-9, atol=1e-200)


def test_the_likelihood_keeps_a_path_that_falls_far_behind():
    log_h = np.array([[0, -2000], [0, 5000.0]])
    assert_allclose(joint_forward(log_h, np.ones(2), [np.eye(2)])[1], 3000)


def test_the_docstring_example():
    names = {"np": np, "forward_backward": forward_backward}
    example = doctest.DocTestParser().get_doctest(forward_backward.__doc__, names, "", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 3)
