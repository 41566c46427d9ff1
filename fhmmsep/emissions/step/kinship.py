"""Which runs belong to one appliance, though no single state could make them all."""

from collections.abc import Sequence

import numpy as np

from fhmmsep.emissions.step.runs import Runs
from fhmmsep.parameters import Array

SESSION = 15  # frames before and after a run, within which another run keeps it company
SAME_SIZE, SAME_DURATION, SAME_UNREST = 0.12, 0.25, 0.25  # differences of logarithms
# A brief run shows neither its full size nor an unrest of its own, so both may differ more.
BRIEF, BRIEF_SIZE, BRIEF_UNREST = 3.5, 0.15, 0.8
LONG = 40  # frames: longer runs end when a tank is hot or a person leaves, so only size counts
# The share of one's energy whose runs touch the other's sessions, beyond chance:
FOLLOWS = 0.35  # one way round is enough at the same size, as for an oven's later bursts;
MUTUAL = 0.55  # other sizes need it both ways, as a washer's heater and drum have it
DOUBT = 1.0  # imagined sessions without company, so that one coincidence proves nothing
SCATTER = 0.5  # the variance of the logarithm of one on-time, which blurs the mean of a few


def families(loads: Sequence[Runs]) -> list[list[int]]:
    """Each load joins the family of its closest heavier kin. The heaviest come first."""
    kinship = _kinship(loads)
    heads: dict[int, int] = {}
    for load in np.argsort([-runs.energy.sum() for runs in loads], kind="stable").tolist():
        kin = [other for other in heads if kinship[other, load] > 1]
        heads[load] = heads[max(kin, key=kinship[load].__getitem__)] if kin else load
    return [[k for k in heads if heads[k] == head] for head in heads if heads[head] == head]


def _kinship(loads: Sequence[Runs]) -> Array:
    """(loads, loads), symmetric; over 1 for kin."""
    if not loads:
        return np.zeros((0, 0))
    traits = np.array([_traits(runs) for runs in loads]).T
    size, duration, unrest = np.abs(traits[:, :, None] - traits[:, None]) + 1e-9
    shorter = np.minimum.outer(traits[1], traits[1])
    brief = shorter < np.log(BRIEF)
    same_size = np.where(brief, BRIEF_SIZE, SAME_SIZE) / size
    same_unrest = np.where(brief, BRIEF_UNREST, SAME_UNREST) / unrest
    blur = np.array([SCATTER / len(runs) for runs in loads])
    same_duration = np.sqrt(SAME_DURATION**2 + blur + blur[:, None]) / duration
    alike = np.minimum.reduce([same_size, same_duration, same_unrest])
    alike = np.where(shorter > np.log(LONG), same_size, alike)
    company = np.array([_company(host, loads) for host in loads])
    follows = np.minimum(SAME_SIZE / size, np.maximum(company, company.T) / FOLLOWS)
    return np.maximum.reduce([alike, follows, np.minimum(company, company.T) / MUTUAL])


def _traits(runs: Runs) -> tuple[float, float, float]:
    size = np.average(np.log(runs.size), weights=runs.energy)
    return size, np.log(runs.frames.mean()), runs.unrest.mean()


def _company(host: Runs, guests: Sequence[Runs]) -> list[float]:
    """The share of each guest's energy in runs that touch the host's sessions, beyond chance."""
    n_frames = host.stretches.starts[-1]
    start, stop = host.start - SESSION, np.maximum.accumulate(host.stop) + SESSION
    pause_start, pause_stop = np.append(0, stop), np.append(start, n_frames)
    shares = []
    for guest in guests:
        touches = guest.stop > pause_stop[np.searchsorted(stop, guest.start, "right")]
        room = pause_stop - pause_start - np.average(guest.frames, weights=guest.energy)
        chance = 1 - np.maximum(room, 0).sum() / n_frames
        excess = (np.average(touches, weights=guest.energy) - chance) / (1 - 0.9 * chance)
        sessions = 1 + np.count_nonzero(guest.start[1:] - guest.stop[:-1] > 2 * SESSION)
        shares.append(excess * sessions / (sessions + DOUBT))
    return shares
