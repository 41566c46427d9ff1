"""A sound file in, a stem for each source out."""

from pathlib import Path
from typing import Any

from fhmmsep.audio import Separation, Sound
from fhmmsep.audio.files import FORMATS, open_recording, write_stems
from fhmmsep.audio.marking import seconds, teaching_of
from fhmmsep.jobs.job import EVENTS, Job, read_examples
from fhmmsep.jobs.settings import AudioSettings
from fhmmsep.learning.teaching import Teaching
from fhmmsep.marks import read_marks
from fhmmsep.report.figures.audio import evenly_timed
from fhmmsep.report.players import Excerpts, Player
from fhmmsep.results.names import file_stem
from fhmmsep.results.spreadsheets import write_events, write_labels


def read(job: Job[AudioSettings]) -> Sound:
    recording = open_recording(job.path, job.settings.start, job.settings.duration)
    return Sound.of(recording, job.options.n_jobs)


def read_teaching(job: Job[AudioSettings]) -> Teaching[Sound]:
    examples = read_examples(job, lambda path: Sound.of(open_recording(path), job.options.n_jobs))
    marks = job.options.labels and read_marks(job.options.labels, seconds)
    return teaching_of(examples, marks, job.settings.start)


def write(
    job: Job[AudioSettings], outcome: Separation, summary: dict[str, Any], folder: Path
) -> dict[str | None, Player] | None:
    names = [*outcome.fitted.names, "background"]
    paths = [folder / (file_stem(name) + FORMATS[job.settings.format].suffix) for name in names]
    blocks, excerpts = outcome.blocks(), None
    if job.report:
        excerpts = Excerpts(evenly_timed(outcome).sum(axis=1), outcome.rate, outcome.frames)
        blocks = excerpts.taken_from(blocks)
    summary["warnings"] += write_stems(
        paths, blocks, outcome.rate, outcome.channels, outcome.frames, job.settings.format
    )
    write_events(outcome.events, folder / EVENTS)
    write_labels(outcome.stretches, folder / "labels.txt")
    return dict(zip([*names, None], excerpts.players(), strict=True)) if excerpts else None
