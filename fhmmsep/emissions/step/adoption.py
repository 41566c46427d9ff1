"""Discovered chains that are a taught appliance after all, since they run as its example does.

A meter seldom sees just what a plug saw: an air conditioner starts with its blower, and some meters
count a motor's reactive power too. The taught chain then misses runs, and discovery finds them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fhmmsep.emissions.step.field import decoded
from fhmmsep.emissions.step.kinship import Train, exclusion
from fhmmsep.emissions.step.lessons import toll_of
from fhmmsep.emissions.step.runs import Runs
from fhmmsep.emissions.step.stages import in_stages
from fhmmsep.joining import Combinations
from fhmmsep.parameters import Array, Chain, Frames, Indices, Model

# In the logarithm of resolutions, and of frames.
CELL = 0.1
LEVELS, LENGTHS = np.arange(0, 9, CELL), np.arange(0, 10, CELL)
LEVEL_BLUR, LENGTH_BLUR = 0.2, 0.5  # by which a stay differs from one week to the next
JUMP, QUIET = 0.35, 2.5  # a change of level that ends a stay; resolutions added to it, for noise
SURPLUSES = np.arange(4)  # cells by which the meter may see more than the plug: up to 35 %
SURPLUS_PRICE = 0.04  # of the likeness, for each cell
ALIKE = 0.45  # share of the energy; from 0.35 to 0.55, homes score about the same
COLLIDING = -5.0  # nats against one appliance


def signature(power: Array, lengths: Indices) -> Array:
    """Shares of the energy, by the level and the length of the stay in which it is used.

    ``power`` is in resolutions, and holds for so many frames each.
    """
    firsts = np.flatnonzero(np.abs(np.diff(np.log(power + QUIET), prepend=-np.inf)) > JUMP)
    energy, frames = np.add.reduceat([power * lengths, lengths], firsts, axis=1)
    levels = np.log(np.maximum(energy / frames, 1))
    cells, *_ = np.histogram2d(levels, np.log(frames), [LEVELS, LENGTHS], weights=energy)
    return gaussian_filter(cells / (energy.sum() or 1), [LEVEL_BLUR / CELL, LENGTH_BLUR / CELL])


def likeness(example: Array, seen: Array) -> float:
    """The share of the energy that two signatures use alike."""
    shared = [np.minimum(example[: len(seen) - n], seen[n:]).sum() for n in SURPLUSES]
    return float(np.max(shared * (1 - SURPLUS_PRICE * SURPLUSES)))


def adopted(model: Model, examples: Sequence[Array], most_states: int, frames: Frames) -> Model:
    """The first chains, one for each example's signature, take in the others that are like it."""
    field, _ = decoded(frames, model)
    paths, loads, stretches = field.scorer.placed(), field.loads(), field.stretches
    families = [[m] for m in range(len(model.chains))]
    for k, chain in enumerate(model.chains[len(examples) :], len(examples)):
        seen = signature(chain.weights[paths[:, k], 0] / stretches.resolution, stretches.lengths)
        alike = [likeness(example, seen) for example in examples]
        m = int(np.argmax(alike))
        if alike[m] > ALIKE and not _are_two(model.chains[m], loads[m], loads[k]):
            families[m].append(families[k].pop())

    def joined(family: list[int]) -> Chain:
        parts = [model.chains[m] for m in family]
        if len(parts) == 1:
            return parts[0]
        return in_stages(Combinations.of(parts, paths[:, family], stretches.lengths), most_states)

    return replace(model, chains=tuple(joined(family) for family in families if family))


def _are_two(taught: Chain, own: Runs, other: Runs) -> bool:
    """A freezer runs as a fridge does, but also at the same time.

    A chain that is paid to switch has runs that are not its own, so its collisions say nothing.
    """
    is_sure = len(own) and toll_of(taught) >= 0
    return bool(is_sure) and exclusion(Train(own), Train(other)) < COLLIDING
