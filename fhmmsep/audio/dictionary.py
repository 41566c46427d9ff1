"""Fine spectra for each part, whose gains are drawn towards what the part's chain expects.

This is non-negative matrix factorisation under the Kullback-Leibler divergence, with a Gamma prior
on every gain. The FHMM sets the prior's mean, frame by frame.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from fhmmsep.audio.spectrum import Single
from fhmmsep.parameters import Indices
from fhmmsep_ext._masking import sharpen

ATOMS, BACKGROUND_ATOMS = 4, 8  # spectra of a part, and of all that never stops
LEARNING_ITERATIONS, FITTING_ITERATIONS = 25, 10
FREE_ITERATIONS = 2  # last ones without the prior, which lets a gain follow a sudden peak
PRIOR_WEIGHT = 0.04  # the prior's shape, where the magnitudes of an average frame sum to one
LEAK = 0.02  # of its gain when on, what is expected of a part that is off
SPILL_FRAMES = 3  # a part counts as on this wide around each frame in which it is
WHITENING = 0.25  # the power of its mean that a band is divided by, so that faint bands count
FAINTEST = 0.02  # of the mean band: one that is fainter is whitened no more
SHARPNESS = 1.75  # the power of the magnitudes in a mask; 2 would be Wiener's filter
TINY = 1e-7  # keeps every ratio finite


@dataclass(frozen=True)
class Dictionary:
    scale: Single  # (bands,): the unit of the magnitudes
    atoms: Single  # (atoms, bands), each summing to one
    usual: Single  # (atoms,): the mean gain while on
    owners: Indices  # the stem of each atom, the background last
    shapes: Single  # (atoms,): of the gains' priors
    draws: int = 1  # equal runs of atoms, each of which explains the sound by itself

    @staticmethod
    def learnt(
        spectrogram: Single, on: np.ndarray, rng: np.random.Generator
    ) -> tuple["Dictionary", Single]:
        """A stem for each column of ``on`` (frames, parts), and the atoms' gains."""
        scale = scale_of(spectrogram)
        target = spectrogram / scale + TINY
        owners = np.repeat(np.arange(on.shape[1] + 1), [ATOMS] * on.shape[1] + [BACKGROUND_ATOMS])
        gates = gates_of(on)[:, owners]
        gains = gates * rng.uniform(0.5, 1.5, gates.shape).astype(np.float32)
        gains /= gains.sum(axis=1).mean()
        atoms = normalised(gains.T @ target)
        for _ in range(LEARNING_ITERATIONS):
            counts = gains * (ratio(target, gains, atoms) @ atoms.T)
            usual = counts.sum(axis=0) / gates.sum(axis=0) + TINY
            gains = (counts + PRIOR_WEIGHT) / (1 + PRIOR_WEIGHT / (gates * usual))
            atoms = normalised(atoms * (gains.T @ ratio(target, gains, atoms)))
        dictionary = Dictionary(scale, atoms, usual, owners, np.full_like(usual, PRIOR_WEIGHT))
        return dictionary, dictionary.gains(spectrogram, gates)

    def gains(self, spectrogram: Single, gates: Single) -> Single:
        """Each atom's gain in each frame, given the share of its usual gain that is expected."""
        bands = min(spectrogram.shape[1], len(self.scale))
        target, gains = spectrogram[:, :bands] / self.scale[:bands] + TINY, gates * self.usual
        for draw in self._draws:
            atoms, shapes, own = self.atoms[draw, :bands], self.shapes[draw], gains[:, draw]
            heard = atoms.sum(axis=1)
            shrinking = own / (heard * own + shapes)
            for _ in range(FITTING_ITERATIONS):
                own = (own * (ratio(target, own, atoms) @ atoms.T) + shapes) * shrinking
            for _ in range(FREE_ITERATIONS):
                own = own * (ratio(target, own, atoms) @ atoms.T) / heard
            gains[:, draw] = own
        return gains

    def stems(self, gains: Single, draw: slice = slice(None)) -> Single:
        """The magnitudes of each stem in units of ``scale``, (stems, frames, bands)."""
        stems = np.empty((self.owners.max() + 1, len(gains), self.atoms.shape[1]), np.float32)
        for stem, magnitudes in enumerate(stems):
            own = self.owners[draw] == stem
            np.matmul(gains[:, draw][:, own], self.atoms[draw][own], out=magnitudes)
        return stems

    def sizes(self, gains: Single) -> Single:
        """The sum of each stem's gains, (frames, stems)."""
        return gains @ np.eye(self.owners.max() + 1, dtype=np.float32)[self.owners]

    def within(self, bands: int) -> "Dictionary":
        """For a recording that has only the first bands."""
        return replace(self, scale=self.scale[:bands], atoms=self.atoms[:, :bands])

    def masks(self, gains: Single, n_bands: int) -> Single:
        """(stems, frames, bands), summing to one. Bands beyond the atoms' follow the top one."""
        masks, *others = (masks_of(self.stems(gains, d)[..., :n_bands]) for d in self._draws)
        if others:
            masks = sum(others, masks) / np.float32(self.draws)
        beyond = n_bands - masks.shape[2]
        return np.pad(masks, [(0, 0), (0, 0), (0, beyond)], "edge") if beyond else masks

    @property
    def first_draw(self) -> "Dictionary":
        own = self._draws[0]
        return Dictionary(
            self.scale, self.atoms[own], self.usual[own], self.owners[own], self.shapes[own]
        )

    @property
    def _draws(self) -> list[slice]:
        size = len(self.atoms) // self.draws
        return [slice(first, first + size) for first in range(0, len(self.atoms), size)]


def scale_of(spectrogram: Single) -> Single:
    """The unit of each band, in which the magnitudes of an average frame sum to one."""
    mean = spectrogram.mean(axis=0, dtype=float)
    mean = mean if mean.any() else np.ones_like(mean)
    whitening = (mean + FAINTEST * mean.mean()) ** WHITENING
    return (whitening * (mean / whitening).sum()).astype(np.float32)


def gates_of(on: np.ndarray) -> Single:
    """For each part, and then the background."""
    return spilled(np.column_stack([on + LEAK, np.ones(len(on))]).astype(np.float32))


def masks_of(stems: Single) -> Single:
    """They take the place of the magnitudes, which are the largest arrays of a long fit."""
    masks = np.ascontiguousarray(stems, np.float32)
    sharpen(masks, SHARPNESS)
    return masks


def spilled(gates: np.ndarray) -> np.ndarray:
    return maximum_filter1d(gates, SPILL_FRAMES, axis=0)


def ratio(target: Single, gains: Single, atoms: Single) -> Single:
    model = gains @ atoms
    return np.divide(target, model, out=model)


def normalised(atoms: Single) -> Single:
    return atoms / atoms.sum(axis=1, keepdims=True) + TINY / atoms.shape[1]
