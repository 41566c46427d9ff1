"""Spectra for each stem, which may sound only while its chain is on."""

from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.spectrum import Single
from fhmmsep.parameters import Indices

ATOMS = 8  # of a stem
LEARNING_ITERATIONS = 40
FITTING_ITERATIONS = 20
TINY = 1e-9


@dataclass(frozen=True)
class Dictionary:
    atoms: Single  # (atoms, bands)
    owners: Indices  # the stem of each atom, the background last

    @staticmethod
    def learnt(spectrogram: Single, gates: Single, rng: np.random.Generator) -> "Dictionary":
        owners = np.repeat(np.arange(gates.shape[1]), ATOMS)[: 1 - ATOMS]
        target = spectrogram + TINY
        gains = gates[:, owners] * rng.uniform(0.5, 1.5, (len(gates), len(owners))).astype("f")
        atoms = gains.T @ target / (gains.sum(axis=0)[:, None] + TINY) + TINY
        for _ in range(LEARNING_ITERATIONS):
            atoms /= atoms.sum(axis=1, keepdims=True)
            gains *= (target / (gains @ atoms)) @ atoms.T
            atoms *= gains.T @ (target / (gains @ atoms)) / (gains.sum(axis=0)[:, None] + TINY)
            atoms += TINY
        return Dictionary(atoms / atoms.sum(axis=1, keepdims=True), owners)

    def gains(self, spectrogram: Single, gates: Single) -> Single:
        atoms = self.atoms[:, : spectrogram.shape[1]]
        target, gains = spectrogram[:, : atoms.shape[1]] + TINY, gates[:, self.owners]
        for _ in range(FITTING_ITERATIONS):
            gains *= (target / (gains @ atoms)) @ atoms.T / atoms.sum(axis=1)
        return gains

    def masks(self, gains: Single, n_bands: int) -> Single:
        """(stems, frames, bands). Bands above the dictionary's follow its top band."""
        atoms = self.atoms[:, np.minimum(np.arange(n_bands), self.atoms.shape[1] - 1)]
        stems = [self.owners == stem for stem in range(self.owners.max() + 1)]
        parts = np.array([gains[:, own] @ atoms[own] for own in stems])
        parts = (parts / parts.sum(axis=0)) ** 2
        return parts / parts.sum(axis=0)
