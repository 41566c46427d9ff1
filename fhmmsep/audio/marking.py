"""Examples out of a user's marks, in which other sounds may be heard as well."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation, grey_closing, label
from scipy.optimize import linear_sum_assignment

from fhmmsep.audio.dictionary import Dictionary, gates_of, spilled
from fhmmsep.audio.parts import Parts
from fhmmsep.audio.sound import Sound
from fhmmsep.audio.sources import Group
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.timbres import at_rest
from fhmmsep.errors import InputError
from fhmmsep.learning.teaching import Teaching
from fhmmsep.parameters import Array

MOST_FRAMES = 2000  # of one name's marks that are used: a minute
AROUND_FRAMES = 60  # either side of a mark, which show what starts before it or outlasts it
GAP_FRAMES = 15  # a part's pauses up to half a second long belong to one bout
UNMARKED = 2.0  # log odds against each source that has no marks
LEAST_ALONE = 0.3  # share of a marked sound that is heard alone, if that is to be all its example
WORTH = 5.0  # log odds for a fold in which one more name matches a group perfectly
OVER_REST, KEPT = 1.5, 0.01  # times the background that an example loses, and the least it keeps
LEAST_MATCH = 0.1  # under this, a marked sound is none of those that were discovered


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


@dataclass(frozen=True)
class Marks:
    """The frames in and around the marks."""

    spectrogram: Single
    marked: np.ndarray  # (frames, names)
    on: np.ndarray  # (frames, parts)
    known: dict[Group, Array] = field(default_factory=dict)  # each group's match with each name

    @staticmethod
    def of(teaching: Teaching[Sound], sound: Sound, parts: Parts) -> "Marks":
        marked = _marked_frames(teaching, sound)
        near = binary_dilation(marked.any(axis=1), iterations=AROUND_FRAMES)
        near[0] = True  # there must be a frame to decode
        return Marks(sound.spectrogram[near], marked[near], parts.on_in(sound.spectrogram[near]))

    def support(self, groups: Sequence[Group]) -> float:
        """Log odds for these groups, by how well each name can have one to itself."""
        unmarked = max(len(groups) - self.marked.shape[1], 0)
        return WORTH * sum(m for _, m in self._named(groups).values()) - UNMARKED * unmarked

    def examples(
        self, groups: Sequence[Group], parts: Parts, dictionary: Dictionary
    ) -> list[Single]:
        """For each name: its marks less the other groups, and wherever its group is heard alone."""
        heard = self.spectrogram[:, : len(dictionary.scale)]
        gains = dictionary.gains(heard, gates_of(self.on)[:, dictionary.owners])
        masks = dictionary.masks(gains, heard.shape[1])[:-1]
        examples = [heard[marks] for marks in self.marked.T]
        for name, (group, _) in self._named(groups).items():
            own, marks = np.isin(np.arange(len(masks)), group), self.marked[:, name]
            sounds, others = _sounding(self.on, own)[:, marks]
            if (sounds & ~others).sum() > LEAST_ALONE * sounds.sum():
                marked = examples[name][~others]
            else:
                marked = examples[name] * masks[own][:, marks].sum(axis=0)
            sounds, others = _sounding(parts.on, own)
            examples[name] = np.vstack([marked, parts.spectrogram[sounds & ~others]])
        rest = OVER_REST * at_rest(parts.spectrogram)
        return [np.maximum(example - rest, KEPT * example) for example in examples]

    def _named(self, groups: Sequence[Group]) -> dict[int, tuple[Group, float]]:
        matches = np.reshape([self._match(g) for g in groups], (len(groups), self.marked.shape[1]))
        pairs = zip(*linear_sum_assignment(matches, maximize=True), strict=True)
        return {n: (groups[g], matches[g, n]) for g, n in pairs if matches[g, n] > LEAST_MATCH}

    def _match(self, group: Group) -> Array:
        """From 0 to 1 for each name: whether the group fills its marks, and keeps within them."""
        if group not in self.known:
            on, match = self.on[:, group].any(axis=1), np.zeros(self.marked.shape[1])
            bouts = label(grey_closing(on, GAP_FRAMES))[0]
            for name, marks in enumerate(self.marked.T):
                if (touching := np.isin(bouts, bouts[marks & on])).any():
                    match[name] = touching[marks].mean() * marks[touching].mean()
            self.known[group] = match
        return self.known[group]


def _sounding(on: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(2, frames): whether any of these parts is on, and whether any other is."""
    return spilled(on @ np.column_stack([own, ~own])).T


def _marked_frames(teaching: Teaching[Sound], sound: Sound) -> np.ndarray:
    """(frames, names)."""
    transform = sound.transform
    on = teaching.marked((np.arange(transform.n_frames + 1) - 0.5) * transform.frame_seconds)
    for name, own in zip(teaching.names, on.T, strict=True):
        if not (own.any() or teaching.examples_of(name)):
            raise InputError(
                f"no label of {name!r} lies within the {transform.recording.seconds:.1f} s "
                "that are read: give times in seconds from the start of the file"
            )
    return on & (on.cumsum(axis=0) <= MOST_FRAMES)
