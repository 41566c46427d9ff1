"""From the readings of a supply, and those beside them, to a Meter."""

import datetime
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fhmmsep.errors import InputError
from fhmmsep.power.files import channels, signs, solar
from fhmmsep.power.files.choice import settle
from fhmmsep.power.files.grid import Grid, added
from fhmmsep.power.files.intervals import Readings, settle_counters, to_intervals, without_means
from fhmmsep.power.files.meter import Meter
from fhmmsep.power.files.roles import FLOWS, GENERATED, PHASE, REACTIVE, STORED
from fhmmsep.tables.log import Log, listed
from fhmmsep.tables.stamps import HOUR, SECOND

USUAL_MEAN_W = (5, 50_000)
MAX_UNPLACED = 0.001  # of the energy: less is rounding


@dataclass(frozen=True)
class Supply:
    """`parts` add up to what was metered. `unused` names the rest, of which some is `beside`."""

    parts: list[Readings]
    beside: dict[str, list[Readings]] = field(default_factory=dict)  # by their role
    unused: list[str] = field(default_factory=list)


def make_meter(
    supply: Supply,
    step: int | None,
    zone: datetime.tzinfo | None,
    invert: bool,
    log: Log,
    **told: Any,
) -> Meter:
    parts, beside = settle_counters(signs.upright(supply.parts, invert, log)), supply.beside
    intervals = [to_intervals(part, log) for part in parts]
    grid = Grid.under(intervals, step, zone, log)
    columns = {
        part.name: grid.means(without_means(one, grid.step, log))
        for part, one in zip(parts, intervals, strict=True)
    }
    metered = added(list(columns.values()))
    if np.isnan(metered).all():
        raise InputError("no step is even half covered by readings; give a shorter --step")
    kwh = sum(part.kwh for part in intervals)
    if (in_gaps := kwh - _kwh(metered, grid)) > MAX_UNPLACED * abs(kwh):
        log.note(f"{in_gaps:,.3g} kWh of the total falls in gaps and is not split into sources")

    phases = signs.upright(list(beside.get(PHASE, ())), invert, Log())
    columns |= _on_grid(phases, grid)
    legs = channels.find_legs(columns, metered)
    reactives = _on_grid(beside.get(REACTIVE, ()), grid)
    reactive = channels.find_reactive(reactives, metered)
    watts, flows = _own_use(metered, parts[0].name, beside, grid, log)
    if flows:
        kwh = _kwh(watts, grid)
    elif not invert:
        signs.check_direction(watts, log)
    kept = channels.as_channels(
        {phase: columns[name] for phase, name in legs.items()},
        [reactives[name] for name in reactive],
        watts,
    )
    if kept:
        log.note(f"channels: {listed([*legs.values(), *reactive])}")
    if unused := [
        name for name in supply.unused if name not in (*legs.values(), *reactive, *flows)
    ]:
        log.note(f"not used: {listed(unused, 6)}")
    mean = np.nanmean(np.abs(watts))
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
    index = grid.index()
    series = pd.Series(watts, index, name="mains", copy=False)
    return Meter(series, grid.step / SECOND, kwh, reading, log.warnings, pd.DataFrame(kept, index))


def _kwh(watts: np.ndarray, grid: Grid) -> float:
    return float(np.nansum(watts * grid.widths())) / HOUR / 1000


def _on_grid(others: Sequence[Readings], grid: Grid) -> dict[str, np.ndarray]:
    """What is wrong with a column that nobody asked for is no reason to refuse the file."""
    columns = {}
    for readings in others:
        with suppress(InputError):
            (readings,) = settle_counters([readings])
            columns[readings.name] = grid.means(to_intervals(readings, Log()))
    return columns


def _own_use(
    metered: np.ndarray, name: str, beside: dict[str, list[Readings]], grid: Grid, log: Log
) -> tuple[np.ndarray, list[str]]:
    """Return the watts to separate, and the names of the flows that went into them."""
    flows, names = {}, {}
    for role in FLOWS if GENERATED in beside else ():
        others = [_as_flow(readings, role) for readings in beside.get(role, ())]
        columns = {n: watts for n, watts in _on_grid(others, grid).items() if np.nansum(watts**2)}
        if not columns:
            continue
        units = {readings.name: readings.unit for readings in others if readings.name in columns}
        energies = {name: _kwh(watts, grid) or math.nan for name, watts in columns.items()}
        try:
            names[role] = settle(units, energies.__getitem__, role)
        except InputError:
            log.warn(f"the home's own use is unknown: keep one of {listed(units)} for its {role}")
            return metered, []
        flows[role] = added([columns[name] for name in names[role]])
    if GENERATED not in flows:
        return metered, []
    flows[GENERATED] = solar.filled_at_night(flows[GENERATED], grid.step)
    watts, used = solar.own_use(metered, name, flows, log)
    if used:
        terms = [f"{'+' if used[role] > 0 else '-'} {n}" for role in used for n in names[role]]
        log.note(f"the home's own use is separated: that {' '.join(terms)}")
    return watts, [name for role in used for name in names[role]]


def _as_flow(readings: Readings, role: str) -> Readings:
    """What flows out may be written as negative."""
    is_outward = role != STORED and np.nansum(readings.values) < 0
    return signs.negated(readings) if is_outward else readings
