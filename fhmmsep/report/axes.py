"""Axes with round ticks, few enough for a phone."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fhmmsep.parameters import Array
from fhmmsep.report.charts import Axis
from fhmmsep.wording import clock

MOST_TICKS = 5
_CLOCK_STEPS = (15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)  # seconds
# About how many seconds apart, pandas' name for that, and the label.
_CALENDAR_STEPS = (
    *((s, f"{s}s", "%H:%M:%S") for s in (1, 5, 15)),
    *((60 * m, f"{m}min", "%H:%M") for m in (1, 2, 5, 15, 30, 60, 120, 180, 360)),
    *((86400 * d, f"{d}D", "%d %b") for d in (1, 2, 3, 7, 14)),
    *((2.63e6 * m, f"{m}MS", "%b %Y") for m in (1, 2, 3, 6)),
    *((3.16e7 * y, f"{y}YS", "%Y") for y in (1, 2, 5, 10, 100)),
)
_ROUND_HERTZ = (100, 200, 500, 1000, 2000, 5000, 10_000, 20_000)


def numbers(low: float, high: float, label: str = "", *, whole: bool = False) -> Axis:
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        high = low + max(abs(low) * 1e-3, 1)
    step = max(_round_step(high - low), 1 if whole else 0)
    ticks = [(at, f"{at:,.10g}") for at in _multiples(step, low, high)]
    return Axis(low, high, ticks, label)


def warped(low: float, high: float, label: str, warp: Callable[[ArrayLike], Array]) -> Axis:
    """For values that are drawn at ``warp(value)``, with ticks at some round ones that fit."""
    bottom, top = warp([low, max(high, low + 1)])
    ticks = {0.0: "0"}
    sizes = [m * 10.0**power for m in (1, 5, 2) for power in range(12, -1, -1)]
    for value in (sign * size for size in sizes for sign in ((1, -1) if low < 0 else (1,))):
        at = float(warp(value))
        if bottom <= at <= top and min(abs(at - t) for t in ticks) > (top - bottom) / 8:
            ticks[at] = f"{value:,.0f}"
    return Axis(bottom, top, sorted(ticks.items()), label)


def seconds(duration: float) -> Axis:
    if duration <= 10 * MOST_TICKS:
        return numbers(0, duration, "seconds")
    step = next((s for s in _CLOCK_STEPS if s * MOST_TICKS >= duration), _CLOCK_STEPS[-1])
    ticks = [(at, clock(at)) for at in _multiples(step, 0, duration)]
    return Axis(0, duration, ticks, "time")


def calendar(index: pd.DatetimeIndex, step: float) -> Axis:
    """For rows ``step`` seconds apart, with ticks at round times of the local clock."""
    fitting = (each for each in _CALENDAR_STEPS if each[0] * MOST_TICKS >= len(index) * step)
    apart, frequency, label = next(fitting, _CALENDAR_STEPS[-1])
    first, last = index[[0, -1]].tz_localize(None)
    times = pd.date_range(first.ceil(frequency if apart < 86400 else "D"), last, freq=frequency)
    times = times.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT").dropna()
    ticks = [((time - index[0]).total_seconds() / step, f"{time:{label}}") for time in times]
    return Axis(0, len(index), ticks)


def hours_of_day() -> Axis:
    return Axis(0, 24, [(hour, f"{hour}:00") for hour in range(0, 25, 6)], "hour of the day")


def hertz(centres: np.ndarray) -> Axis:
    """For bands that are drawn equally wide, whatever their frequencies."""
    bands = np.arange(len(centres)) + 0.5
    ticks: list[tuple[float, str]] = []
    for value in _ROUND_HERTZ:
        at = float(np.interp(value, centres, bands, left=np.nan, right=np.nan))
        if at > (ticks[-1][0] + len(centres) / 9 if ticks else 0):
            ticks.append((at, f"{value // 1000}k" if value >= 1000 else str(value)))
    return Axis(0, len(centres), ticks, "Hz")


def lanes(names: Sequence[str]) -> Axis:
    """Lane ``i`` runs from ``-i - 1`` up to ``-i``, so that the first is on top."""
    return Axis(-len(names), 0, [(-i - 0.5, name) for i, name in enumerate(names)], is_named=True)


def _round_step(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / MOST_TICKS))
    return next(power * m for m in (1, 2, 5, 10, 20) if power * m * MOST_TICKS >= span)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
