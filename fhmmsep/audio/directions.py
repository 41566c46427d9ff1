"""Directions, as a delay and a balance between two channels: which parts or talkers share one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.dictionary import Dictionary, gates_of
from fhmmsep.audio.parts import Parts
from fhmmsep.audio.places import outer, unit
from fhmmsep.audio.sound import Sound, spread_frames
from fhmmsep.audio.spectrum import Single, Spectra
from fhmmsep.audio.speech import Speech
from fhmmsep.parameters import Array

LOWEST_HERTZ, HIGHEST_HERTZ = 100, 8000  # where a voice has its power
DELAYS = np.arange(-400, 401) / 128_000  # seconds between two microphones up to a metre apart
PHRASES = 24  # that are listened to, at most
SAME, DISTINCT = 0.9, 0.7  # mean cosines between two directions: one place, and surely two
LEAST_VOTES = 0.08  # share of the frames that a talker must lead in; echoes lead in far fewer
MOST_LED = 0.85  # of a phrase by one direction, on average. More is turns, or a talker who moves
ITERATIONS = 10
ECHO = (
    0.3  # how far cells stray from their direction at first, as a share of the directions' spread
)
SHARPEST = 0.9999  # no talker's cells agree better than this
LISTENED_FRAMES = 2000  # for the parts' directions: about a minute
PURITY = 4  # the power of a part's mask in a cell's weight: shared cells point between two sources
FAINT = 0.05  # of all the parts' magnitude
ELSEWHERE = 0.15  # one less the mean cosine at which two parts are surely apart: 16 degrees of pan
SHARED, PARTED = 4.0, 4.0  # log odds for joining parts of one direction, and against those of two
TINY = 1e-9


def voices_at_once(sound: Sound, fewest: int, most: int) -> list[Single]:
    """Some seconds of each talker alone, as spectrograms. None, unless several speak at once."""
    transform, phrases = sound.transform, Speech.of(sound.spectrogram).phrases
    if transform.recording.channels < 2 or most < 2 or not phrases:
        return []
    phrases = phrases[:: -(-len(phrases) // PHRASES)]
    spectra = transform.spectra_at(np.concatenate(phrases))
    (cells, weight), band = _cells(spectra), _band(transform.hertz)
    voiced = np.zeros_like(weight)
    voiced[band] = weight[band]
    leads = _leading(cells * voiced, transform.hertz)
    alike = _alike(leads[:, band])
    chosen = _commonest(alike, fewest, most)
    leaders = np.split(alike[chosen].argmax(axis=0), np.cumsum([len(p) for p in phrases[:-1]]))
    if np.mean([np.bincount(own).max() / len(own) for own in leaders]) > MOST_LED:
        return []
    masks = _shares(cells, weight, leads[chosen].swapaxes(0, 1)).transpose(1, 2, 0)
    return [transform.in_bands(spectra * mask) for mask in masks]


@dataclass(frozen=True)
class Bearings:
    """Parts from one direction are likely to be one source, if other parts come from elsewhere."""

    apart: Array  # (parts, parts), from 0 for one direction to 1 for two
    say: Array  # (parts,), up to 1: a faint part's direction is mostly that of others

    @staticmethod
    def of(sound: Sound, parts: Parts, dictionary: Dictionary) -> "Bearings | None":
        transform, frames = sound.transform, spread_frames(len(sound.spectrogram), LISTENED_FRAMES)
        if transform.recording.channels < 2 or len(parts.model.chains) < 2:
            return None
        heard = sound.spectrogram[frames]
        gains = dictionary.gains(heard, gates_of(parts.on_in(heard))[:, dictionary.owners])
        masks, band = dictionary.masks(gains, heard.shape[1])[:-1], _band(transform.hertz)
        cells, weight = _cells(transform.spectra_at(frames, band))
        cells *= weight
        own = np.dstack([_heard(cells, transform.in_bins(m[None])[0, :, band]) for m in masks])
        alike = _alike(_leading(own, transform.hertz[band]))
        size = np.bincount(dictionary.owners, gains.sum(axis=0))[:-1]
        say = np.minimum(size / (FAINT * size.sum() + TINY), 1)
        return Bearings(np.clip((1 - alike) / ELSEWHERE, 0, 1), say)

    def support(self, groups: Sequence[Sequence[int]]) -> float:
        """Log odds for these groups."""
        variety = self._scatter(range(len(self.say))) / (self.say.sum() + TINY)
        return -SHARED * variety * len(groups) - PARTED * sum(map(self._scatter, groups))

    def _scatter(self, group: Sequence[int]) -> float:
        say = self.say[list(group)]
        return say @ self.apart[np.ix_(group, group)] @ say / (say.sum() + TINY)


def _band(hertz: Array) -> slice:
    """The bins that count."""
    return slice(np.sum(hertz < LOWEST_HERTZ), np.sum(hertz <= HIGHEST_HERTZ))


def _cells(spectra: Spectra) -> tuple[Single, Single]:
    """Of the first two channels: each cell's unit vector and weight."""
    return outer(unit(spectra[:2].transpose(2, 0, 1)))[:, 1:], _weights(spectra[:2])


def _heard(cells: Single, mask: Single) -> Single:
    """(bins, 3, 1): the sum of the cells that a mask of (frames, bins) has to itself."""
    return cells @ (mask.T**PURITY)[..., None]


def _alike(leads: Single) -> Single:
    flat = leads.reshape(len(leads), -1)
    return flat @ flat.T / max(leads.shape[1], 1)


def _leading(cells: Single, hertz: Array) -> Single:
    """(frames, bins, 3): unit vectors of the delay and the balance that suit each frame best."""
    phases = 2 * np.pi * np.outer(DELAYS, hertz).astype(np.float32)
    agreement = np.cos(phases) @ cells[:, 1] + np.sin(phases) @ cells[:, 2]
    tilt = np.arctan2(agreement.max(axis=0), cells[:, 0].sum(axis=0))[:, None]
    phase, reach = phases[agreement.argmax(axis=0)], np.sin(tilt)
    return np.dstack([np.cos(tilt) + 0 * phase, reach * np.cos(phase), reach * np.sin(phase)])


def _commonest(alike: Single, fewest: int, most: int) -> list[int]:
    """Frames whose directions many others share, and that are unlike each other's."""
    free, found = np.ones(len(alike), bool), list[int]()
    while len(found) < most and free.any():
        votes = (alike[:, free] > SAME).sum(axis=1) * free
        if len(found) >= max(fewest, 1) and votes.max() < LEAST_VOTES * len(alike):
            break
        found.append(int(votes.argmax()))
        free &= alike[found[-1]] < DISTINCT
    return found


def _shares(cells: Single, weight: Single, towards: Single) -> Single:
    """(bins, talkers, frames), from a mixture of complex angular Gaussians at each frequency.

    All frequencies have one prior in a frame, which keeps their talkers in step. It is the root of
    each talker's share: the share itself would hand whole frames to the loudest.
    """
    spread = np.square(towards - towards.mean(axis=1, keepdims=True)).sum(axis=2).mean(axis=1)
    shares = (1 / SHARPEST + ECHO * spread[:, None, None] - towards @ cells) ** -2
    shares /= shares.sum(axis=1, keepdims=True)
    distance = np.ones_like(shares)
    for _ in range(ITERATIONS):
        votes = shares * weight / distance
        centres = SHARPEST * votes @ cells.swapaxes(1, 2) / (votes.sum(axis=2)[..., None] + TINY)
        distance = 1 - centres @ cells
        prior = np.sqrt((shares * weight).sum(axis=0) + TINY)
        shares = prior * (1 - np.square(centres).sum(axis=2, keepdims=True)) / np.square(distance)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _weights(spectra: Spectra) -> Single:
    """(bins, 1, frames): cells under their frequency's mean are mostly echo, and count less."""
    size = np.abs(spectra).sum(axis=0)
    return np.sqrt(size / np.maximum(size, size.mean(axis=0)).clip(1e-37)).T[:, None]
