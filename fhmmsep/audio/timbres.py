"""Spectra for whole sources, where it is known when each is on or how it sounds alone.

The model is the dictionary's. Here each atom also learns how steady its gain is, so that a steady
sound keeps its level under a sudden one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.dictionary import TINY, Dictionary, normalised, ratio
from fhmmsep.audio.sound import weighty_frames
from fhmmsep.audio.spectrum import Single

# Dictionaries whose masks are averaged, as their errors differ. The first adapts to the recording.
# The others keep the examples' own frames: where sounds always overlap, adapting blends them.
DRAWS = 3
FRAMES_AN_ATOM, FEWEST_ATOMS, MOST_ATOMS = 5, 4, 64
BLEND = 0.05  # of an example's mean spectrum in each frame that is kept, so that no band is empty
FLEETING = 0.1  # of the shape that its gain would have: one frame of an example is seldom on
ITERATIONS, LOOSE_ITERATIONS = 12, 6  # and those before the gains' steadiness is learnt
QUIET = 0.05  # share of the frames, the quietest, that the background is taken from
CROWDED = 0.1  # a frame's weight for each source beyond one in it, as it cannot tell them apart
STEADINESS = 0.02  # a gain's prior shape for each unit of its squared mean over its variance
BACKGROUND_SHAPE = 1.0  # worth as much as an average frame
LOOSEST, FIRMEST = 0.003, 0.05  # of that shape


@dataclass(frozen=True)
class Timbre:
    """What is known of a source or of a part. Spectra are in units of the dictionary's scale."""

    stem: int
    on: np.ndarray  # (frames,) of the recording
    alone: Single  # (frames, bands): how it sounds, at any level
    is_example: bool  # ``alone`` says more than the recording does, so it is learnt from too
    atoms: int


def atoms_for(alone: Single, frames_each: int = FRAMES_AN_ATOM, most: int = MOST_ATOMS) -> int:
    return min(max(len(alone) // frames_each, FEWEST_ATOMS), most)


def atoms_of(alone: Single, count: int, rng: np.random.Generator) -> Single:
    """Spectra that add up to a sound's, started from its louder frames."""
    target = levelled(alone)
    loudness = target.sum(axis=1, dtype=float)
    frames = rng.choice(len(target), count, p=loudness / loudness.sum())
    atoms = normalised(normalised(target[frames]) + 0.3 * target.mean(axis=0))
    gains = rng.uniform(0.5, 1.5, (len(target), count)).astype(np.float32)
    for _ in range(ITERATIONS):
        gains *= ratio(target, gains, atoms) @ atoms.T
        atoms = normalised(atoms * (gains.T @ ratio(target, gains, atoms)))
    return atoms


def frames_of(alone: Single, count: int, rng: np.random.Generator) -> Single:
    """Spectra that are a sound's own frames, evenly spread but for a leaning to the loud."""
    target = levelled(alone)
    frames = weighty_frames(np.sqrt(target.sum(axis=1, dtype=float)), count, rng.random())
    return normalised(normalised(target[frames]) + BLEND * target.mean(axis=0))


def levelled(alone: Single) -> Single:
    """As loud as the recording's mean frame."""
    return (alone / (alone.sum(axis=1, dtype=float).mean() or 1.0) + TINY).astype(np.float32)


def at_rest(spectrogram: Single) -> Single:
    """The mean of the quietest frames."""
    loudness = spectrogram.sum(axis=1)
    return spectrogram[loudness <= np.quantile(loudness, QUIET)].mean(axis=0)


def background_atom(target: Single) -> Single:
    return normalised(at_rest(target)[None] + TINY)


def dictionary_of(
    spectrogram: Single, scale: Single, timbres: Sequence[Timbre], rng: np.random.Generator
) -> tuple[Dictionary, np.ndarray]:
    """With the timbre of each atom, where the background comes after the last."""
    heard = spectrogram / scale + TINY
    targets, on = [heard], [np.column_stack([*(t.on for t in timbres), np.ones(len(heard))])]
    for m, timbre in enumerate(timbres):
        if timbre.is_example:
            targets.append(levelled(timbre.alone))
            on.append(np.tile(np.arange(len(timbres) + 1) == m, (len(timbre.alone), 1)))
    target, gates = np.vstack(targets), np.vstack(on, dtype=np.float32)
    stems = np.array([*(timbre.stem for timbre in timbres), max(t.stem for t in timbres) + 1])
    crowd = np.minimum(gates[:, :-1] @ np.eye(stems[-1])[stems[:-1]], 1).sum(axis=1, keepdims=True)
    weights = (CROWDED ** np.maximum(crowd - 1, 0)).astype(np.float32)
    whose = np.repeat(np.arange(len(stems)), [*(timbre.atoms for timbre in timbres), 1])
    draws, rest = [], at_rest(heard).sum()
    for draw in range(DRAWS):
        makers = (frames_of if draw and t.is_example else atoms_of for t in timbres)
        own = [make(t.alone, t.atoms, rng) for make, t in zip(makers, timbres, strict=True)]
        start = np.vstack([*own, background_atom(heard)])
        atoms, usual, shapes = _refined(target, weights, gates[:, whose], start, rest)
        if draw:
            atoms[:-1], shapes[:-1] = start[:-1], FLEETING * shapes[:-1]
        draws.append((atoms, usual, shapes))
    atoms, usual, shapes = map(np.concatenate, zip(*draws, strict=True))
    whose = np.tile(whose, DRAWS)
    return Dictionary(scale, atoms, usual, stems[whose], shapes, DRAWS), whose


def _refined(
    target: Single, weights: Single, gates: Single, atoms: Single, rest: float
) -> tuple[Single, Single, Single]:
    """The atoms, their usual gains and those gains' shapes.

    The last atom is the background's, which keeps the magnitude ``rest``: left free, it would yield
    to the sources' many atoms.
    """
    gains, say = gates + TINY, weights * gates + TINY
    gains /= gains.sum(axis=1).mean()
    gains[:, -1] = (gates[:, -1] + TINY) * rest
    shapes = np.full(len(atoms), LOOSEST, np.float32)
    for iteration in range(ITERATIONS):
        counts = gains * (ratio(target, gains, atoms) @ atoms.T)
        usual = np.average(counts, 0, say) + TINY
        if iteration >= LOOSE_ITERATIONS:
            variance = np.average(np.square(counts / usual - 1), 0, say)
            shapes = np.clip(STEADINESS / (variance + TINY), LOOSEST, FIRMEST)
        usual[-1], shapes[-1] = rest, BACKGROUND_SHAPE
        expected = (gates + TINY) * usual
        gains = (counts + shapes) * expected / (expected + shapes)
        atoms = normalised(atoms * ((gains * weights).T @ ratio(target, gains, atoms)))
    return atoms, usual, shapes
