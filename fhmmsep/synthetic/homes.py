"""A synthesised household."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

if TYPE_CHECKING:
    import pandas as pd

MINUTE, HOUR, DAY = 60, 3600, 86_400
METER_NOISE_W = 2.0
POWER_JITTER = 0.015  # relative: the mains voltage differs from one use to the next

Program = list[tuple[float, float]]  # watts and seconds of each phase

FRIDGE: Program = [(420, 3), (115, 16 * MINUTE)]  # the compressor starts with a surge
KETTLE: Program = [(2750, 3.5 * MINUTE)]
WASHER: Program = [(260, 8 * MINUTE), (1900, 18 * MINUTE), (260, 35 * MINUTE), (620, 12 * MINUTE)]
OVEN: Program = [(1250, 14 * MINUTE), *[(0, 5 * MINUTE), (1250, 4 * MINUTE)] * 4]


def household(
    days: float = 14, step_seconds: float = 60, seed: int = 0, start: str = "2024-01-01"
) -> "pd.DataFrame":
    """Return mean watts over each step: `mains`, then its parts, of which `base` is the last.

    The parts are a fridge, a kettle, a washing machine with three levels, an oven with a
    thermostat, and a base load that drifts and carries the meter's noise.
    """
    import pandas as pd

    rng = np.random.default_rng(seed)
    edges = np.arange(round(days * DAY / step_seconds) + 1) * float(step_seconds)
    midnights = DAY * np.arange(int(days) + 1)

    def daily(hours: list[float], chance: float) -> np.ndarray:
        usual = np.add.outer(midnights, HOUR * np.array(hours)).ravel()
        starts = usual + rng.uniform(-HOUR, HOUR, len(usual))
        return starts[(rng.random(len(usual)) < chance) | (usual == usual[0])]

    cooling = np.cumsum(rng.uniform(42, 56, 35 * len(midnights)) * MINUTE) - 40 * MINUTE
    uses = {
        "fridge": (FRIDGE, cooling),
        "kettle": (KETTLE, daily([7, 10.5, 13, 16.5, 20.5], 0.8)),
        "washing machine": (WASHER, daily([10], 0.6)),
        "oven": (OVEN, daily([18], 0.6)),
    }
    parts = {name: _run(program, starts, edges, rng) for name, (program, starts) in uses.items()}
    knots = np.arange(0, edges[-1] + 6 * HOUR, 6 * HOUR)
    drift = np.interp(edges[:-1], knots, rng.uniform(70, 100, len(knots)))
    parts["base"] = drift + rng.normal(0, METER_NOISE_W, len(drift))
    step = pd.Timedelta(seconds=step_seconds)
    index = pd.date_range(start, periods=len(drift), freq=step, name="timestamp")
    return pd.DataFrame({"mains": sum(parts.values()), **parts}, index)


def _run(program: Program, starts: np.ndarray, edges: np.ndarray, rng: Generator) -> np.ndarray:
    """Average over each step as a meter does, so that a switch is spread over two readings."""
    shape = (len(starts), len(program))
    watts, seconds = np.transpose(program)
    watts = watts * rng.normal(1, POWER_JITTER, (len(starts), 1))
    seconds = seconds * rng.uniform(0.8, 1.2, shape)
    times = starts[:, None] + np.cumsum(np.pad(seconds, ((0, 0), (1, 0))), axis=1)
    joules = np.cumsum(np.pad(watts * seconds, ((0, 0), (1, 0))))
    return np.diff(np.interp(edges, times.ravel(), joules)).clip(min=0) / np.diff(edges)
