"""A recording: its spectrogram coloured by source, and each source's spectrum and states."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL.ImageColor import getrgb

from fhmmsep.audio.separation import Separation
from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    BACKGROUND,
    CAPTION_LINES,
    MOST_SOURCES,
    Area,
    Axis,
    Card,
    Chart,
    Figures,
    Line,
    Spectrogram,
    colour_of,
    column_edges,
)
from fhmmsep.report.figures.timeline import state_timeline, timeline

CARD_COLUMNS = 400
RANGE_DB = 60  # shown below the loudest
LOUDEST_PERCENTILE = 99.9  # so that one click does not darken all else
BACKDROP = "#0b0e14"
GLOW = 0.45  # how far the loudest cells go towards white


def figures(outcome: Separation, summary: dict[str, Any]) -> Figures:
    hertz = outcome.overview.frequencies
    x, bands = axes.seconds(outcome.frames / outcome.rate), axes.hertz(hertz)
    power, events = evenly_timed(outcome), outcome.events
    names = [*outcome.fitted.names, "background"]
    colours = [*map(colour_of, range(len(outcome.fitted.names))), BACKGROUND]
    total = power.sum(axis=0)
    loudest = float(np.percentile(total, LOUDEST_PERCENTILE) or total.max())
    mixture = [_coloured(power, colours, loudest, hertz)]
    legend = list(zip(names, colours, strict=True))
    overview = [Chart("The mixture, coloured by source", x, bands, mixture, 17, legend)]
    if not outcome.fitted.names:
        return Figures(overview)
    overview.append(timeline(events, outcome.fitted.names, x))

    def card(stem: int) -> Card:
        name, colour = names[stem], colours[stem]
        alone = _coloured(_narrowed(power[stem])[None], [colour], loudest, hertz)
        charts = [Chart("Spectrogram", x, bands, [alone], height=7)]
        if stem < len(outcome.fitted.names):
            own = events[events["source"] == name]
            charts.append(state_timeline(own, summary["n_states"][stem], colour, x))
        spectrum = _spectrum(power[stem].mean(axis=1), total.mean(axis=1), colour, bands)
        height = sum(chart.height + CAPTION_LINES for chart in charts) - CAPTION_LINES
        return Card(name, colour, [replace(spectrum, height=height), *charts])

    stems = [*range(len(outcome.fitted.names))[:MOST_SOURCES], len(outcome.fitted.names)]
    return Figures(overview, [card(stem) for stem in stems])


def evenly_timed(outcome: Separation) -> Array:
    """The overview's power, (stems, bands, times), with columns that are all equally long."""
    times = outcome.overview.times
    centres = (np.arange(len(times)) + 0.5) * outcome.frames / outcome.rate / len(times)
    nearest = np.interp(centres, times, np.arange(len(times))).round().astype(np.intp)
    return outcome.overview.power[..., nearest]


def _spectrum(own: Array, mixture: Array, colour: str, bands: Axis) -> Chart:
    edges, top = np.arange(len(own) + 1.0), mixture.max()
    layers = (
        Area(edges, np.full(len(own), -RANGE_DB), _decibels(own, top), colour, 0.85),
        Line(edges[:-1] + 0.5, _decibels(mixture, top), BACKGROUND, 0.6),
    )
    return Chart("Spectrum, under the mixture's", bands, axes.numbers(-RANGE_DB, 0, "dB"), layers)


def _narrowed(power: Array) -> Array:
    """A card is half as wide as the page."""
    edges = column_edges(power.shape[1], CARD_COLUMNS)
    return np.add.reduceat(power, edges[:-1], axis=1) / np.diff(edges)


def _decibels(power: Array, loudest: float) -> Array:
    return 10 * np.log10(np.clip(power / (loudest or 1), 10 ** (-RANGE_DB / 10), 1))


def _coloured(power: Array, colours: list[str], loudest: float, hertz: Array) -> Spectrogram:
    """A cell has the colour of the stems that are loud in it, and the brightness of all."""
    total = power.sum(axis=0)
    level = (1 + _decibels(total, loudest) / RANGE_DB)[..., None]
    votes = (power / np.where(total > 0, total, 1)) ** 2
    hue = np.tensordot(votes, [getrgb(colour) for colour in colours], (0, 0))
    hue /= np.maximum(votes.sum(axis=0), 1e-12)[..., None]
    hue += (255 - hue) * GLOW * level**8
    pixels = getrgb(BACKDROP) + (hue - getrgb(BACKDROP)) * np.minimum(1.25 * level, 1) ** 1.5
    return Spectrogram(pixels[::-1].round().astype(np.uint8), hertz)
