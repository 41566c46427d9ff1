"""When taught sounds are there: a sticky two-state chain for each, whatever its level.

A frame's evidence is how much worse it is explained without a sound's spectra than with them. Broad
spectra that can stand for anything compete at a price, so that a strange sound is not taken for the
taught one that it is least unlike.
"""

from dataclasses import dataclass

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.audio.dictionary import TINY, normalised, ratio, spilled
from fhmmsep.audio.spectrum import Single
from fhmmsep.parameters import Array, Indices

POOLED = 3  # frames of the spectrogram in one of the chains': about 0.1 s
ITERATIONS, ITERATIONS_WITHOUT = 15, 8
CHUNK_FRAMES = 1024  # that are explained at once
STRANGERS = 12  # broad spectra, about half an octave apart
PRICE = 1.0  # nats for each unit of magnitude that they explain
# Of the logarithm of the ratio of the two misfits: what chance gives, the most that counts, and
# the nats that a unit is worth.
CHANCE, MOST, WEIGHT = 0.1, 1.0, 10.0
MOVES = np.array([[0.997, 0.003], [0.003, 0.997]])


@dataclass(frozen=True)
class Presence:
    atoms: Single  # (atoms, bands), in the dictionary's units
    owners: Indices  # the taught sound of each, or -1 for all else that the recording held

    def __len__(self) -> int:
        return int(self.owners.max()) + 1

    def heard(self, spectrogram: Single, scale: Single) -> tuple[np.ndarray, Array]:
        """Whether each sound is on, (frames, sounds), and its mean magnitude while it is."""
        bands, step = min(spectrogram.shape[1], len(scale)), CHUNK_FRAMES * POOLED
        chunks = (spectrogram[t : t + step, :bands] for t in range(0, len(spectrogram), step))
        weighed = [self._weighed(pooled(chunk) / scale[:bands] + TINY) for chunk in chunks]
        evidence, sizes = map(np.vstack, zip(*weighed, strict=True))
        start = [np.array([0.5, 0.5])]
        paths = [ext.joint_viterbi(np.outer(e, [0.0, 1]), start, [MOVES], None) for e in evidence.T]
        on = np.column_stack(paths) > 0
        levels = (sizes * on).sum(axis=0) / np.maximum(on.sum(axis=0), 1)
        return spilled(np.repeat(on, POOLED, axis=0)[: len(spectrogram)]), levels

    def shares(self, target: Single) -> Array:
        """How much of a sound each taught one explains, and last what is strange to them."""
        atoms, owners, prices = self._with_strangers(target.shape[1])
        gains = _explained(pooled(target) + TINY, atoms, prices)[0].sum(axis=0)
        return np.bincount(owners % (len(self) + 1), gains) / gains.sum()

    def _weighed(self, target: Single) -> tuple[Array, Array]:
        atoms, owners, prices = self._with_strangers(target.shape[1])
        gains, misfit = _explained(target, atoms, prices)
        restart, evidence = gains + 0.02 * gains.mean(axis=1, keepdims=True), []
        for sound in range(len(self)):
            rest = owners != sound
            without = _explained(target, atoms[rest], prices[rest], restart[:, rest])[1]
            evidence.append(WEIGHT * (np.minimum(np.log(without / misfit), MOST) - CHANCE))
        return np.column_stack(evidence), gains @ (owners[:, None] == np.arange(len(self)))

    def _with_strangers(self, bands: int) -> tuple[Single, Indices, Single]:
        place = np.log(np.arange(bands) + 8.0)
        centres, gap = np.linspace(place[0], place[-1] + TINY, STRANGERS, retstep=True)
        broad = np.exp(-np.square((place - centres[:, None]) / gap)).astype(np.float32)
        atoms = normalised(np.vstack([self.atoms[:, :bands], broad]))
        prices = np.repeat(np.float32([0, PRICE]), [len(self.atoms), STRANGERS])
        return atoms, np.pad(self.owners, (0, STRANGERS), constant_values=-1), prices


def pooled(spectrogram: Single) -> Single:
    whole = np.pad(spectrogram, [(0, -len(spectrogram) % POOLED), (0, 0)], "edge")
    return whole.reshape(-1, POOLED, whole.shape[1]).mean(axis=1)


def _explained(
    target: Single, atoms: Single, prices: Single, start: Single | None = None
) -> tuple[Single, Array]:
    """The gains, and each frame's divergence and price."""
    gains = np.ones((len(target), len(atoms)), np.float32) if start is None else start
    for _ in range(ITERATIONS if start is None else ITERATIONS_WITHOUT):
        gains = gains * (ratio(target, gains, atoms) @ atoms.T) / (1 + prices)
    fit = (target * (np.log(ratio(target, gains, atoms)) - 1)).sum(axis=1, dtype=float)
    # The floor is far under any real misfit, and makes digital silence no evidence.
    return gains, np.maximum(fit + gains @ (1 + prices), 1e-4 * target.sum(axis=1) + TINY)
