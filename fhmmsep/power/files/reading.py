"""Make a Meter from a file or a Series."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fhmmsep.errors import InputError
from fhmmsep.power.files.grid import Step, on_grid, parse_step
from fhmmsep.power.files.intervals import Readings, in_order, settle_counters, to_intervals
from fhmmsep.power.files.meter import Meter
from fhmmsep.power.files.selection import Selection
from fhmmsep.power.files.sheet import METER, take_apart
from fhmmsep.power.files.units import WATT, Unit, parse_unit
from fhmmsep.tables import clock
from fhmmsep.tables.log import Log
from fhmmsep.tables.opening import open_table
from fhmmsep.tables.stamps import HOUR, SECOND

USUAL_MEAN_W = (5, 50_000)


def parse_options(
    unit: str | None, step: Step | None, timezone: str | None
) -> tuple[Unit | None, int | None, datetime.tzinfo | None]:
    """Return the step in microseconds, and None for each option that is not given."""
    return (
        None if unit is None else parse_unit(unit),
        None if step is None else parse_step(step),
        None if timezone is None else clock.parse_zone(timezone),
    )


def read_meter(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    unit: str | None = None,
    step: Step | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
) -> Meter:
    """Read a table of meter readings. The options answer what its content leaves open."""
    log = Log()
    given_unit, length, zone = parse_options(unit, step, timezone)
    asked = [columns] if isinstance(columns, str) else [str(name) for name in columns]
    table = open_table(Path(path), METER, log)
    zone = zone or (clock.parse_zone(table.zone) if table.zone else None)
    sheet = take_apart(table, asked, zone, day_first, log)
    pa.default_memory_pool().release_unused()
    stated = clock.zone_in(" ".join(sheet.time_names))
    if sheet.zone or not (stated and clock.exist_in(sheet.times, stated)):
        stated = None
    parts = Selection(sheet, table.title, given_unit, stated or zone, log).parts()
    if not zone and (sheet.zone or stated) == datetime.UTC:
        log.note("times are in UTC; --timezone gives the hours of use by the local clock")
    zone, time_names = zone or sheet.zone or stated, sheet.time_names
    del sheet
    return _meter(parts, length, zone, log, time_columns=time_names)


def meter_from_series(
    series: pd.Series,
    unit: str | None = None,
    step: Step | None = None,
    timezone: str | None = None,
) -> Meter:
    """Read a Series, of watts unless `unit` says otherwise. A regular one keeps its index."""
    index, values = _checked(series)
    log = Log()
    given_unit, length, zone = parse_options(unit, step, timezone)
    zone = zone or index.tz
    known = ~index.isna()
    if not known.all():
        log.warn(f"left out {np.count_nonzero(~known)} of the rows, which have no time")
    times, values = index[known].to_numpy("datetime64[us]").view(np.int64), values[known]
    if index.tz is None:
        times, values = clock.localise(times, values, zone, log)
    name = "the series" if series.name is None else str(series.name)
    readings = Readings(name, name, times, values, given_unit or WATT)
    parts = settle_counters([in_order(readings, log)])
    meter = _meter(parts, length, zone, log)
    grid = meter.watts.index
    if zone is index.tz and len(grid) == len(index) and (grid == index.floor("us", False)).all():
        return replace(meter, watts=meter.watts.set_axis(index))
    return replace(meter, watts=meter.watts.rename_axis(index.name))


def _checked(series: pd.Series) -> tuple[pd.DatetimeIndex, np.ndarray]:
    if not isinstance(series, pd.Series):
        raise InputError(f"expected a pandas Series of watts, got {type(series).__name__}")
    index = (
        series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    )
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"the series needs a DatetimeIndex, not {type(index).__name__}; "
            "make one with pd.to_datetime"
        )
    if index.notna().sum() < 2:
        raise InputError("the series has too few readings: two are needed at least")
    try:
        if series.dtype.kind in "cmM":
            raise TypeError(series.dtype)
        values = series.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            "the series must hold real numbers; pd.to_numeric(series, errors='coerce') turns "
            "text into gaps"
        ) from error
    if np.isinf(values).any():
        raise InputError("the series holds an infinite value; mark gaps with NaN")
    return index, values


def _meter(
    parts: list[Readings], step: int | None, zone: datetime.tzinfo | None, log: Log, **told: Any
) -> Meter:
    intervals = [to_intervals(part, log) for part in parts]
    watts, step = on_grid(intervals, step, zone, log)
    kwh = sum(part.kwh for part in intervals)
    in_gaps = kwh - watts.sum() * step / HOUR / 1000
    if in_gaps > abs(kwh) / 1000:
        log.note(f"{in_gaps:,.3g} kWh of the total falls in gaps and is not split into sources")
    mean = watts.abs().mean()
    if mean and not USUAL_MEAN_W[0] <= mean <= USUAL_MEAN_W[1]:
        log.warn(f"a mean of {mean:,.3g} W is unusual for a home; check the unit")
    units = [part.unit for part in parts if part.unit]
    reading = {
        "columns": [part.name for part in parts],
        **told,
        "quantity": " and ".join(dict.fromkeys(unit.quantity for unit in units)),
        "unit": " and ".join(dict.fromkeys(unit.name for unit in units)),
        "notes": log.notes,
    }
    return Meter(watts, step / SECOND, kwh, reading, log.warnings)
