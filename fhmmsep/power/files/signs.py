"""Which way is consumption: a clamp may face backwards, or import be written as negative."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmmsep.power.files import words
from fhmmsep.power.files.intervals import Readings
from fhmmsep.power.files.roles import phase_of
from fhmmsep.tables.log import Log, quoted

NEARLY_ALWAYS = 0.9  # of the readings; panels export for two thirds of a summer's day at most
OFTEN = 0.1
PULSE_READINGS = 15  # what is over within half as many is a pulse on the level around it
MAX_JUDGED = 200_000  # readings, which bounds the time that the judgement takes
LOPSIDED = 0.75  # of the pulses' squared height, on one side of the level


def negated(readings: Readings) -> Readings:
    return replace(readings, values=0 - readings.values)


def is_negative(values: np.ndarray) -> bool:
    """Nearly always, leaving zeros and gaps aside."""
    return bool(np.sum(values < 0) > NEARLY_ALWAYS * np.sum(np.abs(values) > 0))


def upright(parts: list[Readings], invert: bool, log: Log) -> list[Readings]:
    """Return the parts of a supply with consumption positive. `invert` says that it is not."""
    parts = [negated(part) for part in parts] if invert else parts
    drawn = [part for part in parts if part.name not in words.EXPORT]
    if drawn and is_negative(np.concatenate([part.values for part in drawn])):
        if invert:
            log.warn("with --invert nearly every reading is negative; leave it out")
            return parts
        log.warn(
            "nearly every reading is negative, so those were taken as consumption; "
            "--invert says so without this warning"
        )
        return [negated(part) for part in parts]
    return [_upright_leg(part, log) if len(parts) > 1 else part for part in parts]


def _upright_leg(part: Readings, log: Log) -> Readings:
    if part.name in words.EXPORT or not (phase_of(part.name) and is_negative(part.values)):
        return part
    log.warn(
        f"{quoted(part.name)} is negative day and night, as from a reversed clamp, so its sign "
        "was changed; if it is right, give the total in a column of its own"
    )
    return negated(part)


def check_direction(watts: np.ndarray, log: Log) -> None:
    """With panels both signs are usual, but appliances and clouds alike make pulses upwards."""
    seen = pd.Series(watts[~np.isnan(watts)][:MAX_JUDGED])
    if (seen < 0).mean() < OFTEN:
        return
    pulses = seen - seen.rolling(PULSE_READINGS, center=True).median()
    if (pulses[pulses < 0] ** 2).sum() > LOPSIDED * (pulses**2).sum():
        log.warn(
            "loads seem to lower the readings; if import is written as negative, give --invert"
        )
