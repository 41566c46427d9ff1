"""When taught sounds are there: a sticky two-state chain for each, whatever its level.

A frame's evidence is how much worse it is explained without a sound's spectra than with them. Any
sound is explained a little better, so each stretch that is found must also not be ``strange``.
"""

from dataclasses import dataclass

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.audio.dictionary import TINY, normalised, ratio, spilled
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.strangers import explained, shares
from fhmmsep.inference import stays
from fhmmsep.parameters import Array, Indices

POOLED = 3  # frames of the spectrogram in one of the chains': about 0.1 s
CHUNK_FRAMES = 1024  # that are explained at once
STRANGE = 0.4  # of a sound, what taught spectra leave if it is another and no new take of theirs
CONVINCING = 40.0  # nats in a sound's best stretch. If none has them, all are taken for chance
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
        on, best = np.column_stack(paths) > 0, np.zeros(len(self))
        for sound, _, first, stop in stays(paths).T:
            own, span = self.owners == sound, slice(first, stop, (stop - first) // CHUNK_FRAMES + 1)
            alone = gains[span][:, own] @ atoms[own] * ratio(target[span], gains[span], atoms)
            on[first:stop, sound] = shares(alone + TINY, atoms[own]).sum() > 1 - STRANGE
            best[sound] = max(best[sound], evidence[first:stop, sound] @ on[first:stop, sound])
        return spilled(np.repeat(on & (best > CONVINCING), POOLED, axis=0)[: len(spectrogram)])

    def shares(self, target: Single) -> Array:
        """How much of a sound each taught one explains. What is left is strange to them."""
        own = shares(pooled(target) + TINY, self.atoms)
        return own @ (self.owners[:, None] == np.arange(len(self)))

    def _weighed(self, target: Single, atoms: Single) -> tuple[Array, Single]:
        start, evidence = explained(target, atoms)[0], []
        start += 0.02 * start.mean(axis=1, keepdims=True)
        gains, misfit = explained(target, atoms, start)  # as far as its rivals get, to be fair
        for sound in range(len(self)):
            rest = self.owners != sound
            without = explained(target, atoms[rest], start[:, rest])[1]
            share = gains[:, ~rest].sum(axis=1) / gains.sum(axis=1)
            evidence.append(NEEDED * np.log(without / misfit) + TAKEN * share - CHANCE)
        return np.column_stack(evidence), gains


def pooled(spectrogram: Single) -> Single:
    whole = np.pad(spectrogram, [(0, -len(spectrogram) % POOLED), (0, 0)], "edge")
    return whole.reshape(-1, POOLED, whole.shape[1]).mean(axis=1)
