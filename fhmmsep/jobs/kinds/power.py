"""A table of meter readings in, sources.csv out."""

from pathlib import Path
from typing import Any

from fhmmsep.jobs.settings import PowerSettings
from fhmmsep.power import Disaggregation, apply, learn
from fhmmsep.power.files import Meter, read_meter
from fhmmsep.results.spreadsheets import write_watts

__all__ = ["apply", "learn", "read", "write"]


def read(path: Path, settings: PowerSettings, n_jobs: int | None) -> Meter:
    return read_meter(
        path, settings.columns, settings.unit, settings.step, settings.timezone, settings.day_first
    )


def write(
    outcome: Disaggregation,
    summary: dict[str, Any],
    folder: Path,
    settings: PowerSettings,
    report: bool,
) -> None:
    write_watts(outcome.table, folder / "sources.csv")
    if settings.price is not None:
        for part in (*summary["sources"], summary["background"], summary["unexplained"]):
            part["cost"] = part["kwh"] * settings.price
