"""A series in fewer, wider columns."""

import math
from collections.abc import Sequence

import numpy as np

from fhmmsep.parameters import Array, Indices
from fhmmsep.report.charts import Series

# Seconds. Other widths would beat against the rhythm of the day.
ROUND_WIDTHS = (1, 10, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 86_400, 604_800)


def column_edges(series: Series, low: float, high: float, most: int, dated: bool = False) -> Array:
    """At most about ``most`` columns over a range: of whole cells, unless it is a lane."""
    if series.shape == "lane":
        return np.linspace(low, high, most + 1)
    first, last = np.searchsorted(series.edges, [low, high], "right")
    edges = series.edges[max(first - 1, 0) : last + (series.edges[last - 1] < high)]
    widths: Sequence[float] = ROUND_WIDTHS if dated else ()
    least = (edges[-1] - edges[0]) / most
    width = next((width for width in widths if width >= least), least)
    cells = math.ceil(round(width * (len(edges) - 1) / (edges[-1] - edges[0]), 6))
    return np.append(edges[:-1:cells], edges[-1])


def means(series: Series, edges: Array) -> Array:
    """Over each column, leaving NaN out; NaN where nothing else is left."""
    if series.shape == "lane":
        time_on = np.append(0, (series.values * np.diff(series.edges)).cumsum())
        return np.diff(np.interp(edges, series.edges, time_on)) / np.diff(edges)
    values, starts = _cells(series, edges)
    is_seen = ~np.isnan(values)
    counts = np.add.reduceat(is_seen, starts, dtype=np.intp)
    return np.add.reduceat(np.where(is_seen, values, 0), starts) / np.where(counts, counts, np.nan)


def extremes(series: Series, edges: Array) -> tuple[Array, Array]:
    """The least and the greatest value in each column."""
    values, starts = _cells(series, edges)
    return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _cells(series: Series, edges: Array) -> tuple[Array, Indices]:
    """The values up to the last edge, and where among them each column starts."""
    cells = np.searchsorted(series.edges, edges)
    return series.values[: cells[-1]], cells[:-1]
