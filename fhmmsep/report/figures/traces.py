"""One feature of some frames: its trace with the fit laid over it, and its amplitudes."""

from dataclasses import dataclass, replace

import numpy as np

from fhmmsep.frames import Decomposition, Trace
from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import BACKGROUND, COLUMNS, Area, Axis, Chart, Line, column_edges, pooled

FIT = "#e4572e"
CLOSE_SWITCHES = 16  # that a close-up aims to show
CLOSE_FRAMES = (100, COLUMNS)  # its least and greatest length: each frame gets a column
TAILS = 0.1  # per cent of the values at either end, which may be glitches far off the scale
MARGIN = 0.04  # of the range of the values, above and below
BINS = 120  # the most in a histogram
MOST_LEVELS = 24  # the commonest are marked
LEVEL_SHARE = 0.001  # of the frames: a rarer level makes no peak


@dataclass(frozen=True)
class Feature:
    name: str
    values: Array
    fit: Array
    levels: Array  # the background and the sources, without whatever else is in the fit

    @staticmethod
    def of(outcome: Decomposition, i: int) -> "Feature":
        model, columns = outcome.fitted.model, outcome.trace.columns
        levels = np.full(len(outcome.frames), model.background[i])
        for chain, path in zip(model.chains, outcome.states.T, strict=True):
            levels += chain.weights[path, i]
        name = columns[i] if columns else f"feature {i}"
        return Feature(name, outcome.frames.values[:, i], outcome.fit[:, i], levels)


def time_axis(trace: Trace, start: int, stop: int) -> Axis:
    """For what is drawn at its frame, with ticks at round times."""
    joined = ", the sequences end to end" if len(trace.frames.lengths) > 1 else ""
    if not trace.rate:
        return axes.numbers(start, stop, f"frame{joined}", whole=True)
    origin = 0 if trace.seconds is None or joined else trace.seconds[0]
    seconds = axes.numbers(origin + start / trace.rate, origin + stop / trace.rate)
    ticks = [((at - origin) * trace.rate, text) for at, text in seconds.ticks]
    return Axis(start, stop, ticks, f"seconds{joined}")


def close_up(outcome: Decomposition) -> slice:
    """A stretch around a typical switch, short enough to tell single events apart."""
    length = len(outcome.frames)
    switches = np.flatnonzero(np.diff(outcome.states, axis=0).any(axis=1))
    apart = np.median(np.diff(switches)) if len(switches) > 1 else length
    size = min(int(np.clip(CLOSE_SWITCHES * apart, *CLOSE_FRAMES)), length)
    middle = switches[len(switches) // 2] if len(switches) else length // 2
    start = int(np.clip(middle - size // 2, 0, length - size))
    return slice(start, start + size)


def trace_chart(feature: Feature, trace: Trace, part: slice, title: str, height: float) -> Chart:
    """Where frames outnumber the columns, the trace is its range in each, and the fit its mean."""
    values, fit = feature.values[part], feature.fit[part]
    edges = column_edges(len(values))
    x, y = time_axis(trace, part.start, part.stop), _value_axis(values, fit, feature.name)
    sides = (part.start + edges).astype(float)
    if len(values) <= COLUMNS:
        stairs = Line(np.repeat(sides, 2)[1:-1], np.repeat(fit, 2), FIT)
        return Chart(title, x, y, [Line(sides[:-1] + 0.5, values, BACKGROUND, 0.8), stairs], height)

    def band(series: Array, colour: str, opacity: float) -> Area:
        low, high = (extreme.reduceat(series, edges[:-1]) for extreme in (np.fmin, np.fmax))
        # With the next column's first frame, so that a smooth trace has a band too.
        after = series.take(edges[1:], mode="clip")
        return Area(sides, np.fmin(low, after), np.fmax(high, after), colour, opacity)

    mean = Line((sides[:-1] + sides[1:]) / 2, pooled(fit, edges), FIT)
    layers = (band(values, BACKGROUND, 0.5), band(fit, FIT, 0.25), mean)
    return Chart(f"{title}: ranges, and the mean of the fit", x, y, layers, height)


def amplitude_chart(feature: Feature) -> Chart:
    values = feature.values - (feature.fit - feature.levels)
    values = values[~np.isnan(values)]
    x = _value_axis(values, feature.levels, feature.name)
    edges = _bins(feature.values, x, int(np.clip(2 * np.sqrt(len(values)), 10, BINS)))
    counts = np.histogram(values, edges)[0]
    y = axes.warped(0, counts.max(), "frames, on a square-root scale", np.sqrt)
    marks = [
        Line(np.full(2, level), np.array([0, y.high]), FIT, 0.9)
        for level in _common(feature.levels, edges)
    ]
    histogram = Area(edges, np.zeros(len(counts)), np.sqrt(counts), BACKGROUND, 0.6)
    return Chart("Amplitudes and levels", x, y, [histogram, *marks], height=8)


def with_legend(chart: Chart) -> Chart:
    return replace(chart, legend=[("input", BACKGROUND), ("fit", FIT)])


def _value_axis(values: Array, fit: Array, name: str) -> Axis:
    """All the values, but for those further from the rest than the rest are wide."""
    seen = np.append(values[~np.isnan(values)], [fit.min(), fit.max()])
    low, high = np.percentile(seen, [TAILS, 100 - TAILS], method="nearest")
    low, high = min(low, fit.min()), max(high, fit.max())
    near = seen[(2 * low - high <= seen) & (seen <= 2 * high - low)]
    margin = MARGIN * (np.ptp(near) or abs(high) or 1)
    return axes.numbers(near.min() - margin, near.max() + margin, name)


def _bins(values: Array, axis: Axis, count: int) -> Array:
    """Each holds equally many of a converter's steps, or the histogram would be a comb."""
    distinct = np.unique(values[(axis.low <= values) & (values <= axis.high)])
    width = (axis.high - axis.low) / count
    if not 1 < len(distinct) < len(values) / 2:
        return np.linspace(axis.low, axis.high, count + 1)
    step = min(np.median(np.diff(distinct)), (axis.high - axis.low) / 10)
    width = step * np.ceil(width / step)
    return np.arange(distinct[0] - step / 2 - width, axis.high + width, width)


def _common(levels: Array, edges: Array) -> Array:
    """Levels that share a bin are marked once, at their mean."""
    frames, sums = np.histogram(levels, edges)[0], np.histogram(levels, edges, weights=levels)[0]
    kept = np.argsort(frames)[-MOST_LEVELS:]
    kept = kept[frames[kept] > LEVEL_SHARE * len(levels)]
    return np.sort(sums[kept] / frames[kept])
