"""Plain frames: when each chain is on, and what its states add."""

from typing import Any

import numpy as np

from fhmmsep.frames import Decomposition
from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    BACKGROUND,
    MOST_SOURCES,
    Card,
    Chart,
    Dots,
    Figures,
    Line,
    colour_of,
    column_edges,
    pooled,
)
from fhmmsep.report.figures.timeline import state_timeline, timeline

MOST_LINES = 12  # features in the overview, and states in a card
MOST_DOTS = 32  # features that are few enough to mark one by one


def figures(outcome: Decomposition, summary: dict[str, Any]) -> Figures:
    values, events = outcome.frames.values, outcome.events
    x = axes.numbers(0, len(values), "frame", whole=True)
    edges = column_edges(len(values))
    curves = np.array([pooled(feature, edges) for feature in values.T[:MOST_LINES]])
    seen = curves[np.isfinite(curves)]
    overview = [
        Chart(
            "The input" if values.shape[1] <= MOST_LINES else f"The first {MOST_LINES} features",
            x,
            axes.numbers(*((seen.min(), seen.max()) if seen.size else (0, 1))),
            [Line((edges[:-1] + edges[1:]) / 2, curve, BACKGROUND, 0.7) for curve in curves],
        )
    ]
    cards = []
    for m, name in enumerate(outcome.names[:MOST_SOURCES]):
        shown, colour = outcome.model.weights_[m].T[: MOST_LINES + 1], colour_of(m)
        states = state_timeline(events[events["source"] == name], len(shown), colour, x)
        cards.append(Card(name, colour, [_weights(shown[1:], colour), states]))
    if cards:
        overview.append(timeline(events, outcome.names, x))
    return Figures(overview, cards)


def _weights(states: Array, colour: str) -> Chart:
    edges = column_edges(states.shape[1])
    x = edges[:-1].astype(float)
    curves = [pooled(state, edges) for state in states]
    dots = [Dots(x, curve, colour) for curve in curves if len(x) <= MOST_DOTS]
    return Chart(
        "What each state adds",
        axes.numbers(-0.5, states.shape[1] - 0.5, "feature", whole=True),
        axes.numbers(states.min(initial=0), states.max(initial=0)),
        [*(Line(x, curve, colour) for curve in curves), *dots],
        height=6,
    )
