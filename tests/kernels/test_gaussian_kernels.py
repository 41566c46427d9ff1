import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import fhmmsep_ext as ext

pytestmark = pytest.mark.usefixtures("vector_path")

# Frames, features and states on both sides of every vector, group and tile boundary.
SHAPES = [(0, 2, 2), (1, 1, 1), (7, 3, 2), (64, 8, 8), (75, 4, 17), (131, 9, 3), (700, 50, 12)]
SHAPES += [(150, 1, 1), (129, 2, 3), (140, 5, 5), (20, 900, 10)]


def potentials(residual, weights, precision, bias):
    return bias - np.nansum(precision * (residual[:, None] - weights) ** 2, axis=2) / 2


@pytest.mark.parametrize(("frames", "features", "states"), SHAPES)
@pytest.mark.parametrize("missing", [0, 0.02, 1])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_potentials(frames, features, states, missing, offset):
    rng = np.random.default_rng(0)
    residual = rng.normal(offset, size=(frames, features))
    residual[rng.random(residual.shape) < missing] = np.nan
    weights, bias = rng.normal(offset, size=(states, features)), rng.normal(size=states)
    bias[1:2] = -np.inf
    job = residual, weights, rng.random(features), bias
    assert_allclose(ext.gaussian_potentials(*job), potentials(*job), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("frames", "features", "states"), SHAPES)
def test_contribution(frames, features, states):
    rng = np.random.default_rng(0)
    residual = rng.normal(size=(frames, features))
    residual[::5, 0] = np.nan
    marginal, weights = rng.random((frames, states)), rng.normal(size=(features, states)).T
    expected = residual - marginal @ weights
    ext.add_contribution(residual, marginal, weights, -1)
    assert_allclose(residual, expected, atol=1e-13)


@pytest.mark.parametrize(("frames", "features", "states"), SHAPES)
@pytest.mark.parametrize("others", [(), (2, 3), (9, 1, 4)])
def test_statistics(frames, features, states, others):
    rng = np.random.default_rng(0)
    values = rng.random((frames, features))
    marginals = [rng.random((frames, size)) for size in (states, *others)]
    q = np.hstack(marginals)
    own = block_diag(*(np.ones((size, size)) for size in (states, *others)))
    products = np.where(own, np.diag(q.sum(axis=0)), np.einsum("tj,tk->jk", q, q))
    expected = q.sum(axis=0), np.einsum("tk,td->kd", q, values), products
    results = *ext.gaussian_statistics(values, marginals), *ext.weighted_sums(values, q)
    for ours, theirs in zip(results, expected + expected[:2], strict=True):
        assert_allclose(ours, theirs, rtol=1e-12, strict=True)


@pytest.mark.parametrize("sizes", [(), (1,), (5,), (2, 3), (3, 1, 9), (4, 5, 4), (2,) * 10])
@pytest.mark.parametrize("frames", [0, 1, 139])
def test_joint_marginals(sizes, frames):
    joint = np.random.default_rng(0).random((frames, math.prod(sizes)))
    marginals = ext.joint_marginals(joint, sizes)
    assert len(marginals) == len(sizes)
    for m, marginal in enumerate(marginals):
        others = tuple(1 + n for n in range(len(sizes)) if n != m)
        assert_allclose(marginal, joint.reshape(frames, *sizes).sum(axis=others), rtol=1e-13)
        assert marginal.flags.c_contiguous


@pytest.mark.parametrize(
    ("kernel", "shapes"),
    [
        (ext.gaussian_potentials, [(5, 3), (2, 3), (3,), (2,)]),
        (lambda *arrays: ext.add_contribution(*arrays, 1), [(5, 3), (5, 2), (2, 3)]),
    ],
)
def test_any_argument_of_another_shape_is_refused(kernel, shapes):
    for position, shape in enumerate(shapes):
        arrays = [np.ones(size) for size in shapes]
        for wrong in (*shape[:-1], 7), (*shape, 1):
            arrays[position] = np.ones(wrong)
            with pytest.raises(ValueError, match=r"need|dimensions"):
                kernel(*arrays)


def test_other_frame_and_state_counts_are_refused():
    with pytest.raises(ValueError, match=r"posterior is \(4, 2\): need \(5, any\)"):
        ext.weighted_sums(np.ones((5, 3)), np.ones((4, 2)))
    with pytest.raises(ValueError, match="a marginal is"):
        ext.gaussian_statistics(np.ones((5, 3)), [np.ones((5, 2)), np.ones((4, 2))])
    with pytest.raises(ValueError, match="joint is"):
        ext.joint_marginals(np.ones((5, 4)), (2, 3))
