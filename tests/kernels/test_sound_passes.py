"""The single-precision passes over a sound's cells, against NumPy in double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fhmmsep_ext._bands import Bands, overlap_add
from fhmmsep_ext._masking import masked, sharpen, wiener

PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
TRUST, TINY = 0.15, 1e-12


def spectra_of(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def masks_of(rng, stems, *shape):
    return np.ascontiguousarray(np.moveaxis(rng.dirichlet(np.ones(stems), shape), -1, 0), "f")


@pytest.mark.parametrize("bands", [1, 43, 300])
def test_sharpened_masks_are_shares_of_powers(vector_path, bands):
    magnitudes = np.exp(np.random.default_rng(0).normal(0, 4, (4, 3, bands))).astype(np.float32)
    magnitudes[0, 0] = 0
    powers = magnitudes.astype(float) ** 1.75
    sharpen(magnitudes, 1.75)
    assert_allclose(magnitudes, powers / powers.sum(axis=0), rtol=2e-5)


@pytest.mark.parametrize("iterations", [0, 3])
@pytest.mark.parametrize(("bins", "gain"), [(1, 1), (131, 1e-25), (300, 1e25)])
def test_the_wiener_filter_equals_linear_algebra(vector_path, iterations, bins, gain):
    rng = np.random.default_rng(1)
    spectra, masks = spectra_of(rng, 2, 4, bins), masks_of(rng, 3, 4, bins)
    reals = np.concatenate([np.ones((3, 1, bins)), rng.uniform(-0.5, 0.5, (3, 3, bins))], axis=1)
    matrices, cells = np.einsum("skf,kij->sfij", reals, PAULI), spectra.transpose(1, 2, 0)
    unit, variances = cells * 2**0.5 / np.linalg.norm(cells, axis=2, keepdims=True), masks
    for _ in range(iterations):
        inverse = np.linalg.inv(np.einsum("stf,sfij->tfij", variances, matrices))
        solved = np.einsum("tfij,tfj->tfi", inverse, unit)
        seen = np.einsum("tfi,sfij,tfj->stf", solved.conj(), matrices, solved).real
        ratio = seen / np.einsum("sfij,tfji->stf", matrices, inverse).real
        variances = (variances * np.sqrt(ratio)) ** (1 - TRUST) * masks**TRUST
    each = np.einsum("stf,sfij->stfij", variances, matrices)
    expected = (each @ np.linalg.solve(each.sum(axis=0), cells[..., None]))[..., 0]

    ends, settings = np.empty_like(masks), (2, iterations, TRUST, TINY)
    found = wiener(spectra * np.float32(gain), masks, np.float32(reals), *settings, ends)

    assert_allclose(ends, variances, rtol=1e-4)
    assert_allclose(found / np.float32(gain), expected[:2].transpose(0, 3, 1, 2), atol=1e-4)


def test_masking_is_a_product():
    rng = np.random.default_rng(2)
    spectra, masks = spectra_of(rng, 2, 3, 7), masks_of(rng, 4, 3, 7)
    assert_allclose(masked(spectra, masks), masks[:, None] * spectra, rtol=1e-6)


@pytest.mark.parametrize("edges", [[0, 0.9, 1.8, 2.1, 6.5, 9], [0, 3, 5.5], [0, 8.5, 9.5, 11]])
def test_bands_pool_and_spread_by_their_overlap(edges):
    rng = np.random.default_rng(3)
    overlap = np.diff(np.clip(np.array(edges)[:, None] - np.arange(9), 0, 1), axis=0)
    spectra, masks = spectra_of(rng, 2, 5, 9) * np.float32(1e30), masks_of(rng, 3, 5, len(overlap))
    power = (np.abs(spectra.astype(complex)) ** 2).mean(axis=0)
    assert_allclose(Bands(overlap).pooled(spectra), np.sqrt(power @ overlap.T), rtol=1e-6)
    expected = masks @ overlap + masks[..., -1:] * (1 - overlap.sum(axis=0))
    assert_allclose(Bands(overlap).spread(masks), expected, rtol=1e-6)


@pytest.mark.parametrize("length", [1, 10, 12])
def test_frames_are_added_where_they_overlap(length):
    rng = np.random.default_rng(4)
    pieces, window, whole = (rng.random(n, np.float32) for n in [(2, 3, 4, 8), 8, (3, length)])
    sums = np.zeros((2, 3, 20))
    for frame in range(4):
        sums[..., 4 * frame : 4 * frame + 8] += pieces[:, :, frame] * window
    stems = sums[..., 4 : 4 + length]
    found = overlap_add(pieces, window, whole).swapaxes(1, 2)
    assert_allclose(found, [*stems, whole - stems.sum(axis=0)], atol=1e-6)


def ones(*shape, dtype=np.float32):
    return np.ones(shape, dtype)


@pytest.mark.parametrize(
    "call",
    [
        lambda: masked(ones(1, 2, 3, dtype="F"), ones(2, 2, 4)),
        lambda: wiener(ones(1, 2, 3, dtype="F"), ones(2, 2, 3), ones(2, 4, 3), 1, 1, 0, 0),
        lambda: wiener(ones(2, 2, 3, dtype="F"), ones(2, 2, 3), ones(2, 4, 3), 3, 1, 0, 0),
        lambda: wiener(ones(2, 2, 3, dtype="F"), ones(2, 2, 3), ones(1, 4, 3), 1, 1, 0, 0),
        lambda: Bands(np.eye(3)).pooled(ones(1, 2, 4, dtype="F")),
        lambda: Bands(np.eye(3)).spread(ones(1, 2, 4)),
        lambda: overlap_add(ones(1, 1, 2, 4), ones(4), ones(1, 3)),
        lambda: overlap_add(ones(1, 1, 2, 4), ones(6), ones(1, 2)),
    ],
)
def test_shapes_that_do_not_agree_are_refused(call):
    with pytest.raises(ValueError, match="need"):
        call()
