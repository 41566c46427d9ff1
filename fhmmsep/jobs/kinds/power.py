"""A table of meter readings in, sources.csv out."""

from pathlib import Path
from typing import Any

from fhmmsep.jobs.job import EVENTS, Job
from fhmmsep.jobs.settings import PowerSettings
from fhmmsep.power import Disaggregation
from fhmmsep.power.files import Meter, read_meter
from fhmmsep.results.spreadsheets import write_events, write_watts


def read(job: Job[PowerSettings]) -> Meter:
    own = job.settings
    return read_meter(
        job.path, own.columns, own.unit, own.step, own.timezone, own.day_first, bool(own.invert)
    )


def write(
    job: Job[PowerSettings], outcome: Disaggregation, summary: dict[str, Any], folder: Path
) -> None:
    write_events(outcome.events, folder / EVENTS)
    write_watts(outcome.table, folder / "sources.csv")
    if job.settings.price is not None:
        for part in (*summary["sources"], summary["background"], summary["unexplained"]):
            part["cost"] = part["kwh"] * job.settings.price
