"""Plain frames: when each chain is on, and what its states add."""

from typing import Any

import numpy as np

from fhmmsep.frames import Decomposition
from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    BACKGROUND,
    MOST_SOURCES,
    Axis,
    Card,
    Chart,
    Dots,
    Figures,
    Line,
    colour_of,
    column_edges,
    pooled,
)
from fhmmsep.report.figures.timeline import MOST_STATES, shade, state_timeline, timeline

MOST_FEATURES = 8  # in the overview
MOST_DOTS = 32  # features that are few enough to mark one by one


def figures(outcome: Decomposition, summary: dict[str, Any]) -> Figures:
    values, events = outcome.frames.values, outcome.events
    x = axes.numbers(0, len(values), "frame", whole=True)
    overview, cards = [_input(values, x)], []
    for m, name in enumerate(outcome.fitted.names[:MOST_SOURCES]):
        weights, colour = outcome.fitted.model.chains[m].weights, colour_of(m)
        states = state_timeline(events[events["source"] == name], len(weights), colour, x)
        cards.append(Card(name, colour, [_weights(weights[1 : MOST_STATES + 1], colour), states]))
    if cards:
        overview.append(timeline(events, outcome.fitted.names, x))
    return Figures(overview, cards)


def _input(values: Array, x: Axis) -> Chart:
    """Each feature in a lane of its own, at its own scale."""
    edges, lines = column_edges(len(values)), []
    for lane, feature in enumerate(values.T[:MOST_FEATURES]):
        curve = pooled(feature, edges)
        low, high = np.fmin.reduce(curve), np.fmax.reduce(curve)
        height = (curve - (low + high) / 2) / ((high - low) or 1)
        lines.append(Line((edges[:-1] + edges[1:]) / 2, 0.8 * height - lane - 0.5, BACKGROUND))
    title = "The input" if len(lines) == values.shape[1] else f"The first {len(lines)} features"
    y = axes.lanes([f"feature {i}" for i in range(len(lines))])
    return Chart(title, x, y, lines, height=3 * len(lines))


def _weights(states: Array, colour: str) -> Chart:
    edges = column_edges(states.shape[1])
    x = edges[:-1].astype(float)
    marks = (Line, Dots) if len(x) <= MOST_DOTS else (Line,)
    return Chart(
        "What each state adds",
        axes.numbers(-0.5, states.shape[1] - 0.5, "feature", whole=True),
        axes.numbers(states.min(initial=0), states.max(initial=0)),
        [
            mark(x, pooled(state, edges), colour, shade(k, len(states)))
            for k, state in enumerate(states, 1)
            for mark in marks
        ],
        height=6,
    )
