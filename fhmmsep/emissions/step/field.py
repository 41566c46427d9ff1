"""The step emission's E-step. Its posterior is one path, found a block of chains at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from fhmmsep_ext._step import Scorer, stretches
from scipy.special import xlogy

from fhmmsep.emissions.base import Field, Statistics
from fhmmsep.emissions.step import dwells
from fhmmsep.emissions.step.states import BUSY, noise_of, packed, resolution_of
from fhmmsep.parameters import Array, Block, Chain, Frames, Indices, Members, Model, Posterior

BLUR = 0.0
BEFORE, AFTER = 15, 45
BEAM = 12.0  # nats behind the best at which a path is given up
TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Stretches:
    """The frames, cut wherever the reading moves. Chains switch only at these cuts."""

    resolution: float
    starts: Indices
    table: Array
    contexts: Array
    busy: Array

    @staticmethod
    def of(frames: Frames, resolution: float) -> "Stretches":
        known = _STRETCHES.get(frames)
        if known is None or known.resolution != resolution:
            starts, table = stretches(frames.values[:, 0], frames.lengths, resolution)
            steps = np.nan_to_num(table[:, 0])
            after = np.append(steps[1:], 0)
            peak = (table[:, 3] <= 2) & (steps > 0) & (after < 0)
            blur = peak * (BLUR * np.minimum(steps, -after)) ** 2
            small = np.cumsum(
                np.append(0, (np.abs(steps) > 2 * resolution) & (np.abs(steps) < 33 * resolution))
            )
            busy = (
                small[np.searchsorted(starts, starts + AFTER)]
                - small[np.searchsorted(starts, starts - BEFORE)]
            ) / (AFTER + BEFORE)
            context = np.searchsorted(BUSY, busy)
            table = np.column_stack(
                [
                    table,
                    blur + np.append(0, blur[:-1]),
                    blur,
                    context,
                ]
            )
            known = Stretches(
                resolution, starts, table, np.bincount(context, busy * 0 + 1, len(BUSY) + 1), busy
            )
            _STRETCHES[frames] = known
        return known

    @property
    def steps(self) -> Array:
        """The step into each stretch; NaN at the start of a sequence."""
        return self.table[:, 0]

    @property
    def lengths(self) -> Indices:
        return self.table[:, 3].astype(np.intp)


_STRETCHES: WeakKeyDictionary[Frames, Stretches] = WeakKeyDictionary()


class StepField(Field):
    def __init__(self, frames: Frames, model: Model) -> None:
        self.model = model
        self.stretches = Stretches.of(frames, resolution_of(model))
        self.scorer = Scorer(
            self.stretches.table,
            model.sizes,
            *packed(model),
            dwells.BINS,
            model.background[0],
            noise_of(model),
        )

    def add(self, chain: int, marginal: Array) -> None:
        self.scorer.place(chain, marginal)

    def remove(self, chain: int, marginal: Array) -> None:
        self.scorer.place(chain, None)

    def potentials(self, members: Members) -> "StepPotentials":
        return StepPotentials(self, members)

    def statistics(self, posterior: Posterior) -> Statistics:
        sums = self.scorer.statistics()
        # The loop scores paths by the transition matrices; the hazards replace their timing.
        geometric = sum(
            _log_timing(self.model.chains[m].transmat, counts)
            for block in posterior
            for m, counts in zip(block.members, block.transitions, strict=True)
        )
        return sums | {
            "all_contexts": self.stretches.contexts,
            "log_likelihood": sums["log_data"] + sums["log_dwells"] - geometric,
        }

    def misfit(self) -> Array:
        """Power that no chain explains, in resolutions."""
        left = np.abs(self.scorer.residuals()[:, 2]) / self.stretches.resolution
        return np.repeat(left * (self.stretches.table[:, 2] > 0), self.stretches.lengths)


@dataclass(frozen=True)
class StepPotentials:
    field: StepField
    members: Members

    def smooth(self, chains: Sequence[Chain]) -> Block:
        stretches = self.field.stretches
        lengths, follows = stretches.lengths, ~np.isnan(stretches.steps[1:])
        marginals, transitions = [], []
        for path, size in zip(self._paths(chains).T, map(len, chains), strict=True):
            marginals.append(np.repeat(np.eye(size).take(path, axis=0), lengths, axis=0))
            moves = np.bincount(path[:-1] * size + path[1:], follows, size * size)
            stays = np.bincount(path, lengths - 1, size)
            transitions.append(moves.reshape(size, size) + np.diag(stays))
        return Block(self.members, tuple(marginals), tuple(transitions), 0.0)

    def decode(self, chains: Sequence[Chain]) -> Indices:
        return np.repeat(self._paths(chains), self.field.stretches.lengths, axis=0)

    def _paths(self, chains: Sequence[Chain]) -> Indices:
        shape = len(chains), max(self.field.model.sizes)
        start, moves = np.zeros(shape), np.zeros((*shape, shape[1]))
        for n, chain in enumerate(chains):
            start[n, : len(chain)] = chain.startprob
            moves[n, : len(chain), : len(chain)] = chain.transmat
        moves *= 1 - np.eye(shape[1])
        moves /= moves.sum(axis=2, keepdims=True) + TINY
        return self.field.scorer.viterbi(
            self.members, np.log(start + TINY), np.log(moves + TINY), BEAM
        )


def _log_timing(transmat: Array, counts: Array) -> float:
    """What a Markov chain pays for when it stays and when it leaves, but not for where it goes."""
    stays, stay = counts.diagonal(), transmat.diagonal() / transmat.sum(axis=1)
    leaves = counts.sum(axis=1) - stays
    return float((xlogy(stays, stay + TINY) + xlogy(leaves, 1 - stay + TINY)).sum())
