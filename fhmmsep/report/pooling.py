"""A series in fewer, wider columns."""

import math
from collections.abc import Sequence

import numpy as np

from fhmmsep.parameters import Array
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
    lengths = np.diff(series.edges) * ~np.isnan(series.values)
    total, length = (
        np.diff(np.interp(edges, series.edges, np.append(0, each.cumsum())))
        for each in (np.nan_to_num(series.values) * lengths, lengths)
    )
    return total / np.where(length > 0, length, np.nan)


def extremes(series: Series, edges: Array) -> tuple[Array, Array]:
    """The least and the greatest value in each column of whole cells."""
    cells = np.searchsorted(series.edges, edges)
    values = series.values[: cells[-1]]
    return np.fmin.reduceat(values, cells[:-1]), np.fmax.reduceat(values, cells[:-1])
