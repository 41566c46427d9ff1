"""Charts as JSON for the page's script, with as much detail as a fixed number of bytes holds."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fhmmsep.parameters import Array
from fhmmsep.report.charts import Axis, Chart, Series, View
from fhmmsep.report.pooling import column_edges, extremes, means
from fhmmsep.tariff import ZONE_MINUTES

Json = dict[str, Any]
MOST_VALUES = 2**24  # in one chart, all of which a browser goes through to draw it whole
LEVELS = 3000  # at least, between the ends of a y axis: finer than a screen, and whole watts
LONG_TRACE, LONG_LEVELS = 500_000, 200  # cells from which noise is kept only as a screen shows it
SMOOTHED_CELLS = 8  # whose mean is still a trace; a mean of more comes with their range
LANE_LEVELS = 100
LARGEST_CODE = 2**28  # so that the difference of two, with its sign, fits 31 bits


def pack(charts: Sequence[Chart], time: Axis, close_up: View | None, most_bytes: int) -> list[Json]:
    """The charts that take most room lose detail, but for the close-up, until all fit."""

    def packed(chart: Chart, cells: int) -> Json:
        if chart.x is time:
            return _chart(chart, cells, close_up) | {"x": None}
        return _chart(chart, cells, None) | {"x": axis_json(chart.x)}

    cells = [
        min(MOST_VALUES // len(chart.series), max(len(each.values) for each in chart.series))
        for chart in charts
    ]
    made = list(map(packed, charts, cells))
    while sum(sizes := list(map(_size, made))) > most_bytes:
        if cells[i := sizes.index(max(sizes))] == 1:
            break
        cells[i] = (cells[i] + 1) // 2
        made[i] = packed(charts[i], cells[i])
    return made


def _size(chart: Json) -> int:
    arrays = [each for series in chart["series"] for each in series["arrays"].values()]
    return sum(len(each["codes"]) for each in (*chart["edges"], *arrays))


def _chart(chart: Chart, cells: int, close_up: View | None) -> Json:
    coded_edges, series, own = [], [], None
    for each in chart.series:
        if each.edges is not own:  # most series share theirs with the one before
            own = each.edges
            edges = own if len(each.values) <= cells else _fewer(each, chart.x, cells, close_up)
            step = max(
                chart.x.grain or np.diff(edges).min() / 1000, 2 * np.ptp(edges) / LARGEST_CODE
            )
            coded_edges.append(_coded(edges, edges[0], step))
        told = {key: getattr(each, key) for key in ("name", "colour", "shape", "opacity", "unit")}
        told |= {"edges": len(coded_edges) - 1, "isPooled": edges is not own}
        series.append(told | {"arrays": _arrays(each, edges, chart.y)})
    told = {"y": axis_json(chart.y), "total": chart.total, "marks": list(chart.marks)}
    return told | {"edges": coded_edges, "series": series}


def _fewer(series: Series, x: Axis, cells: int, close_up: View | None) -> Array:
    if series.shape == "lane":
        return x.low + x.grain * np.unique(
            np.linspace(0, (x.high - x.low) / x.grain, cells + 1).round()
        )
    edges = column_edges(series, x.low, x.high, cells, x.kind == "date")
    if close_up is None or x.kind == "date":  # whose columns are to keep to round widths
        return edges
    kept = series.edges[(close_up.start <= series.edges) & (series.edges <= close_up.end)]
    return np.concatenate([edges[edges < kept[0]], kept, edges[edges > kept[-1]]])


def _arrays(series: Series, edges: Array, y: Axis) -> Json:
    is_pooled = edges is not series.edges
    values = means(series, edges) if is_pooled else series.values
    if series.shape == "lane":  # however short, an event is not rounded away
        return {
            "values": _coded(
                np.ceil(values.round(9) * LANE_LEVELS) / LANE_LEVELS, 0, 1 / LANE_LEVELS
            )
        }
    if series.shape == "reading" or (y.kind == "whole" and not is_pooled):
        return {"values": _coded(values, 0, 1)}
    arrays = {"values": values}
    if series.shape == "trace" and len(series.values) > SMOOTHED_CELLS * len(values):
        arrays["lows"], arrays["highs"] = extremes(series, edges)
    is_long = len(values) >= LONG_TRACE and series.shape == "trace"
    finest = (y.high - y.low) / (LONG_LEVELS if is_long else LEVELS)
    step = 10.0 ** np.floor(np.log10(finest))
    step *= finest // step if is_long else 1
    origin = step * np.rint(np.clip(0, y.low, y.high) / step)
    return {key: _coded(each, origin, step) for key, each in arrays.items()}


def axis_json(axis: Axis) -> Json:
    told = {key: getattr(axis, key) for key in ("low", "high", "label", "kind", "unit", "grain")}
    knots = None if axis.knots is None else [float(f"{knot:.6g}") for knot in axis.knots]
    return told | {"ticks": list(axis.ticks), "knots": knots, "offsets": _offsets(axis)}


def _offsets(axis: Axis) -> list[list[int]]:
    """From when on the local clock is how many seconds ahead. A browser may not know the zone."""
    if axis.zone is None:
        return [[0, 0]]
    slot = 60 * ZONE_MINUTES
    seconds = slot * np.arange(axis.low // slot, axis.high // slot + 1, dtype=np.int64)
    times = pd.to_datetime(seconds, unit="s", utc=True)
    ahead = (
        times.tz_convert(axis.zone).tz_localize(None) - times.tz_localize(None)
    ).total_seconds()
    changes = np.flatnonzero(np.diff(ahead, prepend=np.inf))
    return np.column_stack([seconds[changes], ahead[changes]]).astype(np.int64).tolist()


def _coded(values: Array, origin: float, step: float) -> Json:
    """Whole steps from an origin, as differences whose bytes are sorted by rank and deflated.

    The lowest bit of a difference is its sign. The largest code is for all that is further off,
    and the one after it for NaN.
    """
    codes = np.clip(np.rint((values - origin) / step), -LARGEST_CODE, LARGEST_CODE)
    changes = np.diff(
        np.nan_to_num(codes, nan=LARGEST_CODE + 1).astype(np.int32), prepend=np.int32(0)
    )
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4")
    ranks = folded.view(np.uint8).reshape(-1, 4).T[: (int(folded.max()).bit_length() + 7) // 8]
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats to look for
    deflated = deflater.compress(ranks.tobytes()) + deflater.flush()
    return {
        "length": len(values),
        "origin": float(origin),
        "step": float(step),
        "largest": LARGEST_CODE,
        "codes": base64.b64encode(deflated).decode(),
    }
