"""Axes whose range is never empty, and those that are not linear."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fhmmsep.parameters import Array
from fhmmsep.report.charts import Axis

KNOTS = 257  # straight pieces between so many are within a pixel of a curve
ROUND = (1, 5, 2)  # times a power of ten; the roundest first


def numbers(low: float, high: float, label: str = "", unit: str = "") -> Axis:
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        high = low + max(abs(low) * 1e-3, 1)
    return Axis(float(low), float(high), label, unit=unit)


def whole(low: float, high: float, label: str = "") -> Axis:
    return replace(numbers(low, high, label), kind="whole")


def root(low: float, high: float, label: str, unit: str = "") -> Axis:
    """A square-root scale, on either side of zero."""
    ends = np.array([low, max(high, low + 1)])
    first, last = np.sign(ends) * np.sqrt(np.abs(ends))
    even = np.linspace(first, last, KNOTS)
    return _warped(even * np.abs(even), f"{label}, on a square-root scale", unit)


def compressed(low: float, high: float, label: str, linear: float) -> Axis:
    """Linear up to about ``linear`` from zero, and logarithmic beyond."""
    even = np.linspace(np.arcsinh(low / linear), np.arcsinh(max(high, low + 1) / linear), KNOTS)
    return _warped(linear * np.sinh(even), label, label)


def band_edges(centres: Array) -> Array:
    inner = (centres[1:] + centres[:-1]) / 2
    return np.array([max(2 * centres[0] - inner[0], 0), *inner, 2 * centres[-1] - inner[-1]])


def hertz(edges: Array) -> Axis:
    """For bands that are drawn equally wide, whatever their frequencies."""
    axis = _warped(edges, "Hz", "Hz")
    ticks = [
        (at, f"{at / 1000:g}k" if at >= 1000 else text) for at, text in axis.ticks if at >= 100
    ]
    return replace(axis, ticks=ticks)


def calendar(index: pd.DatetimeIndex, step: float) -> Axis:
    """For rows ``step`` seconds apart."""
    start = index[0].timestamp()
    return Axis(start, start + len(index) * step, kind="date", grain=step, zone=index.tz)


def lanes(names: Sequence[str]) -> Axis:
    """Lane ``i`` runs from ``-i - 1`` up to ``-i``, so that the first is on top."""
    ticks = [(-i - 0.5, name) for i, name in enumerate(names)]
    return Axis(-len(names), 0, kind="names", ticks=ticks)


def _warped(knots: Array, label: str, unit: str) -> Axis:
    low, high = knots[[0, -1]].tolist()
    sizes = [m * 10.0**power for m in ROUND for power in range(12, -1, -1)]
    values = [0.0, *(sign * size for size in sizes for sign in (1, -1))]
    ticks = [(at, f"{at:,.0f}") for at in values if low - 1e-9 <= at <= high + 1e-9]
    return Axis(low, high, label, unit=unit, ticks=ticks, knots=knots)
