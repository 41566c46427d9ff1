"""The legs or phases of a supply and its reactive power, which tell equal loads apart."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fhmmsep.power.files.roles import REACTIVE, phase_of

Columns = Mapping[str, np.ndarray]

MAX_MISMATCH = 0.1  # of the mean power; phases are not sampled at the same instant as their total
MIN_COVER = 0.9  # of the total's readings: a channel with fewer would mostly be guessed
MIN_TOGETHER = 0.5  # of the steps; tariffs that are numbered like phases take turns


def find_legs(columns: Columns, metered: np.ndarray) -> dict[str, str]:
    """Return by their phase the names of the columns that add up to what was metered."""
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for name, watts in columns.items():
        if (phase := phase_of(name)) and np.nan_to_num(watts).any() and _covers(watts, metered):
            families[phase[0]][phase[1]] = name
    for family in families.values():
        legs = np.array([columns[name] for name in family.values()])
        together = np.count_nonzero(np.nan_to_num(legs), axis=0)[~np.isnan(metered)] > 1
        mismatch = np.nansum(np.abs(legs.sum(axis=0) - metered))
        if together.mean() > MIN_TOGETHER and mismatch <= MAX_MISMATCH * np.nansum(np.abs(metered)):
            return dict(sorted(family.items()))
    return {}


def find_reactive(columns: Columns, metered: np.ndarray) -> list[str]:
    """Return the name of the supply's reactive power, or the names of its phases."""
    names = [n for n, var in columns.items() if np.nan_to_num(var).any() and _covers(var, metered)]
    phases = {name: phase for name in names if (phase := phase_of(name))}
    if whole := [name for name in names if name not in phases]:
        return [min(whole, key=len)]
    return [name for name in names if phases[name][0] == phases[names[0]][0]]


def as_channels(legs: Columns, reactive: list[np.ndarray], watts: np.ndarray) -> Columns:
    """The legs share evenly what they lack of `watts`, which is the generation if there is any."""
    rest = (watts - sum(legs.values())) / max(len(legs), 1)
    channels = {phase: leg + rest for phase, leg in legs.items()}
    if reactive:
        channels[REACTIVE] = np.where(np.isnan(watts), np.nan, sum(reactive))
    return channels


def _covers(values: np.ndarray, metered: np.ndarray) -> bool:
    return bool(np.isfinite(values[~np.isnan(metered)]).mean() >= MIN_COVER)
