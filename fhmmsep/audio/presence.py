"""When taught sounds are there: a sticky two-state chain for each, whatever its level.

A frame's evidence is how much worse it is explained without a sound's spectra than with them. Any
sound is explained a little better, so each stretch that is found must also not be ``strange``.
"""

from dataclasses import dataclass

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.audio.dictionary import TINY, normalised, ratio, spilled
from fhmmsep.audio.spectrum import Single
from fhmmsep.inference import stays
from fhmmsep.parameters import Array, Indices

POOLED = 3  # frames of the spectrogram in one of the chains': about 0.1 s
ITERATIONS, ITERATIONS_AGAIN = 10, 8  # from a flat start, and from another fit's gains
CHUNK_FRAMES = 1024  # that are explained at once
STRANGERS = 12  # broad spectra, about half an octave apart
PRICE = 0.3  # nats for each unit of magnitude that they explain
STRANGE = 0.55  # of a stretch, if it is another sound. Other takes of one sound stay under 0.4
# A frame's nats for a sound: for each unit of the logarithm of the ratio of the two misfits, for
# taking all of the frame, and what chance gives of both. One tick of a clock pays for a stretch.
NEEDED, TAKEN, CHANCE = 20.0, 10.0, 4.0
MOVES = np.array([[0.997, 0.003], [0.003, 0.997]])


@dataclass(frozen=True)
class Presence:
    atoms: Single  # (atoms, bands), in the dictionary's units
    owners: Indices  # the taught sound of each, or -1 for all else that the recording held

    def __len__(self) -> int:
        return int(self.owners.max()) + 1

    def heard(self, spectrogram: Single, scale: Single) -> np.ndarray:
        """Whether each sound is on, (frames, sounds)."""
        bands = min(spectrogram.shape[1], len(scale))
        atoms, target = normalised(self.atoms[:, :bands]), pooled(spectrogram[:, :bands])
        target = target / scale[:bands] + TINY
        chunks = np.array_split(target, len(target) // CHUNK_FRAMES + 1)
        evidence, gains = map(
            np.vstack, zip(*(self._weighed(c, atoms) for c in chunks), strict=True)
        )
        start = [np.array([0.5, 0.5])]
        paths = [ext.joint_viterbi(np.outer(e, [0.0, 1]), start, [MOVES], None) for e in evidence.T]
        on = np.column_stack(paths) > 0
        for sound, _, first, stop in stays(paths).T:
            own, span = self.owners == sound, slice(first, stop, (stop - first) // CHUNK_FRAMES + 1)
            alone = gains[span][:, own] @ atoms[own] * ratio(target[span], gains[span], atoms)
            on[first:stop, sound] = _shares(alone + TINY, atoms[own]).sum() > 1 - STRANGE
        return spilled(np.repeat(on, POOLED, axis=0)[: len(spectrogram)])

    def shares(self, target: Single) -> Array:
        """How much of a sound each taught one explains. What is left is strange to them."""
        shares = _shares(pooled(target) + TINY, self.atoms)
        return shares @ (self.owners[:, None] == np.arange(len(self)))

    def _weighed(self, target: Single, atoms: Single) -> tuple[Array, Single]:
        start, evidence = _explained(target, atoms)[0], []
        start += 0.02 * start.mean(axis=1, keepdims=True)
        gains, misfit = _explained(target, atoms, start)  # as far as its rivals get, to be fair
        for sound in range(len(self)):
            rest = self.owners != sound
            without = _explained(target, atoms[rest], start[:, rest])[1]
            share = gains[:, ~rest].sum(axis=1) / gains.sum(axis=1)
            evidence.append(NEEDED * np.log(without / misfit) + TAKEN * share - CHANCE)
        return np.column_stack(evidence), gains


def pooled(spectrogram: Single) -> Single:
    whole = np.pad(spectrogram, [(0, -len(spectrogram) % POOLED), (0, 0)], "edge")
    return whole.reshape(-1, POOLED, whole.shape[1]).mean(axis=1)


def _shares(target: Single, atoms: Single) -> Array:
    """Each atom's share, where broad spectra that can stand for anything compete at a price."""
    place = np.log(np.arange(target.shape[1]) + 8.0)
    centres, gap = np.linspace(place[0], place[-1] + TINY, STRANGERS, retstep=True)
    broad = normalised(np.exp(-np.square((place - centres[:, None]) / gap)).astype(np.float32))
    costs = np.repeat([1, 1 + PRICE], [len(atoms), STRANGERS]).astype(np.float32)
    gains = _explained(target, np.vstack([atoms, broad]), costs=costs)[0].sum(axis=0, dtype=float)
    return gains[: len(atoms)] / gains.sum()


def _explained(
    target: Single, atoms: Single, start: Single | None = None, costs: Single | int = 1
) -> tuple[Single, Array]:
    """The gains, and each frame's divergence."""
    gains: np.ndarray = np.ones((len(target), len(atoms)), np.float32) if start is None else start
    for _ in range(ITERATIONS if start is None else ITERATIONS_AGAIN):
        gains = gains * (ratio(target, gains, atoms) @ atoms.T) / costs
    misfit = (target * np.log(ratio(target, gains, atoms))).sum(axis=1, dtype=float)
    # The floor is far under any real misfit, and makes digital silence no evidence.
    return gains, np.maximum(misfit, 1e-4 * target.sum(axis=1) + TINY * target.shape[1])
