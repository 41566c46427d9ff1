"""Charts as plain descriptions, which the page draws as HTML and ``plot`` with matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fhmmsep.parameters import Array

MOST_SOURCES = 20  # that are drawn one by one; the table lists all
COLUMNS = 720  # the most that a chart shows along time, however long the input
CAPTION_LINES = 5  # of text, that a title and an x axis take
# Of middling lightness, to stand on white and on black; the first four differ to the colour-blind.
PALETTE = (
    *("#3d8bfd", "#f2921d", "#19b394", "#e5568f", "#9b6df2", "#c9b412", "#2cbbe0", "#e4572e"),
    *("#7cb82f", "#b5784a", "#5b62d6", "#d968d9", "#2f8f5b", "#f59a9a", "#4d8fa6", "#b03a5b"),
)
BACKGROUND = "#7d8796"
UNEXPLAINED = "#b9c0cb"
ACCENT = PALETTE[0]


def colour_of(source: int) -> str:
    return PALETTE[source % len(PALETTE)]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    label: str = ""
    is_named: bool = False  # the ticks name lanes, rather than measure


@dataclass(frozen=True)
class Area:
    """Filled between two staircases. NaN leaves a column empty."""

    edges: Array  # (columns + 1,)
    low: Array  # (columns,)
    high: Array
    colour: str
    opacity: float = 1.0


@dataclass(frozen=True)
class Line:
    x: Array
    y: Array
    colour: str
    opacity: float = 1.0


class Dots(Line):
    """The points of a line, not joined."""


@dataclass(frozen=True)
class Spectrogram:
    pixels: NDArray[np.uint8]  # (rows from the top, columns, 3), over the whole chart
    hertz: Array  # at the centre of each row, from the bottom


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    layers: Sequence[Area | Line | Spectrogram]
    height: float = 10  # lines of text
    legend: Sequence[tuple[str, str]] = ()  # name and colour


@dataclass(frozen=True)
class Card:
    """All about one source. The first chart stands on the left, and the others beside it."""

    name: str
    colour: str
    charts: Sequence[Chart]
    note: str = ""


@dataclass(frozen=True)
class Figures:
    overview: Sequence[Chart]
    cards: Sequence[Card] = field(default_factory=list)
    details: Sequence[Chart] = ()  # of the whole input, side by side below the overview


def column_edges(length: int, most: int = COLUMNS) -> NDArray[np.intp]:
    """Split ``length`` items into at most ``most`` nearly equal runs."""
    return np.linspace(0, length, min(length, most) + 1).round().astype(np.intp)


def pooled(values: ArrayLike, edges: NDArray[np.intp]) -> Array:
    """The mean between each two edges, leaving NaN out; NaN where nothing else is left."""
    values = np.asarray(values, dtype=float)
    seen = ~np.isnan(values)
    total = np.add.reduceat(np.where(seen, values, 0), edges[:-1])
    with np.errstate(invalid="ignore"):
        return total / np.add.reduceat(seen, edges[:-1], dtype=np.intp)


def bars(edges: Array, heights: Array, colour: str) -> Area:
    """Columns that stand apart."""
    margin = 0.1 * np.diff(edges)
    sides = np.column_stack([edges[:-1] + margin, edges[1:] - margin]).ravel()
    high = np.column_stack([heights, np.full(len(heights), np.nan)]).ravel()[:-1]
    return Area(sides, np.zeros(len(high)), high, colour)
