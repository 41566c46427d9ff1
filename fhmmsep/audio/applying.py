"""Sharing a recording out among the sources of a model."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from fhmmsep.audio.dictionary import Dictionary
from fhmmsep.audio.features import POOLED_FRAMES, Features
from fhmmsep.audio.files import Recording
from fhmmsep.audio.separation import Overview, Separation
from fhmmsep.audio.spectrum import Single, Stretch, Transform
from fhmmsep.errors import InputError
from fhmmsep.estimator import FactorialHMM
from fhmmsep.inference import decode
from fhmmsep.parameters import Indices

OVERVIEW_COLUMNS = 1200


def apply(model: FactorialHMM, recording: Recording, n_jobs: int | None = None) -> Separation:
    front_end = model._front_end
    if front_end is None or front_end.kind != "audio":
        raise InputError("this model was not learnt from sound: fit one to a recording")
    names, arrays = front_end.names, front_end.arrays
    features, dictionary = Features(arrays["floor"]), Dictionary(arrays["atoms"], arrays["owners"])
    transform = Transform(recording)
    spectrogram = transform.spectrogram(n_jobs)
    n_frames, n_bands = spectrogram.shape
    states = decode(model._emission, features.frames(spectrogram), model._model, n_jobs)
    gains = dictionary.gains(spectrogram / front_end.settings["level"], gates_of(states, n_frames))

    def split(stretch: Stretch) -> Single:
        masks = dictionary.masks(gains[transform.frames_of(stretch)], n_bands)
        return transform.split(stretch, masks[:-1])

    def blocks() -> Iterator[Single]:
        return transform.map(split, n_jobs)

    columns = np.array_split(np.arange(n_frames), min(n_frames, OVERVIEW_COLUMNS))
    power = np.stack(
        [
            np.square(dictionary.masks(gains[c], n_bands) * spectrogram[c], dtype=float).mean(
                axis=1
            )
            for c in columns
        ],
        axis=-1,
    )
    edges = transform.edges
    overview = Overview(
        power / np.diff(edges)[:, None],
        (edges[:-1] + edges[1:]) / 2,
        np.array([c.mean() for c in columns]) * transform.frame_seconds,
    )
    energy = power.sum(axis=(1, 2))
    warnings = list(recording.warnings)
    if not names:
        warnings.append("no sources were found: nothing in the sound starts and stops")
    return Separation(
        model,
        names,
        recording.rate,
        recording.channels,
        recording.frames,
        _events(states, names, transform),
        energy / (energy.sum() or 1),
        overview,
        warnings,
        blocks,
    )


def gates_of(states: Indices, n_frames: int) -> Single:
    on = np.column_stack([states > 0, np.ones(len(states))]).astype(np.float32)
    return maximum_filter1d(np.repeat(on, POOLED_FRAMES, axis=0)[:n_frames], 3, axis=0)


def _events(states: Indices, names: Sequence[str], transform: Transform) -> pd.DataFrame:
    """One row for each stay of a source in a state other than off, by source and time."""
    rows = [np.empty((4, 0), np.intp)]
    for m, path in enumerate(states.T):
        cuts = np.flatnonzero(np.diff(path, prepend=-1, append=-1))
        stays = np.array([np.full(len(cuts) - 1, m), path[cuts[:-1]], cuts[:-1], cuts[1:]])
        rows.append(stays[:, stays[1] > 0])
    source, state, *ends = np.hstack(rows)
    seconds = (np.array(ends) * POOLED_FRAMES - 0.5) * transform.frame_seconds
    start, end = seconds.clip(0, transform.recording.seconds)
    return pd.DataFrame(
        {"source": pd.array(names, "str")[source], "state": state, "start": start, "end": end}
    )
