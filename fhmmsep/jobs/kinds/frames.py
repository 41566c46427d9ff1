"""An array or a table of numbers in, each source's contributions out."""

from pathlib import Path
from typing import Any

from fhmmsep.frames import Decomposition, Trace
from fhmmsep.frames.files import read_frames
from fhmmsep.jobs.job import EVENTS, Job
from fhmmsep.jobs.settings import FramesSettings
from fhmmsep.results.contributions import write_array, write_table
from fhmmsep.results.spreadsheets import write_events
from fhmmsep.validation import as_frames, has_sequences_as_rows

SECOND_DECIMALS = 12  # a digitiser's frames may be under a nanosecond apart


def read(job: Job[FramesSettings]) -> Trace:
    own, expected = job.settings, job.model.feature_names if job.model else None
    trace = read_frames(job.path, own.columns, own.rate, own.day_first, expected)
    if not job.model and has_sequences_as_rows(values := trace.frames.values):
        trace.warnings.append(
            f"the file {as_frames(values)}; if each row is a sequence, give each a file of its "
            "own and fit them with --joint, and if each is a feature, transpose it"
        )
    return trace


def write(
    job: Job[FramesSettings], outcome: Decomposition, summary: dict[str, Any], folder: Path
) -> None:
    write_events(outcome.events, folder / EVENTS, SECOND_DECIMALS)
    write_array(outcome, folder / "contributions.npy")
    if outcome.trace.rows:
        write_table(outcome, outcome.trace.rows, folder / "contributions.csv")
