"""Where each stem comes from: a full-rank spatial covariance for each stem and frequency.

The model is that of Duong, Vincent and Gribonval (2010), and the masks are its prior on each
cell's variance. A Hermitian 2 x 2 matrix is held as four reals, [[a + b, c - id], [c + id, a - b]],
so that its inverse and traces are plain arithmetic. Cells are (bins, ..., frames).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fhmmsep.audio.spectrum import Single, Spectra
from fhmmsep_ext._masking import masked, wiener

LEARNING_ITERATIONS, FITTING_ITERATIONS = 6, 3
TRUST = 0.15  # the power of the masks' variance in a cell's; the channels' own has the rest
DIFFUSE = 1e-3  # of a stem's power, comes from everywhere: no matrix is singular
LEAST_WIDTH = 1e-4  # of the power, lies off the main direction where channels are not all alike
CHUNK_CELLS = 2**15  # that are learnt from at once, so that they stay in the cache
TINY = 1e-12  # of a cell's power
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
ADJUGATE = np.array([1, -1, -1, -1], np.float32)[:, None]


@dataclass(frozen=True)
class Plane:
    """The two directions at each frequency that hold most of the sound: for stereo, all of it."""

    axes: Spectra  # (bins, channels, 2), orthonormal

    @staticmethod
    def of(spectra: Spectra) -> "Plane | None":
        """None if the channels are one sound at several gains. ``spectra`` is as a Transform's."""
        chunks = np.array_split(spectra, spectra[0].size // CHUNK_CELLS + 1, axis=2)
        cells = (chunk.transpose(2, 0, 1).astype(complex) for chunk in chunks)
        power, axes = np.linalg.eigh(np.vstack([c @ c.conj().swapaxes(1, 2) for c in cells]))
        if len(spectra) < 2 or power[:, -2].sum() <= LEAST_WIDTH * power.sum():
            return None
        if len(spectra) == 2:  # any two axes span it, and its own spare a rotation
            axes = np.broadcast_to(np.eye(2), axes.shape)
        return Plane(axes[..., -2:].astype(np.complex64))

    def cells(self, spectra: Spectra) -> Spectra:
        """(bins, 2, frames)."""
        return self.axes.conj().swapaxes(1, 2) @ spectra.transpose(2, 0, 1)


@dataclass(frozen=True)
class Places:
    plane: Plane
    covariances: Single  # (bins, stems, 4), each with a = 1

    @staticmethod
    def learnt(plane: Plane, spectra: Spectra, masks: Single) -> "Places":
        """``masks`` is (stems, frames, bins). Each frequency is learnt by itself."""
        step, covariances = CHUNK_CELLS // masks.shape[1] + 1, []
        for bins in (slice(first, first + step) for first in range(0, len(plane.axes), step)):
            cells = Plane(plane.axes[bins]).cells(spectra[..., bins])
            covariances.append(_covariances(cells, masks[..., bins]))
        return Places(plane, np.vstack(covariances))

    def images(self, spectra: Spectra, masks: Single) -> Spectra:
        """Each stem but the last as all channels hear it, by the multichannel Wiener filter."""
        settings = self._by_stem, len(masks) - 1, FITTING_ITERATIONS, TRUST, TINY
        if len(spectra) == 2:
            return wiener(spectra, masks, *settings)
        heard, axes, variances = self.plane.cells(spectra), self.plane.axes, np.empty_like(masks)
        inside = wiener(heard.transpose(1, 2, 0).copy(), masks, *settings, variances)
        beyond = np.ascontiguousarray(spectra - (axes @ heard).transpose(1, 2, 0))
        images = masked(beyond, variances[:-1] / variances.sum(axis=0))
        return images + np.einsum("fca,satf->sctf", axes, inside, order="C")

    @cached_property
    def _by_stem(self) -> Single:
        return np.ascontiguousarray(self.covariances.transpose(1, 2, 0))


def unit(cells: Spectra) -> Spectra:
    """Only a cell's direction counts, so that no gain takes a square out of range."""
    size = np.hypot(np.abs(cells[:, :1]), np.abs(cells[:, 1:]))
    return cells * (np.float32(2**0.5) / np.maximum(size, np.float32(1e-37)))


def outer(cells: Spectra) -> Single:
    """x x^H of each cell, (bins, 4, frames)."""
    power, cross = cells.real**2 + cells.imag**2, cells[:, 0].conj() * cells[:, 1]
    total, balance = power[:, 0] + power[:, 1], power[:, 0] - power[:, 1]
    return np.stack([total / 2, balance / 2, cross.real, cross.imag], axis=1)


def _covariances(cells: Spectra, masks: Single) -> Single:
    cells, prior = unit(cells), np.ascontiguousarray(masks.transpose(2, 0, 1)) + np.float32(TINY)
    covariances, variances = _legal(np.square(prior) @ outer(cells).swapaxes(1, 2)), prior
    for _ in range(LEARNING_ITERATIONS):
        seen, expected = _moments(cells, covariances, variances)
        weights = variances * prior  # a stem is learnt where it is expected
        pull = weights @ (seen - expected).swapaxes(1, 2) / prior.sum(axis=2, keepdims=True)
        variances = _updated(variances, prior, covariances, seen, expected)
        own = _matrices(covariances)
        covariances = _legal(_reals(own + own @ _matrices(pull) @ own))
    return covariances


def _moments(cells: Spectra, covariances: Single, variances: Single) -> tuple[Single, Single]:
    """The two terms of the likelihood's gradient in S, the mixture's covariance."""
    inverse = _inverse(covariances, variances)
    return outer(_times(inverse, cells)), inverse


def _updated(
    variances: Single, prior: Single, covariances: Single, seen: Single, expected: Single
) -> Single:
    ratio = np.maximum(covariances @ seen, 0) / (covariances @ expected)
    return (variances * np.sqrt(ratio)) ** (1 - TRUST) * prior**TRUST + np.float32(TINY)


def _inverse(covariances: Single, variances: Single) -> Single:
    mixed = covariances.swapaxes(1, 2) @ variances
    adjugate = mixed * ADJUGATE
    return adjugate / np.einsum("fkt,fkt->ft", mixed, adjugate)[:, None]


def _times(matrices: Single, cells: Spectra) -> Spectra:
    a, b, c, d = matrices.swapaxes(0, 1)
    below, (first, second) = c + np.complex64(1j) * d, cells.swapaxes(0, 1)
    return np.stack([(a + b) * first + below.conj() * second, below * first + (a - b) * second], 1)


def _legal(covariances: Single) -> Single:
    """Of unit power, and safely positive definite."""
    length = np.linalg.norm(covariances[..., 1:].astype(float), axis=-1, keepdims=True)
    direction = covariances[..., 1:] / (np.maximum(covariances[..., :1], length) + 1e-300)
    return np.concatenate([np.ones_like(length), (1 - DIFFUSE) * direction], -1, dtype=np.float32)


def _matrices(reals: Single) -> Spectra:
    return np.tensordot(reals, PAULI, 1).astype(np.complex64)


def _reals(matrices: Spectra) -> Single:
    return (np.einsum("...ij,kji->...k", matrices, PAULI).real / 2).astype(np.float32)
