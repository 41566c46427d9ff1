"""Plain frames: the trace and its fit, when each source is on, and how long it stays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fhmmsep.frames import Decomposition
from fhmmsep.frames.decomposition import runs
from fhmmsep.frames.kinetics import copies
from fhmmsep.parameters import Array, Indices
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    COLUMNS,
    MOST_SOURCES,
    Area,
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
from fhmmsep.report.figures import traces
from fhmmsep.report.figures.dwells import dwell_charts
from fhmmsep.report.figures.timeline import MOST_STATES, shade, state_timeline, timeline

MOST_FEATURES = 4  # whose traces are drawn
MOST_DOTS = 32  # features that are few enough to mark one by one
NAME_LETTERS = 36  # that fit side by side below a chart on a phone


def figures(outcome: Decomposition, summary: dict[str, Any]) -> Figures:
    trace, whole = outcome.trace, slice(0, len(outcome.frames))
    features = [traces.Feature.of(outcome, i) for i in _telling_features(outcome)]
    height = 11 if len(features) == 1 else 6
    parts = {"The trace": whole}
    if whole.stop > COLUMNS:
        parts["Close-up"] = traces.close_up(outcome)
    overview = [
        traces.trace_chart(feature, trace, part, title, height)
        for title, part in parts.items()
        for feature in features
    ]
    overview[0] = traces.with_legend(overview[0])
    if len(features) < (width := outcome.frames.values.shape[1]):
        title = f"{len(features)} of {width:,} features. {overview[0].title}"
        overview[0] = replace(overview[0], title=title)

    x = traces.time_axis(trace, 0, whole.stop)
    groups = copies(outcome.fitted.model)[:MOST_SOURCES]
    if groups:
        overview.insert(len(features), _timeline(outcome, groups, x))
    cards = [_card(outcome, group, x) for group in groups]
    return Figures(overview, cards, [traces.amplitude_chart(feature) for feature in features])


def _telling_features(outcome: Decomposition) -> list[int]:
    """That of each source in which it is strongest, and then the first of the others."""
    model = outcome.fitted.model
    strongest = [int(np.ptp(chain.weights, axis=0).argmax()) for chain in model.chains]
    return sorted(list(dict.fromkeys([*strongest, *range(len(model.background))]))[:MOST_FEATURES])


def _stays(outcome: Decomposition, path: Indices) -> pd.DataFrame:
    """In frames, as all is drawn."""
    start, stop = runs(path, outcome.frames)
    return pd.DataFrame({"state": path[start], "start": start, "end": stop})[path[start] > 0]


def _timeline(outcome: Decomposition, groups: Sequence[Sequence[int]], x: Axis) -> Chart:
    """Copies share a lane, which is on when any of them is."""
    names = [outcome.fitted.names[group[0]] for group in groups]
    events = [
        _stays(outcome, outcome.states[:, group].max(axis=1)).assign(source=name)
        for name, group in zip(names, groups, strict=True)
    ]
    return timeline(pd.concat(events), names, x, [colour_of(group[0]) for group in groups])


def _card(outcome: Decomposition, group: Sequence[int], x: Axis) -> Card:
    name, *others = (outcome.fitted.names[m] for m in group)
    weights, colour = outcome.fitted.model.chains[group[0]].weights, colour_of(group[0])
    charts, note = dwell_charts(outcome, group, colour), ""
    if weights.shape[1] > 1:
        charts.append(_weights(weights[1 : MOST_STATES + 1], outcome.trace.columns, colour))
    if others:
        charts.append(_number_on(outcome.states[:, group], colour, x))
        note = (
            f"With {', '.join(others)}: {len(group)} copies of one source. The figures are those "
            "of one copy. Which copy is on cannot be told, so the charts show how many are."
        )
    elif len(weights) > 2:  # or else its lane in the overview says it all
        stays = _stays(outcome, outcome.states[:, group[0]])
        charts.append(state_timeline(stays, len(weights), colour, x))
    return Card(name, colour, charts, note)


def _number_on(states: Indices, colour: str, x: Axis) -> Chart:
    edges = column_edges(len(states))
    on = pooled(np.count_nonzero(states, axis=1), edges)
    y = axes.numbers(0, states.shape[1], "mean" if len(on) < len(states) else "", whole=True)
    return Chart("How many are on", x, y, [Area(edges.astype(float), 0 * on, on, colour)], height=6)


def _weights(states: Array, names: Sequence[str], colour: str) -> Chart:
    edges = column_edges(states.shape[1])
    x = edges[:-1].astype(float)
    marks = (Line, Dots) if len(x) <= MOST_DOTS else (Line,)
    features = axes.numbers(-0.5, states.shape[1] - 0.5, "feature", whole=True)
    if names and len(names) * (max(map(len, names)) + 1) <= NAME_LETTERS:
        features = replace(features, ticks=list(enumerate(names)))
    return Chart(
        "What each state adds",
        features,
        axes.numbers(states.min(initial=0), states.max(initial=0)),
        [
            mark(x, pooled(state, edges), colour, shade(k, len(states)))
            for k, state in enumerate(states, 1)
            for mark in marks
        ],
        height=6,
    )
