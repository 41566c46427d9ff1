"""Make a Meter from a file or a Series."""

import os
from collections.abc import Sequence

import pandas as pd

from fhmmsep.power.files.meter import Meter


def read_meter(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    unit: str | None = None,
    step: str | float | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
) -> Meter:
    """Read a CSV of time and watts."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return meter_from_series(table[list(columns) or table.columns[:1]].sum(axis=1, min_count=1))


def meter_from_series(
    series: pd.Series,
    unit: str | None = None,
    step: str | float | None = None,
    timezone: str | None = None,
) -> Meter:
    """Put a Series of watts on a regular grid."""
    spacing = series.index.to_series().diff().median()
    watts = series.astype(float).resample(spacing, origin="start").mean()
    return Meter(watts, spacing.total_seconds())
