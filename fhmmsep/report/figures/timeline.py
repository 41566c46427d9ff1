"""When each source is on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import COLUMNS, MOST_SOURCES, Area, Axis, Chart, colour_of

MOST_STATES = 10
LANE_FILL = 0.7
THINNEST = 0.2  # of a lane's fill, so that one short event in an hour still shows


def timeline(
    events: pd.DataFrame, names: Sequence[str], x: Axis, colours: Sequence[str] = ()
) -> Chart:
    names = names[:MOST_SOURCES]
    lanes = [
        _lane(events[events["source"] == name], i, colours[i] if colours else colour_of(i), x)
        for i, name in enumerate(names)
    ]
    return _chart("When each source is on", x, names, lanes)


def state_timeline(events: pd.DataFrame, states: int, colour: str, x: Axis) -> Chart:
    """Of one source's events."""
    numbers = range(1, min(states, MOST_STATES + 1))
    lanes = [
        _lane(events[events["state"] == k], k - 1, colour, x, shade(k, len(numbers)))
        for k in numbers
    ]
    return _chart("States", x, [f"state {k}" for k in numbers], lanes)


def shade(state: int, states_on: int) -> float:
    """The opacity that tells a source's states apart."""
    return 1 - 0.6 * (state - 1) / max(states_on - 1, 1)


def time_on(events: pd.DataFrame, edges: Array) -> Array:
    """The share of each interval between edges that the events cover."""
    covered = _time_since(events["start"], edges) - _time_since(events["end"], edges)
    return np.clip(np.diff(covered) / np.diff(edges), 0, 1)


def _time_since(moments: pd.Series, edges: Array) -> Array:
    """For each edge, the summed time since all the moments before it."""
    ordered = np.sort(moments.to_numpy(float))
    count = np.searchsorted(ordered, edges)
    return count * edges - np.append(0, ordered.cumsum())[count]


def _lane(events: pd.DataFrame, lane: int, colour: str, x: Axis, opacity: float = 1) -> Area:
    """Bars; where events are too many to tell apart, a band as thick as their share of the time."""
    edges = np.linspace(x.low, x.high, COLUMNS + 1)
    share = time_on(events, edges)
    thinnest = 1 if len(events) <= COLUMNS / 4 else THINNEST
    half = LANE_FILL / 2 * np.where(share > 1e-6, np.maximum(share, thinnest), 0)
    return Area(edges, -lane - 0.5 - half, -lane - 0.5 + half, colour, opacity)


def _chart(title: str, x: Axis, names: Sequence[str], lanes: Sequence[Area]) -> Chart:
    return Chart(title, x, axes.lanes(names), lanes, height=1.5 * len(names))
