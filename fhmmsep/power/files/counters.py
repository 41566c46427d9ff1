"""Energy from a running total that may reset, dip for a moment, or run backwards."""

import numpy as np

from fhmmsep.tables.log import Log
from fhmmsep.tables.stamps import HOUR
from fhmmsep.wording import counted

MAX_HOME_W = 100_000  # three phases of 145 A
MIN_RISING_SHARE = 0.8  # of a counter's moves; energy per interval rises in half of them
MIN_MOVES = 6
LONGEST_DIP = 2000  # readings
LONGEST_SPIKE = 3
REBOUND = 0.9  # a false dip ends in one jump of its own depth; after a reset the count creeps
UNUSUAL = 20  # times a high rate of the counter's own


def is_counter(times: np.ndarray, wh: np.ndarray, named_so: bool) -> bool | None:
    """Tell a running total from energy per interval; None if the values never move."""
    seen = ~np.isnan(wh)
    times, wh = times[seen], wh[seen]
    if len(wh) < 2:
        return None
    moves = np.diff(wh)
    level = np.median(np.abs(wh))
    too_much = level * HOUR / np.median(np.diff(times)) > MAX_HOME_W
    if too_much and np.median(np.abs(moves)) < level / 1000:
        return True
    moves = moves[moves != 0]
    if not len(moves):
        return None
    enough = len(moves) >= MIN_MOVES or named_so or too_much
    return bool(enough and np.mean(moves > 0) >= MIN_RISING_SHARE)


def increments(times: np.ndarray, wh: np.ndarray, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the true readings, and the Wh from each to the next (NaN if unknown)."""
    times, wh = times[~np.isnan(wh)], wh[~np.isnan(wh)]
    rates = np.diff(wh) / np.diff(times)
    rising = rates[rates > 0]
    usual = np.quantile(rising, 0.9, method="lower") if len(rising) else 0.0
    slight = (rates < 0) & (rates >= -UNUSUAL * usual) & (wh[1:] > wh[:-1] / 2)
    backwards = np.count_nonzero(slight[1:] & slight[:-1]) > max(MIN_MOVES, slight.sum() / 2)
    false = _false_readings(wh, np.flatnonzero((rates < 0) & ~(slight & backwards)), slight)
    times, wh = times[~false], wh[~false]

    energy, waits = np.diff(wh), np.diff(times)
    possible = np.abs(energy) <= UNUSUAL * usual * waits
    resets = (energy < 0) & ~(backwards & possible & (wh[1:] > wh[:-1] / 2))
    from_zero = (wh[1:] < wh[:-1] / 2) & (np.abs(wh[1:]) <= UNUSUAL * usual * waits)
    energy[resets] = np.where(from_zero, wh[1:], np.nan)[resets]
    leaps = energy > max(UNUSUAL * usual, MAX_HOME_W / HOUR) * waits
    energy[leaps] = np.nan
    if false.any():
        log.warn(f"left out {counted(false.sum(), 'false reading')} of the counter")
    if resets.any():
        log.note(f"the counter starts again {counted(resets.sum(), 'time')}")
    if leaps.any():
        log.warn(f"left out {counted(leaps.sum(), 'impossible leap')} of the counter")
    if backwards:
        log.note("the counter also runs backwards, which is read as export")
    return times, energy


def _false_readings(wh: np.ndarray, drops: np.ndarray, slight: np.ndarray) -> np.ndarray:
    """Mark the readings after a drop that the counter takes back, or a spike before one."""
    false = np.zeros(len(wh), bool)
    for i in drops:
        if false[i + 1]:
            continue
        ahead = wh[i + 1 : i + 1 + LONGEST_DIP]
        dip = int(np.argmax(ahead >= wh[i]))
        behind = wh[max(i - LONGEST_SPIKE, 0) : i + 1][::-1]
        spike = int(np.argmax(behind <= wh[i + 1])) if wh[i + 1] > 0 else 0
        depth = wh[i] - wh[i + 1]
        rebounds = dip and ahead[dip] - ahead[dip - 1] >= REBOUND * depth
        if spike and not (dip and dip <= spike) and not false[i - spike]:
            false[i + 1 - spike : i + 1] = True
        elif rebounds or (dip and slight[i]):
            false[i + 1 : i + 1 + dip] = True
    return false
