"""A recording: its spectrogram coloured by source, and each source's spectrum and states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.ImageColor import getrgb

from fhmmsep.audio.separation import Overview, Separation
from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import (
    BACKGROUND,
    MOST_SOURCES,
    Area,
    Card,
    Chart,
    Figures,
    Line,
    Picture,
    colour_of,
)
from fhmmsep.report.figures.timeline import state_timeline, timeline

RANGE_DB = 60  # shown below the loudest
LOUDEST_PERCENTILE = 99.9  # so that one click does not darken all else
BACKDROP = "#0b0e14"
GLOW = 0.45  # how far the loudest cells go towards white


def figures(outcome: Separation, summary: dict[str, Any]) -> Figures:
    x, bands = axes.seconds(outcome.frames / outcome.rate), axes.hertz(outcome.overview.frequencies)
    power, events = band_power(outcome.overview), outcome.events
    colours = [*map(colour_of, range(len(outcome.names))), BACKGROUND]
    legend = list(zip([*outcome.names, "background"], colours, strict=True))
    picture = Picture(_coloured(power, colours))
    overview = [Chart("The mixture, coloured by source", x, bands, [picture], 17, legend)]
    if outcome.names:
        overview.append(timeline(events, outcome.names, x))

    mean = power.mean(axis=2)
    spectra = _decibels(np.vstack([mean, mean.sum(axis=0)]), mean.sum(axis=0).max())

    def spectrum(stem: int) -> Chart:
        edges = np.arange(spectra.shape[1] + 1.0)
        layers = (
            Area(edges, np.full(len(edges) - 1, -RANGE_DB), spectra[stem], colours[stem], 0.85),
            Line(edges[:-1] + 0.5, spectra[-1], BACKGROUND, 0.6),
        )
        y = axes.numbers(-RANGE_DB, 0, "dB")
        return Chart("Spectrum, under the mixture's", bands, y, layers, height=6)

    cards = []
    for m, name in enumerate(outcome.names[:MOST_SOURCES]):
        own = events[events["source"] == name]
        states = state_timeline(own, summary["n_states"][m], colours[m], x)
        cards.append(Card(name, colours[m], [spectrum(m), states]))
    return Figures(overview, [*cards, Card("background", BACKGROUND, [spectrum(len(power) - 1)])])


def band_power(overview: Overview) -> Array:
    """The power within each row's band, (stems, bands, times)."""
    centres = overview.frequencies
    return overview.power * (np.gradient(centres)[:, None] if len(centres) > 1 else 1.0)


def _decibels(power: Array, loudest: float) -> Array:
    return 10 * np.log10(np.clip(power / (loudest or 1), 10 ** (-RANGE_DB / 10), 1))


def _coloured(power: Array, colours: list[str]) -> NDArray[np.uint8]:
    """A cell has the colour of the stems that are loud in it, and the brightness of all."""
    total = power.sum(axis=0)
    loudest = np.percentile(total, LOUDEST_PERCENTILE) or total.max()
    level = (1 + _decibels(total, float(loudest)) / RANGE_DB)[..., None]
    votes = (power / np.where(total > 0, total, 1)) ** 2
    hue = np.tensordot(votes, [getrgb(colour) for colour in colours], (0, 0))
    hue /= np.maximum(votes.sum(axis=0), 1e-12)[..., None]
    hue += (255 - hue) * GLOW * level**8
    pixels = getrgb(BACKDROP) + (hue - getrgb(BACKDROP)) * np.minimum(1.25 * level, 1) ** 1.5
    return pixels[::-1].round().astype(np.uint8)
