"""Examples out of a user's marks, in which other sounds may be heard as well."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation, grey_closing, label

from fhmmsep.audio.dictionary import Dictionary, gates_of
from fhmmsep.audio.parts import Parts
from fhmmsep.audio.sound import Sound
from fhmmsep.audio.spectrum import Single
from fhmmsep.errors import InputError
from fhmmsep.learning.teaching import Teaching

MOST_FRAMES = 2000  # of one name's marks that are used: a minute
AROUND_FRAMES = 60  # either side of a mark, which show what starts before it or outlasts it
GAP_FRAMES = 15  # a part's pauses up to half a second long belong to one bout
WITHIN = 0.7  # share of a part's bouts that lies within a name's marks, if it is that name's
RIVAL = 0.75  # of the best match: a part or a name that matches less well is another's


def seconds(text: str) -> float:
    """Audacity writes a decimal comma where the system does."""
    return float(text.replace(",", "."))


def teaching_of(
    examples: Sequence[tuple[str, Sound]], marks: pd.DataFrame | None, start: float | None
) -> Teaching[Sound]:
    """Marks count from the start of the file, of which the first ``start`` seconds are skipped."""
    if marks is None:
        return Teaching(examples)
    times = marks[["start", "end"]]
    if any(dtype.kind not in "fiu" for dtype in times.dtypes):
        raise InputError("the labels of a recording start and end in seconds: give numbers")
    return Teaching(examples, marks.assign(**(times - (start or 0))))


def marked_frames(teaching: Teaching[Sound], sound: Sound) -> np.ndarray:
    """(frames, names)."""
    marks, transform = teaching.marks, sound.transform
    if marks is None:
        return np.zeros((len(sound.spectrogram), len(teaching.names)), bool)
    on = teaching.marked((np.arange(transform.n_frames + 1) - 0.5) * transform.frame_seconds)
    for name, own in zip(teaching.names, on.T, strict=True):
        if not (own.any() or teaching.examples_of(name)):
            raise InputError(
                f"no label of {name!r} lies within the {transform.recording.seconds:.1f} s "
                "that are read: give times in seconds from the start of the file"
            )
    return on & (on.cumsum(axis=0) <= MOST_FRAMES)


def marked_examples(
    spectrogram: Single, marked: np.ndarray, parts: Parts, dictionary: Dictionary
) -> list[Single]:
    """Each name's marked frames, less the parts that are plainly not its own."""
    near = binary_dilation(marked.any(axis=1), iterations=AROUND_FRAMES)
    heard, marked = spectrogram[near], marked[near]
    if not (len(heard) and parts.model.chains):
        return [heard[own] for own in marked.T]
    on = parts.on_in(heard)
    gains = dictionary.gains(heard, gates_of(on)[:, dictionary.owners])
    masks = dictionary.masks(gains, heard.shape[1])[:-1]
    foreign = ~_belonging(on, marked)
    return [
        heard[own] * (1 - masks[others][:, own].sum(axis=0)).clip(0)
        for own, others in zip(marked.T, foreign.T, strict=True)
    ]


def _belonging(on: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """(parts, names): whether a part keeps within a name's marks, or fills them best."""
    within, filled = np.zeros((2, on.shape[1], marked.shape[1]))
    for part, own in enumerate(on.T):
        bouts = label(grey_closing(own, GAP_FRAMES))[0]
        for name, marks in enumerate(marked.T):
            touching = np.isin(bouts, bouts[marks & own])
            if touching.any():
                within[part, name], filled[part, name] = (
                    marks[touching].mean(),
                    touching[marks].mean(),
                )
    match = within * filled
    is_best_name = match >= RIVAL * match.max(axis=1, keepdims=True)
    is_best_part = match >= RIVAL * match.max(axis=0)
    return is_best_part | (is_best_name & (within > WITHIN))
