"""The chance that a stem is one real sound, well separated: a logistic regression on four cues.

``benchmarks/confidence.py`` fits the weights to mixtures whose sources are known.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from fhmmsep.audio.dictionary import TINY
from fhmmsep.audio.hearing import Hearing
from fhmmsep.audio.kinship import Traits, kinship
from fhmmsep.audio.sound import EXCERPT_FRAMES, weighty_frames
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.vetting import distance
from fhmmsep.parameters import Array

# Log odds for one unit of each cue.
WEIGHTS = {"constant": -4.31, "kin": -0.59, "drift": -0.97, "purity": 0.2, "rest": 1.17}
EXCERPTS = 24  # of a long recording, in which its sources are compared: 2.4 minutes
FRAMES = 120  # of each source, half of them early and half late
# Log odds: a source with no rival counts as the first. Above the second, two are apart only by
# other evidence, such as teaching or their directions.
LEAST_KIN, MOST_KIN = -8.0, 1.0
LEAST_DRIFT = 0.003  # what sampling so few frames gives
MOST_PURITY = 1e4
LEAST_REST = 0.01  # of the energy


def confidence_of(heard: Hearing, spectrogram: Single) -> Array:
    """0 for a source that was not heard. The odds fall as far as the model does not fit."""
    log_odds = cues_of(heard, spectrogram) @ np.array(list(WEIGHTS.values()))
    return expit(log_odds - np.log(max(heard.misfit, 1))) * heard.states.any(axis=0)


def cues_of(heard: Hearing, spectrogram: Single) -> Array:
    """(sources, cues), in the order of ``WEIGHTS``.

    kin: the log odds that it is one with another source. drift: how its first half differs from
    its second, and both from the model. purity: its power over what the masks expect to be wrong.
    rest: the share of the energy that it was parted from, as two joined sounds leave little.
    """
    cues, sounding = np.zeros((heard.states.shape[1], len(WEIGHTS))), heard.states.any(axis=0)
    if not (heard.energy.any() and sounding.any()):
        return cues
    dictionary, typical = heard.voices.dictionary.first_draw, heard.voices.typical
    spectrogram = spectrogram[:, : len(dictionary.scale)]
    dictionary = dictionary.within(spectrogram.shape[1])
    gains = heard.gains[:, : len(dictionary.atoms)]
    sizes = dictionary.sizes(gains)[:, :-1]
    kept = _excerpts(sizes[:, sounding])
    kin = kinship(Traits.of(spectrogram[kept], heard.states[kept] > 0, dictionary, gains[kept]))
    kin = np.where(sounding & ~np.eye(len(kin), dtype=bool), kin, LEAST_KIN).max(axis=1)
    rests = 1 - heard.energy / heard.energy.sum()
    for source in np.flatnonzero(sounding):
        frames = weighty_frames(sizes[:, source], FRAMES)
        mask = dictionary.masks(gains[frames], spectrogram.shape[1])[source]
        cells = spectrogram[frames].astype(float)
        own = mask * cells / (sizes[frames, source, None] + TINY)  # loud frames were drawn oftener
        right, wrong = (own * cells * mask).sum(), (own * cells * (1 - mask)).sum()
        early, late = (own / dictionary.scale + TINY).reshape(2, FRAMES // 2, -1).sum(axis=1)
        drift = distance(early, late) + distance(early + late, typical[source, : len(early)])
        cues[source] = (
            1,
            np.clip(kin[source], LEAST_KIN, MOST_KIN),
            np.log(drift + LEAST_DRIFT),
            np.log(right / max(wrong, right / MOST_PURITY)) if right else 0,
            np.log(rests[source] + LEAST_REST),
        )
    return cues


def _excerpts(sizes: Single) -> np.ndarray:
    """Which frames to use: all of a short recording, and some of each source of a long one."""
    kept = np.full(len(sizes), len(sizes) <= EXCERPTS * EXCERPT_FRAMES)
    for own in sizes.T:
        kept[weighty_frames(own, -(-EXCERPTS // sizes.shape[1]))] = True
    return maximum_filter1d(kept, EXCERPT_FRAMES)
