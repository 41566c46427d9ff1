"""The page's charts as one matplotlib figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fhmmsep.report.charts import CAPTION_LINES, Area, Axis, Chart, Dots, Figures, Line, Spectrogram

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


def draw(figures: Figures, history: Sequence[Chart]) -> Figure:
    cards = [
        [replace(chart, title=f"{card.name}: {chart.title.lower()}") for chart in card.charts]
        for card in figures.cards
    ]
    rows = [row for row in (*([chart] for chart in figures.overview), *cards, history) if row]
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
    scales = {"x": chart.x, "y": chart.y}
    for layer in chart.layers:
        match layer:
            case Spectrogram():
                _show(layer, chart.x, axes)
                del scales["y"]
            case Area(edges, low, high, colour, opacity):
                sides = np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2)
                axes.fill_between(*sides, color=colour, alpha=opacity, linewidth=0)
            case Dots():
                axes.scatter(layer.x, layer.y, 16, layer.colour, alpha=layer.opacity, clip_on=False)
            case Line():
                axes.plot(layer.x, layer.y, color=layer.colour, alpha=layer.opacity, linewidth=1.2)
    for name, axis in scales.items():
        own = getattr(axes, f"{name}axis")
        own.set_ticks([at for at, _ in axis.ticks], [text for _, text in axis.ticks])
        own.set_label_text(axis.label.replace(", ", ",\n"))
        axes.set(**{f"{name}lim": (axis.low, axis.high)})
    axes.set_title(chart.title)
    if chart.legend:
        patches = [Patch(color=colour) for _, colour in chart.legend]
        names = [name for name, _ in chart.legend]
        axes.legend(patches, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _show(spectrogram: Spectrogram, seconds: Axis, axes: Axes) -> None:
    """In hertz on a mel axis, not in rows, so that librosa's features can be laid over it."""
    from librosa.display import specshow

    pixels, hertz = spectrogram.pixels[::-1], spectrogram.hertz
    times = np.linspace(seconds.low, seconds.high, 2 * pixels.shape[1] + 1)[1::2]
    specshow(pixels, x_coords=times, y_coords=hertz, y_axis="mel", ax=axes)
