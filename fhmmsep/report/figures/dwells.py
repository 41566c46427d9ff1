"""How long the decoded stays are, against the law that the chain gives them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fhmmsep.frames import Decomposition
from fhmmsep.frames.decomposition import runs
from fhmmsep.frames.kinetics import joint_survival
from fhmmsep.parameters import Array, Indices
from fhmmsep.report import axes
from fhmmsep.report.charts import BACKGROUND, Axis, Chart, Line, bars
from fhmmsep.wording import number, spell_interval

MOST_CHARTS = 6  # of one source: for the states with the most stays
BINS_A_DECADE = 5
LEAST_SPAN = 10  # frames, so that the axis has two ticks


def dwell_charts(outcome: Decomposition, group: Sequence[int], colour: str) -> list[Chart]:
    """One for each state. Of several copies only the number in each state is known, so those are
    the stays that are shown: each lasts until the first of the copies switches.
    """
    chain, frames = outcome.fitted.model.chains[group[0]], outcome.frames
    states = np.sort(outcome.states[:, group], axis=1)
    start, stop = runs(np.append(0, np.diff(states, axis=0).any(axis=1).cumsum()), frames)
    # A stay that a sequence begins or ends in was not seen whole.
    is_whole = ~np.isin(start, frames.starts) & ~np.isin(stop, frames.starts + frames.lengths)
    lengths = (stop - start)[is_whole]
    if not len(lengths):
        return []
    kinds, which, stays = np.unique(
        states[start[is_whole]], axis=0, return_inverse=True, return_counts=True
    )
    edges = _edges(int(lengths.max()))
    x, charts = _length_axis(edges, outcome.trace.rate), []
    for k in np.sort(np.argsort(-stays, kind="stable")[:MOST_CHARTS]):
        counts = np.histogram(lengths[which.ravel() == k], edges + 0.5)[0]
        lasting = joint_survival(chain, kinds[k], edges)
        expected = -stays[k] * np.diff(lasting)
        charts.append(_chart(_title(kinds[k], len(chain)), x, edges, counts, expected, colour))
    return charts


def _edges(longest: int) -> Array:
    """In whole frames: a bin holds the stays longer than one edge, and up to the next."""
    top = max(longest, LEAST_SPAN)
    steps = np.arange(np.ceil(BINS_A_DECADE * np.log10(top)) + 1)
    return np.append(0, np.unique(np.ceil(10 ** (steps / BINS_A_DECADE) - 1e-9)))


def _length_axis(edges: Array, rate: float | None) -> Axis:
    low, high = np.log10(edges[[0, -1]] + 0.5)
    shift = np.log10(rate or 1)
    powers = range(int(np.ceil(low - shift)), int(np.floor(high - shift)) + 1)
    spell = spell_interval if rate else number
    ticks = [(p + shift, spell(10.0**p)) for p in powers[:: len(powers) // axes.MOST_TICKS + 1]]
    return Axis(low, high, ticks, "length of a stay" if rate else "frames in a stay")


def _chart(title: str, x: Axis, edges: Array, counts: Array, expected: Array, colour: str) -> Chart:
    """Heights are for bins of equal width, which whole frames do not give the first few."""
    sides = np.log10(edges + 0.5)
    scale = 1 / (BINS_A_DECADE * np.diff(sides))
    y = axes.numbers(0, max((counts * scale).max(), (expected * scale).max()), "stays")
    law = Line((sides[:-1] + sides[1:]) / 2, expected * scale, BACKGROUND)
    legend = [(f"{counts.sum():,} decoded", colour), ("the fitted law", BACKGROUND)]
    return Chart(title, x, y, [bars(sides, counts * scale, colour), law], 6, legend)


def _title(states: Indices, n_states: int) -> str:
    if len(states) == 1:
        return f"Dwell times in state {states[0]}{'' if states[0] else ' (off)'}"
    if n_states == 2 or not states.any():
        return f"Dwell times with {np.count_nonzero(states)} of {len(states)} on"
    counts = Counter(states[states > 0].tolist())
    return f"Dwell times with {', '.join(f'{n} in state {k}' for k, n in counts.items())}"
