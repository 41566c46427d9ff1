"""Which loads are one appliance: the odds of that, from when and how their runs happen.

Two loads may be one appliance in two ways. It *takes turns* between them: a compressor's night
and day runs draw about the same, and never collide, as two machines would. Or they
are *stages* of one programme, such as a washer's heater and its drum, and keep each other company.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import lgamma, log

import numpy as np

from fhmmsep.emissions.step.runs import Runs
from fhmmsep.parameters import Array, Indices

# Log odds before the times are looked at: of turns at the very same power, and of stages.
TURNS, STAGES = 1.5, -4.5
LOPSIDED = 0.3  # more for turns, for each e-fold between their energies: a piece is mostly small

# Spreads of the difference between two turns of one appliance; power and length in the logarithm.
POWER = 0.07  # Cauchy's: the weather moves a compressor by this much, and an inverter much further
BLUR = 0.3  # of the power of a run of one frame, which a meter averages with its neighbours
LEAN, SAME_LEAN = 0.08, 2.0  # Cauchy's, of a channel's step over the total's; the odds if equal
LENGTH, UNREST = 0.5, 0.25
ANY_LENGTH, ANY_UNREST = 1.5, 0.5  # the same between unrelated loads
# Shares of an appliance's turns whose length, and whose unrest, is as if unrelated.
OTHER_LENGTH, OTHER_UNREST = 0.6, 0.2
SCATTER = 0.5  # the variance of the logarithm of one on-time, which blurs the mean of a few

# Collisions, over their number by chance, are Gamma distributed: this mean, and this shape.
APART = 1.0, 4.0  # two appliances follow the hours of the day, so chance is only a rough guide
TOGETHER = 0.1, 1.0  # one appliance seems to collide with itself only where it is misread

SESSION = 15  # frames before and after a run, within which another run keeps it company
LOYAL, SOCIABLE = 0.8, 0.1  # share of sessions in company, beyond chance: of kin, and of others
MOST = 3.0  # nats that company may say of turns: more is only a home's habits


@dataclass(frozen=True, eq=False)
class Train:
    """Runs in order of time. Unlike those of one chain, they may overlap."""

    runs: Runs

    def __add__(self, other: "Train") -> "Train":
        return Train(Runs.together([self.runs, other.runs]))

    @cached_property
    def start(self) -> Indices:
        return self.runs.start

    @cached_property
    def reach(self) -> Indices:
        """The latest stop so far."""
        return np.maximum.accumulate(self.runs.stop)

    @cached_property
    def onsets(self) -> Indices:
        """The starts from off: a change of stage is no new start."""
        return self.start[np.append(True, self.start[1:] > self.reach[:-1])]

    @cached_property
    def energy(self) -> float:
        return float(self.runs.energy.sum())

    @cached_property
    def shares(self) -> Array:
        return self.runs.energy / self.energy

    @cached_property
    def traits(self) -> Array:
        """The logarithms of power and of length, and the unrest."""
        runs = self.runs
        order = np.argsort(runs.size)  # the median: a heater's and a drum's mean is no one's power
        power = runs.size[order[np.searchsorted(np.cumsum(self.shares[order]), 0.5)]]
        return np.array([log(power), log(runs.frames.mean()), runs.unrest.mean()])

    @cached_property
    def lean(self) -> Array:
        return self.runs.lean

    @cached_property
    def blur(self) -> float:
        return BLUR * float(self.shares @ (1 / self.runs.frames))

    @cached_property
    def duty(self) -> float:
        fresh = np.maximum(self.start, np.append(0, self.reach[:-1]))
        return float((self.reach - fresh).sum() / self.runs.stretches.starts[-1])

    @cached_property
    def sessions(self) -> tuple[Indices, Indices, Array]:
        """The start, stop and share of the energy of each burst of runs."""
        firsts = np.flatnonzero(np.append(True, self.start[1:] - self.reach[:-1] > 2 * SESSION))
        stops = self.reach[np.append(firsts[1:], 0) - 1]
        return self.start[firsts], stops, np.add.reduceat(self.shares, firsts)

    def is_on(self, frames: Indices) -> np.ndarray:
        return frames < np.append(0, self.reach)[np.searchsorted(self.start, frames, "right")]


def families(loads: Sequence[Runs]) -> list[list[int]]:
    """Join the likeliest two until none are likelier one than two. The heaviest come first."""
    trains: dict[tuple[int, ...], Train] = {(k,): Train(runs) for k, runs in enumerate(loads)}
    odds = {(a, b): log_odds(trains[a], trains[b]) for a, b in combinations(trains, 2)}
    while max(odds.values(), default=0) > 0:
        a, b = max(odds, key=odds.__getitem__)
        both = trains.pop(a) + trains.pop(b)
        odds = {pair: value for pair, value in odds.items() if a not in pair and b not in pair}
        odds |= {(other, a + b): log_odds(train, both) for other, train in trains.items()}
        trains[a + b] = both
    lightness = [-runs.energy.sum() for runs in loads]
    found = [sorted(family, key=lightness.__getitem__) for family in trains]
    return sorted(found, key=lambda family: sum(lightness[k] for k in family))


def log_odds(a: Train, b: Train) -> float:
    """Of one appliance against two."""
    less, more = sorted([company(a, b), company(b, a)])
    follows = min(np.logaddexp(more, 0) - log(2), MOST)  # turns need not share sessions
    lopsided = LOPSIDED * abs(log(a.energy / b.energy))
    turns = TURNS + lopsided + _likeness(a, b) + exclusion(a, b) + follows
    # A stage that is found is often mixed with other loads, so one way round counts half.
    return max(turns, STAGES + less + more / 2)


def _likeness(a: Train, b: Train) -> float:
    power, length, unrest = a.traits - b.traits
    spread = np.hypot(POWER, max(a.blur, b.blur))
    lengths = np.sqrt(LENGTH**2 + SCATTER / len(a.runs) + SCATTER / len(b.runs))
    return float(
        log(POWER * spread / (spread**2 + power**2))
        + _nearness(length, lengths, ANY_LENGTH, OTHER_LENGTH)
        + _nearness(unrest, UNREST, ANY_UNREST, OTHER_UNREST)
        + float(np.log(SAME_LEAN / (1 + ((a.lean - b.lean) / LEAN) ** 2)).sum())
    )


def _nearness(difference: float, spread: float, any_spread: float, unlike: float) -> float:
    alike = np.exp(-((difference / spread) ** 2) / 2) * any_spread / spread
    return log(unlike + (1 - unlike) * alike)


def exclusion(a: Train, b: Train) -> float:
    """The evidence in how often one starts while the other is on."""
    seen = int(a.is_on(b.onsets).sum() + b.is_on(a.onsets).sum())
    chance = len(a.onsets) * b.duty + len(b.onsets) * a.duty
    return _log_count(seen, chance, *TOGETHER) - _log_count(seen, chance, *APART)


def _log_count(count: int, chance: float, ratio: float, shape: float) -> float:
    """The negative binomial law, but for the factorial."""
    odds = ratio * chance / shape
    return (
        lgamma(count + shape) - lgamma(shape) + count * log(odds) - (count + shape) * log(1 + odds)
    )


def company(host: Train, guest: Train) -> float:
    """The evidence in how much of the guest's energy is in sessions that touch the host's."""
    n_frames = host.runs.stretches.starts[-1]
    pause_start = np.append(0, host.reach + SESSION)
    pause_stop = np.append(host.start - SESSION, n_frames)
    start, stop, shares = guest.sessions
    pause = np.searchsorted(pause_start[1:], start, "right")
    alone = shares @ (stop <= pause_stop[pause])
    room = np.maximum(pause_stop - pause_start - shares @ (stop - start), 0).sum()
    others = (1 - SOCIABLE) * (room + 1) / (n_frames + 1)  # the chance that a session is alone
    kin = (1 - LOYAL) * others
    sessions = 1 / (shares @ shares)  # in effect, if each counts by its energy
    return float(sessions) * float(
        alone * log(kin / others) + (1 - alone) * log((1 - kin) / (1 - others))
    )
