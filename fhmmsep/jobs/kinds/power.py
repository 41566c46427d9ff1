"""A table of meter readings in, sources.csv out."""

from functools import partial
from pathlib import Path
from typing import Any

from fhmmsep.jobs.job import EVENTS, Job, read_examples
from fhmmsep.jobs.settings import PowerSettings
from fhmmsep.learning.teaching import Teaching
from fhmmsep.marks import read_marks
from fhmmsep.power import Disaggregation
from fhmmsep.power.files import Meter, read_meter
from fhmmsep.power.labels import timestamp
from fhmmsep.results.spreadsheets import write_events, write_watts


def read(job: Job[PowerSettings]) -> Meter:
    own = job.settings
    return read_meter(
        job.path, own.columns, own.unit, own.step, own.timezone, own.day_first, bool(own.invert)
    )


def read_teaching(job: Job[PowerSettings]) -> Teaching[Meter]:
    """A plug has its own columns, unit and step, so only the way of writing times carries over."""
    own, labels = job.settings, job.options.labels
    reader = partial(read_meter, timezone=own.timezone, day_first=own.day_first)
    return Teaching(read_examples(job, reader), read_marks(labels, timestamp) if labels else None)


def write(
    job: Job[PowerSettings], outcome: Disaggregation, summary: dict[str, Any], folder: Path
) -> None:
    write_events(outcome.events, folder / EVENTS)
    write_watts(outcome.table, folder / "sources.csv")
