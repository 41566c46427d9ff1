"""A home: the appliances stacked under the mains, and how each of them behaves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fhmmsep.parameters import Array
from fhmmsep.power import Disaggregation, Profile
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    BACKGROUND,
    MOST_SOURCES,
    UNEXPLAINED,
    Area,
    Card,
    Chart,
    Figures,
    bars,
    colour_of,
    pooled,
)
from fhmmsep.wording import spell_duration

DAY_SECONDS = 86_400
STACK_COLUMNS = 400  # fewer than elsewhere, as a stack of thin spikes cannot be read
ROUND_WIDTHS = (1, 10, 60, 300, 900, 1800, 3600, 10_800, 21_600, DAY_SECONDS, 7 * DAY_SECONDS)
WHOLE_DAY = 0.95  # of the readings of the fullest day


def figures(outcome: Disaggregation, summary: dict[str, Any]) -> Figures:
    table, step = outcome.table, outcome.meter.step_seconds
    parts = {"background": BACKGROUND}
    parts |= {name: colour_of(i) for i, name in enumerate(outcome.fitted.names)}
    parts |= {"unexplained": UNEXPLAINED}
    legend = list(parts.items())
    overview = [replace(_stack("The mains and its sources", table, step, parts), legend=legend)]
    if len(table) * step >= 2 * DAY_SECONDS > 8 * step:
        day = _typical_day(table, outcome.fitted.names)
        overview.append(_stack(f"A typical day, {day.index[0]:%a %d %b %Y}", day, step, parts))
    profiles = enumerate(outcome.profiles[:MOST_SOURCES])
    return Figures(overview, [_card(profile, colour_of(i)) for i, profile in profiles])


def _stack(title: str, table: pd.DataFrame, step: float, parts: dict[str, str]) -> Chart:
    """The top of the stack is the mains. What is negative, as export is, hangs below zero."""
    least = len(table) * step / STACK_COLUMNS
    rows = math.ceil(next((width for width in ROUND_WIDTHS if width >= least), least) / step)
    edges = np.append(np.arange(0, len(table), rows), len(table))
    watts = np.array([pooled(table[name], edges) for name in parts])
    tops, bottoms = watts.clip(min=0).cumsum(axis=0), watts.clip(max=0).cumsum(axis=0)
    ends = np.where(watts < 0, bottoms, tops)
    seen = np.append(ends[~np.isnan(ends)], 0)
    layers = [
        Area(edges.astype(float), _root(end - own), _root(end), colour)
        for end, own, colour in zip(ends, watts, parts.values(), strict=True)
    ]
    label = f"mean W over {spell_duration(rows * step)}" if rows > 1 else "W"
    y = axes.warped(seen.min(), seen.max(), f"{label}, on a square-root scale", _root)
    return Chart(title, axes.calendar(table.index, step), y, layers, height=14)


def _root(watts: ArrayLike) -> Array:
    """On a linear scale a kettle leaves a fridge one pixel."""
    return np.sign(watts) * np.sqrt(np.abs(watts))


def _typical_day(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The whole day on which each part's energy is nearest its daily mean."""
    days = table.index.tz_localize(None).to_numpy().astype("datetime64[D]")
    edges = np.concatenate([[0], np.flatnonzero(days[1:] != days[:-1]) + 1, [len(days)]])
    readings = np.add.reduceat(table["mains"].notna().to_numpy(), edges[:-1], dtype=np.intp)
    whole = np.flatnonzero(readings >= WHOLE_DAY * readings.max())
    means = np.array([pooled(table[name], edges)[whole] for name in ("mains", *names)])
    day = whole[np.abs(means - means.mean(axis=1, keepdims=True)).sum(axis=0).argmin()]
    return table.iloc[edges[day] : edges[day + 1]]


def _card(profile: Profile, colour: str) -> Card:
    hourly = np.nan_to_num(profile.hourly_w)
    hours = Chart(
        "Hours of use",
        axes.hours_of_day(),
        axes.numbers(0, hourly.max(), "mean W"),
        [bars(np.arange(25.0), hourly, colour)],
        height=6,
    )
    if len(profile.cycle_w) < 2:
        return Card(profile.name, colour, [hours])
    return Card(
        profile.name, colour, [_cycle(profile.cycle_minutes, profile.cycle_w, colour), hours]
    )


def _cycle(minutes: Array, watts: Array, colour: str) -> Chart:
    edges = np.append(minutes, 2 * minutes[-1] - minutes[-2])
    return Chart(
        "A typical cycle",
        axes.numbers(edges[0], edges[-1], "minutes"),
        axes.numbers(0, np.nan_to_num(watts).max(), "W"),
        [Area(edges, np.zeros(len(watts)), watts, colour)],
        height=6,
    )
