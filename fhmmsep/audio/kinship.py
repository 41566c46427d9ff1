"""How likely two groups of parts are to be one source: a logistic regression on named cues.

``benchmarks/kinship.py`` fits the weights to mixtures whose sources are known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from fhmmsep.audio.dictionary import Dictionary, masks_of
from fhmmsep.audio.kinship_weights import WEIGHTS
from fhmmsep.audio.spectrum import Single
from fhmmsep.parameters import Array

BEAT = 3  # frames of the spectrogram in a beat, the cues' unit of time: about 0.1 s
NEAR, AROUND = 5, 15  # beats: the width of a syllable, and of a phrase
LAGS = (1, 2, 4, 6, 9, 12)  # beats by which one part may regularly follow another
LONG = 400  # beats. More add no evidence: over hours, even the notes of one tune drift apart
LULL_FRAMES = 125  # 4 s. Longer lulls are cut to this: all sounds share them, related or not
TINY = 1e-20


@dataclass(frozen=True)
class Traits:
    """A row for each part. The row of a group is the sum of its parts' rows."""

    on: Array  # (parts, beats): the share of each beat in which its chain is on
    envelope: Array  # (parts, beats): its magnitude in the model
    heard: Array  # (parts, frames): its magnitude after masking, which follows sudden changes
    spectrum: Array  # (parts, bands)
    claim: Array  # (parts, bands): its share of each band
    peaks: Array  # (parts,): how far its spectra stand out from their outlines, times magnitude
    energy: Array  # (parts,): its share of the recording's

    @staticmethod
    def of(spectrogram: Single, on: np.ndarray, dictionary: Dictionary, gains: Single) -> "Traits":
        kept = maximum_filter1d(on.any(axis=1), LULL_FRAMES) | (not on.any())
        spectrogram, on, gains = spectrogram[kept], on[kept], gains[kept]
        stems, atoms = dictionary.stems(gains), dictionary.atoms
        spectra, envelope = stems.sum(axis=1, dtype=float), _in_beats(stems[:-1].sum(axis=2))
        heard = masks_of(stems)
        heard *= spectrogram / dictionary.scale * _relative(dictionary.scale)
        energy = np.einsum("stb,stb->s", heard, heard, dtype=float)
        total, outline = spectra.sum(axis=0), np.log(_relative(atoms) + 0.1)
        peaks = (np.abs(outline - gaussian_filter1d(outline, 3)) * atoms).sum(axis=1)
        return Traits(
            on=_in_beats(on.T),
            envelope=envelope,
            heard=heard[:-1].sum(axis=2, dtype=float),
            spectrum=spectra[:-1],
            claim=spectra[:-1] / (total + 0.02 * total.mean()),
            peaks=np.bincount(dictionary.owners, peaks * gains.sum(axis=0))[:-1].astype(float),
            energy=energy[:-1] / (energy.sum() + TINY),
        )

    def __len__(self) -> int:
        return len(self.energy)

    def of_groups(self, groups: Sequence[Sequence[int]]) -> "Traits":
        members = np.array([np.bincount(group, minlength=len(self)) for group in groups])
        return Traits(**{name: members @ rows for name, rows in vars(self).items()})


def kinship(traits: Traits, weights: Mapping[str, float] = WEIGHTS) -> Array:
    """The log odds, (groups, groups), that two are one source."""
    return terms(traits, list(weights)) @ np.array(list(weights.values()))


def terms(traits: Traits, names: Sequence[str]) -> Array:
    """(groups, groups, names). A name is that of a cue, or of several joined by ``*``."""
    cues = _timing(traits) | _timbre(traits) | {"constant": np.ones((len(traits),) * 2)}
    return np.stack([prod(cues[cue] for cue in name.split(" * ")) for name in names], axis=-1)


def _timing(traits: Traits) -> dict[str, Array]:
    on, envelope, heard = np.minimum(traits.on, 1), traits.envelope, traits.heard
    phrases = np.sqrt(gaussian_filter1d(envelope, 10))
    switches = gaussian_filter1d(np.abs(np.diff(on, prepend=on[:, :1])), 0.7)
    follows = [_correlation(on, np.roll(on, lag, axis=1)) for lag in LAGS]
    cues = {
        "shortness": np.full((len(on),) * 2, np.log(max(LONG / on.shape[1], 1))),
        "on together": _correlation(on),
        "switch together": _correlation(switches),
        "beats correlate": _correlation(np.sqrt(envelope)),
        "beats overlap": _cosine(np.sqrt(envelope)),
        "phrases correlate": _correlation(phrases),
        "phrases overlap": _cosine(phrases),
        "swell together": _correlation(np.sqrt(gaussian_filter1d(heard, BEAT))),
        "peak together": _cosine(heard),
        "change together": _correlation(np.abs(np.diff(np.sqrt(heard), prepend=0))),
        **_either_way("follows", np.max(follows, axis=0)),
        **_either_way("present", maximum_filter1d(on, AROUND).mean(axis=1)),
    }
    for name, width in ("near", NEAR), ("around", AROUND):
        about = maximum_filter1d(on, width)
        apart = about @ (1 - about).T
        apart *= np.minimum(1, 0.75 * LONG / (apart + about.sum(axis=1) + TINY))
        cues |= _either_way(f"not {name}", np.log1p(apart / 10))
        cues |= _either_way(name, envelope @ about.T / (envelope.sum(axis=1)[:, None] + TINY))
    return cues


def _timbre(traits: Traits) -> dict[str, Array]:
    claim, spectrum = traits.claim + TINY, traits.spectrum
    return {
        "same spectrum": _cosine(spectrum),
        "same outline": _cosine(gaussian_filter1d(spectrum, 8)),
        "same bands": _correlation(claim),
        **_either_way("loud", np.log(traits.energy + 1e-4)),
        **_either_way("tonal", traits.peaks / (spectrum.sum(axis=1) + TINY)),
        **_either_way("broad", np.log(claim.sum(axis=1) ** 2 / np.square(claim).sum(axis=1) / 100)),
    }


def _either_way(name: str, values: Array) -> dict[str, Array]:
    """A pair has no order: of each one's value, or of one's towards the other, keep both ends."""
    square = np.broadcast_to(values, (len(values),) * 2)
    return {
        f"more {name}": np.maximum(square, square.T),
        f"less {name}": np.minimum(square, square.T),
    }


def _cosine(rows: Array, others: Array | None = None) -> Array:
    others = rows if others is None else others
    norms = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(others, axis=1))
    return rows @ others.T / (norms + TINY)


def _correlation(rows: Array, others: Array | None = None) -> Array:
    others = rows if others is None else others
    return _cosine(rows - rows.mean(axis=1)[:, None], others - others.mean(axis=1)[:, None])


def _relative(rows: np.ndarray) -> np.ndarray:
    return rows / rows.mean(axis=-1, keepdims=True)


def _in_beats(rows: np.ndarray) -> Array:
    return np.add.reduceat(rows.astype(float), np.arange(0, rows.shape[1], BEAT), axis=1) / BEAT
