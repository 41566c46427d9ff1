"""From the times at which an appliance is known to have run, to an example of it.

Other loads run within the marks too, and unmarked times are unknown. So the example is the whole
of whichever load fits the marks best: a discovered source, or the runs that are like a marked one.
"""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from fhmmsep.emissions.step.field import decoded
from fhmmsep.emissions.step.runs import Runs
from fhmmsep.emissions.step.stretches import PULSE_BLUR
from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Frames, Indices, Model
from fhmmsep.power.files import Meter
from fhmmsep.power.framing import FLOOR_W, Framed

SLACK = pd.Timedelta(minutes=3)  # by which a person's clock or memory may be off
# Differences, in the logarithm, within which two runs are alike.
SAME_SIZE, SAME_LENGTH, SAME_UNREST = 0.1, 0.5, 0.3
TRIED = 30  # marked runs whose like are gathered: the heaviest
DOUBT = 0.5  # nats a mark against those: picked for the marks, they fit them by design
LUCK = 0.05  # the least chance of an edge at a mark's end: one coincidence must not decide
LEAST_ODDS = 0.1  # of a load for one mark: the right one is missed now and then


def timestamp(text: str) -> pd.Timestamp:
    """A time in a file of labels. Only ISO 8601 is sure of day and month."""
    return pd.Timestamp(datetime.datetime.fromisoformat(text))


def examples_in(
    meter: Meter, framed: Framed, blind: Model, marks: pd.DataFrame
) -> dict[str, Frames]:
    """Each marked appliance as if it were alone. Names whose marks hold no run are left out."""
    field, _ = decoded(framed.frames, blind)
    stretches = field.stretches
    sources = [runs for runs in field.loads() if len(runs)]
    paired = Runs.paired(stretches, stretches.steps, stretches.levels - FLOOR_W)
    offers = []
    for name, own in marks.groupby("source", sort=False):
        first, stop = _frames_of(own, meter, framed)
        for load in sources + _like_the_marked(paired, first, stop):
            evidence = _evidence(load, first, stop, framed.frames) - DOUBT * (load not in sources)
            if evidence.max() > np.log(LEAST_ODDS):
                offers.append((np.logaddexp(evidence, np.log(LEAST_ODDS)).sum(), str(name), load))
    chosen: dict[str, Runs] = {}
    for _, name, load in sorted(offers, key=lambda offer: -offer[0]):
        if name not in chosen and load not in chosen.values():
            chosen[name] = load
    return {name: _alone(load, framed.frames) for name, load in chosen.items()}


def _like_the_marked(runs: Runs, first: Indices, stop: Indices) -> list[Runs]:
    """For each of the marked runs' sizes, all runs that are like a marked one of that size."""
    within = (first[:, None] <= runs.start) & (runs.stop <= stop[:, None])
    marked = runs[np.flatnonzero(within.any(axis=0))]
    marked = marked[np.argsort(-marked.energy, kind="stable")[:TRIED]]
    alike = _near(marked.size, runs.size, SAME_SIZE + PULSE_BLUR.take(runs.frames, mode="clip"))
    alike &= _near(marked.frames, runs.frames, SAME_LENGTH)
    alike &= np.abs(marked.unrest[:, None] - runs.unrest) < SAME_UNREST
    sizes = np.unique(_near(marked.size, marked.size, SAME_SIZE), axis=0)
    return [runs[alike[same].any(axis=0)] for same in sizes]


def _near(a: np.ndarray, b: np.ndarray, tolerance: Array | float) -> np.ndarray:
    return np.abs(np.log(a[:, None] / b)) < tolerance


def _evidence(load: Runs, first: Indices, stop: Indices, frames: Frames) -> Array:
    """Nats that each mark is about this load.

    It should switch nearer to the mark's ends than chance would have it, and draw much.
    """
    starts, stops = np.append(load.start, np.inf), np.append(-np.inf, np.sort(load.stop))
    leads = (
        starts[starts.searchsorted(first)] - first,
        stop - stops[stops.searchsorted(stop, "right") - 1],
    )
    chances = LUCK - (1 - LUCK) * np.expm1(-len(load) / len(frames) * (np.array(leads) + 1))
    own, whole = (
        np.diff(np.append(0, np.nancumsum(values))[[first, stop]], axis=0)[0]
        for values in (_alone(load, frames).values - FLOOR_W, frames.values[:, 0])
    )
    share = own / (whole + FLOOR_W) * (np.max(leads, axis=0) < stop - first)
    return np.log(np.maximum(share, 1e-9) / chances.prod(axis=0))


def _alone(load: Runs, frames: Frames) -> Frames:
    values = np.full((len(frames), 1), FLOOR_W)
    for start, stop, size in zip(load.start, load.stop, load.size, strict=True):
        values[start:stop] += size
    return replace(frames, values=values)


def _frames_of(marks: pd.DataFrame, meter: Meter, framed: Framed) -> tuple[Indices, Indices]:
    """The first frame of each mark, and the first after it."""
    times = meter.watts.index
    passed = np.append(0, np.maximum.accumulate(framed.frame_of) + 1)  # frames before each reading
    start, end = (
        pd.DatetimeIndex([_on_clock(t, times) for t in marks[k]]) for k in ("start", "end")
    )
    return passed[_place(times, start - SLACK)], passed[_place(times, end + SLACK)]


def _place(times: pd.DatetimeIndex, instants: pd.DatetimeIndex) -> Indices:
    return times.searchsorted(instants.as_unit(times.unit))


def _on_clock(time: object, times: pd.DatetimeIndex) -> pd.Timestamp:
    """A time without a zone is on the meter's clock."""
    if not isinstance(time, datetime.datetime):
        raise InputError(f"a meter's labels need timestamps, not {time!r}: use pd.to_datetime")
    stamp = pd.Timestamp(time)
    if stamp.tz is None:
        return stamp.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    if times.tz is None:
        raise InputError("the labels have a time zone and the readings none: give their timezone")
    return stamp.tz_convert(times.tz)
