"""Talkers in turn: one sticky chain whose states are voices, each a Gaussian over cepstra."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

import fhmmsep_ext as ext
from fhmmsep.audio.features import band_power
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.speech import BANDS, Speech
from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Indices

PRIOR_FRAMES = 5  # of everyone's covariance in each voice's, which keeps a phrase's regular
# Two sets of frames are two voices if a Gaussian each gains more than this many nats, for its
# parameters, and this many a frame of two equal sets, as one voice also varies between sentences.
VOICE_NATS, FRAME_NATS = 350.0, 0.5
TEMPER = 0.3  # of a frame's log-likelihood, as neighbouring frames say much the same
CHANGE = 1e-6  # chance of a new talker in a frame: an odd phone or two must not pay for one
PASSES = 3  # of decoding the turns and learning the voices again
TAIL_FRAMES = 21  # a talker is on this wide around each loud frame: weak phones, echo, breath


@dataclass(frozen=True)
class Turns:
    bands: int  # that the cepstra are taken of
    means: Array  # (talkers, cepstra)
    whiteners: Array  # (talkers, cepstra, cepstra): inverse Cholesky factors of the covariances

    @staticmethod
    def learnt(spectrogram: Single, fewest: int, most: int) -> "Turns":
        bands = min(band_power(spectrogram[:1]).shape[1], BANDS)
        speech = Speech.of(spectrogram, bands)
        rows = np.column_stack([np.ones(len(spectrogram)), speech.cepstra])
        overall = np.cov(speech.cepstra[speech.loud].T)

        def of(sets: list[Indices]) -> Turns:
            sums = np.array([rows[own].T @ rows[own] for own in sets])
            sums = _merged(sums, overall, fewest, most)
            factors = np.linalg.cholesky(_covariances(sums, overall))
            return Turns(bands, sums[:, 0, 1:] / sums[:, 0, :1], np.linalg.inv(factors))

        # Phrases that straddle two turns may pass for a voice, until decoding takes them apart.
        turns, loud = of(speech.phrases), np.flatnonzero(speech.loud)
        for _ in range(PASSES):
            path = turns.path(speech)[loud]
            if len(heard := np.unique(path)) >= fewest:
                turns = of([loud[path == talker] for talker in heard])
        return turns

    def on(self, spectrogram: Single) -> np.ndarray:
        """(frames, talkers), of whom at most one speaks."""
        if len(self.means) > 1 and band_power(spectrogram[:1]).shape[1] < self.bands:
            raise InputError(
                "the model knows its voices by frequencies that this sample rate lacks: "
                "fit this recording itself, or with the others and --joint"
            )
        speech = Speech.of(spectrogram, self.bands)
        speaks = np.eye(len(self.means), dtype=bool)[self.path(speech)]
        return speaks & maximum_filter1d(speech.loud, TAIL_FRAMES)[:, None]

    def path(self, speech: Speech) -> Indices:
        """Whose turn each frame is in. A turn ends in the middle of the pause after it."""
        count, loud = len(self.means), np.flatnonzero(speech.loud)
        if count == 1 or not len(loud):
            return np.zeros(len(speech.loud), np.intp)
        densities = [
            np.log(whitener.diagonal()).sum()
            - np.square((speech.cepstra - mean) @ whitener.T).sum(axis=1) / 2
            for mean, whitener in zip(self.means, self.whiteners, strict=True)
        ]
        log_h = TEMPER * np.column_stack(densities) * speech.loud[:, None]
        moves = np.where(np.eye(count), 1.0, CHANGE)
        path = ext.joint_viterbi(log_h, [np.full(count, 1 / count)], [moves], None)[loud]
        return path[np.searchsorted((loud[:-1] + loud[1:]) / 2, np.arange(len(log_h)))]


def _merged(sums: Array, overall: Array, fewest: int, most: int) -> Array:
    """Join the two sets of frames that lose least by it, until all that are left are voices."""

    def cost(own: Array) -> Array:
        return own[..., 0, 0] / 2 * np.linalg.slogdet(_covariances(own, overall))[1]

    costs = cost(sums)
    losses = np.array([cost(sums + own) for own in sums]) - costs - costs[:, None]
    while len(sums) > max(fewest, 1):
        first, second = np.triu_indices(len(sums), 1)
        frames = 4 / (1 / sums[first, 0, 0] + 1 / sums[second, 0, 0])
        loss = losses[first, second]
        is_one = loss < VOICE_NATS + FRAME_NATS * frames
        if not is_one.any() and len(sums) <= most:
            break
        best = np.lexsort([loss, ~is_one])[0]
        kept, left = first[best], np.arange(len(sums)) != second[best]
        sums[kept] += sums[second[best]]
        costs[kept] = cost(sums[kept])
        losses[kept] = losses[:, kept] = cost(sums + sums[kept]) - costs - costs[kept]
        sums, costs, losses = sums[left], costs[left], losses[np.ix_(left, left)]
    return sums


def _covariances(sums: Array, overall: Array) -> Array:
    """``sums`` are those of the products of 1 and the cepstra."""
    frames = sums[..., :1, :1]
    scatter = sums[..., 1:, 1:] - sums[..., 1:, :1] * sums[..., :1, 1:] / frames
    return (scatter + PRIOR_FRAMES * overall) / (frames + PRIOR_FRAMES)
