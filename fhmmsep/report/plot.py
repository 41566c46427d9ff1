"""The page's charts as one matplotlib figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fhmmsep.parameters import Array
from fhmmsep.report.charts import HIGHLIGHT, Axis, Chart, Figures, Series
from fhmmsep.report.pooling import column_edges, extremes, means

COLUMNS = 720  # the most that a chart shows along time, however long the input
STACK_COLUMNS = 400  # fewer, as a stack of thin spikes cannot be read
CAPTION_LINES = 5  # of text, that a title and an x axis take
LEGEND_ROWS = 11
LANE_FILL, THINNEST = 0.7, 0.3  # of a lane; and of that, so that one short event still shows
SPARSE_EVENTS = 100  # in a lane, up to which all are drawn in full
BAR_FILL, RANGE_OPACITY = 0.8, 0.35
TICKS_APART = 1 / 8  # of an axis, at least
WIDTH_INCHES = 10
INCHES_A_LINE = 0.16
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "text.parse_math": False,  # a name may hold dollar signs
}


def draw(figures: Figures) -> Figure:
    days = [replace(figures.days, has_legend=False)] if figures.days else []
    wide = [*days, *figures.overview]
    if view := figures.close_up:
        x = replace(figures.overview[0].x, low=view.start, high=view.end)
        own = [chart for chart in figures.overview if chart.y.kind != "names"]
        wide += [replace(chart, title=view.title, x=x, has_legend=False) for chart in own]
    cards = [
        [replace(chart, title=f"{card.name}: {chart.title.lower()}") for chart in card.charts]
        for card in figures.cards
    ]
    rows = [
        row
        for row in (*([chart] for chart in wide), figures.details, *cards, figures.history)
        if row
    ]
    heights = [max(_lines(row[:1]), _lines(row[1:])) for row in rows]
    with plt.rc_context(_STYLE):
        size = (WIDTH_INCHES, INCHES_A_LINE * sum(heights))
        figure = plt.figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
        for r, (first, *beside) in enumerate(rows):
            _draw(first, figure.add_subplot(grid[r, 0] if beside else grid[r, :]))
            if beside:
                ratios = [chart.height for chart in beside]
                column = grid[r, 1].subgridspec(len(beside), 1, height_ratios=ratios)
                for c, chart in enumerate(beside):
                    _draw(chart, figure.add_subplot(column[c]))
    return figure


def _lines(charts: Sequence[Chart]) -> float:
    return sum(chart.height + CAPTION_LINES for chart in charts)


def _draw(chart: Chart, axes: Axes) -> None:
    x, y = chart.x, chart.y
    base = y.low if y.unit == "dB" else 0
    above: Any = base
    below: Any = base
    for i, series in enumerate(chart.series):
        most = STACK_COLUMNS if chart.total else COLUMNS
        edges = column_edges(series, x.low, x.high, most, x.kind == "date")
        values, edges_at = means(series, edges), _placed(x, edges)
        style: Any = {"color": series.colour, "alpha": series.opacity}
        middles = (edges_at[:-1] + edges_at[1:]) / 2
        match series.shape:
            case "area" | "bars":
                size = values - base
                start = np.where(size < 0, below, above)
                above, below = above + np.fmax(size, 0), below + np.fmin(size, 0)
                _fill(axes, series, edges_at, start, start + size)
            case "lane":
                thinnest = 1 if np.count_nonzero(series.values) <= SPARSE_EVENTS else THINNEST
                half = LANE_FILL / 2 * np.where(values > 1e-9, np.maximum(values, thinnest), np.nan)
                _fill(axes, series, edges_at, -i - 0.5 - half, -i - 0.5 + half)
            case "trace":
                pale = replace(series, opacity=RANGE_OPACITY * series.opacity)
                _fill(axes, pale, edges_at, *extremes(series, edges))
                axes.stairs(values, edges_at, baseline=None, linewidth=1, **style)
            case "line":
                axes.plot(middles, values, linewidth=1.2, **style)
            case "dots":
                axes.scatter(middles, values, 16, clip_on=False, **style)
    for mark in chart.marks:
        axes.axvline(mark, color=HIGHLIGHT, linewidth=1.2)
    if chart.total and np.max(above) > np.min(below):
        y = replace(y, low=np.min(below), high=np.max(above))
    if chart.pictures:
        _show(chart, axes)
    else:
        _scale(axes, "y", y)
    _scale(axes, "x", x)
    axes.set_title(chart.title)
    if legend := chart.legend:
        patches = [Patch(color=colour) for colour in legend.values()]
        place: Any = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "frameon": False,
            "fontsize": 8,
        }
        axes.legend(patches, legend, ncols=-(-len(legend) // LEGEND_ROWS), **place)


def _fill(axes: Axes, series: Series, edges: Array, low: Array, high: Array) -> None:
    margin = (1 - BAR_FILL) / 2 * np.diff(edges) * (series.shape == "bars")
    sides = np.column_stack([edges[:-1] + margin, edges[1:] - margin, edges[1:]])
    after = np.nan if series.shape == "bars" else 1
    low, high = (np.outer(each, [1, 1, after]).ravel() for each in (low, high))
    axes.fill_between(sides.ravel(), low, high, color=series.colour, alpha=series.opacity, lw=0)


def _placed(axis: Axis, values: Array) -> Array:
    """Dates as matplotlib counts them, so that a user can lay more over them."""
    if axis.kind != "date":
        return values
    return dates.date2num(np.datetime64("1970-01-01")) + values / dates.SEC_PER_DAY


def _scale(axes: Axes, name: str, axis: Axis) -> None:
    own, knots = getattr(axes, f"{name}axis"), axis.knots
    ends = np.array([axis.low, axis.high])
    knots = ends if knots is None else knots
    even = np.arange(len(knots))
    if axis.knots is not None:
        both = (lambda at: np.interp(at, knots, even), lambda at: np.interp(at, even, knots))
        getattr(axes, f"set_{name}scale")("function", functions=both)
    if axis.ticks:
        low, high = np.interp(ends, knots, even)
        least = 0 if axis.kind == "names" else TICKS_APART * (high - low)
        kept: dict[float, tuple[float, str]] = {}
        for tick in axis.ticks:
            at = float(np.interp(tick[0], knots, even))
            if low <= at <= high and all(abs(at - other) >= least for other in kept):
                kept[at] = tick
        own.set_ticks([at for at, _ in kept.values()], [text for _, text in kept.values()])
    elif axis.kind == "date":
        own.set_major_locator(locator := dates.AutoDateLocator(axis.zone, minticks=3))
        own.set_major_formatter(dates.ConciseDateFormatter(locator, axis.zone, show_offset=False))
    else:
        is_whole = axis.kind == "whole"
        own.set_major_locator(ticker.MaxNLocator("auto", integer=is_whole, steps=[1, 2, 5, 10]))
    own.set_label_text("seconds" if axis.kind == "clock" else axis.label.replace(", ", ",\n"))
    axes.set(**{f"{name}lim": _placed(axis, ends)})


def _show(chart: Chart, axes: Axes) -> None:
    """In hertz on a mel axis, not in rows, so that librosa's features can be laid over it."""
    from librosa.display import specshow

    picture, edges = chart.pictures[0], np.asarray(chart.y.knots)
    times = np.linspace(picture.start, picture.end, 2 * picture.pixels.shape[1] + 1)[1::2]
    hertz = (edges[:-1] + edges[1:]) / 2
    specshow(picture.pixels[::-1], x_coords=times, y_coords=hertz, y_axis="mel", ax=axes)
