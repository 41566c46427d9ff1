"""The E-step under noise with a memory: track the states, then regress along one drawn path."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import xlogy

import fhmmsep_ext as ext
from fhmmsep.emissions.base import Field, Statistics
from fhmmsep.emissions.gaussian.beam import beam_marginals
from fhmmsep.emissions.noisy.noise import Noise
from fhmmsep.emissions.noisy.pools import Pool
from fhmmsep.parameters import Array, Block, Chain, Frames, Indices, Members, Model, Posterior

MOST_MIXED = 48  # features: the cost of their correlations grows as the cube of their number


@dataclass(frozen=True, eq=False)
class TrackedBlock(Block):
    """Its marginals count copies, so a frame's sum to the number of them."""

    drawn: tuple[Indices, ...] = ()  # for each member, (frames, levels): the copies at each


class NoisyField(Field):
    def __init__(self, frames: Frames, model: Model) -> None:
        self.frames, self.model, self.noise = frames, model, Noise.of(model)
        self.processes = self.noise.processes()
        self.centred = frames.values - model.background
        self.marginals: dict[int, Array] = {}
        self._cleaned: Array | None = None

    def add(self, chain: int, marginal: Array) -> None:
        self.marginals[chain] = marginal

    def remove(self, chain: int, marginal: Array) -> None:
        del self.marginals[chain]

    def signal(self) -> Array:
        """The mean of the chains that are in."""
        parts = (q @ self.model.chains[m].weights for m, q in self.marginals.items())
        return sum(parts, np.zeros_like(self.centred))

    @property
    def cleaned(self) -> Array:
        """The frames less the background, with NaN for each glitch."""
        if self._cleaned is None:
            self.log_density(self.signal())
        assert self._cleaned is not None
        return self._cleaned

    def track(
        self, weights: Array, levels: Indices, steps: Array, others: Array | None, smooth: bool
    ) -> tuple[float, Array, Array, Indices]:
        """The log normaliser, posterior, counts and a drawn path of states with these weights."""
        noise = self.noise
        log_z, self._cleaned, *found = ext.track(
            self.processes,
            self.centred,
            self.frames.lengths,
            (weights @ noise.unmix.T, self._spreads(weights), levels, steps),
            None if others is None else (others @ noise.unmix.T, others @ noise.spread[1:]),
            (noise.glitches[0], noise.centre - self.model.background, noise.width),
            smooth,
        )
        return log_z, found[0], found[1], found[2].astype(np.intp, copy=False)

    def log_density(self, signal: Array) -> float:
        nothing = np.zeros((1, signal.shape[1]))
        return self.track(nothing, np.zeros(1, np.intp), np.ones((2, 1)), signal, smooth=False)[0]

    def potentials(self, members: Members) -> "TrackedPotentials":
        return TrackedPotentials(self, members, self.signal() if self.marginals else None)

    def guess(self, members: Members) -> list[Array]:
        chains = [self.model.chains[m] for m in members]
        guesses = beam_marginals(self.centred - self.signal(), chains, np.sqrt(self.model.noise))
        return [guess * chain.copies for guess, chain in zip(guesses, chains, strict=True)]

    def statistics(self, posterior: Posterior) -> Statistics:
        # A single block's entropy has the whole likelihood in it.
        log_likelihood = 0.0 if len(posterior) == 1 else self.log_density(self.signal())
        drawn: dict[int, Indices] = {}
        for block in posterior:
            assert isinstance(block, TrackedBlock)
            drawn.update(zip(block.members, block.drawn, strict=True))
        return self.along(drawn, self.cleaned) | {"log_likelihood": log_likelihood}

    def along(self, drawn: dict[int, Indices], cleaned: Array) -> dict[str, Array | float]:
        """The sums of a Gauss-Newton step, on 1 and the copies at each level but the first."""
        signal, columns = np.zeros_like(self.centred), [np.ones((len(self.frames), 1))]
        for m, chain in enumerate(self.model.chains):
            signal += drawn[m].astype(float) @ chain.level_weights
            columns.append(drawn[m][:, 1:].astype(float))
        design = np.hstack(columns)
        sums = self._regression(cleaned, signal, design)
        del sums["innovations"]
        residual = cleaned - signal
        missing = np.isnan(residual)
        residual[missing] = 0
        pulls = np.column_stack([design[:, 0], signal]) / self._usable_spreads(signal)[:, None]
        present = ~missing @ np.ones(residual.shape[1])
        return sums | {
            "design": design.T @ design,
            "values": design[:, 0] @ ~missing,
            "glitches": float(missing.sum() - np.isnan(self.centred).sum()),
            "sums": design[:, 0] @ residual,
            "squares": np.einsum("td,td->d", residual, residual),
            "surprise": sums["surprise"] @ pulls,
            "pulls": (pulls.T * present) @ pulls,
        }

    def innovations(self) -> Array:
        """What neither the chains nor the noise's past explain, by process; 0 where missing."""
        return self._regression(self.cleaned, self.signal(), None)["innovations"]

    def misfit(self) -> Array:
        # A run of glitches may well be a source that is not yet known.
        glitched = np.isnan(self.cleaned) & ~np.isnan(self.centred)
        squares = (self.innovations() ** 2).sum(axis=1)
        return squares + glitched.sum(axis=1) * squares.max()

    def _spreads(self, signal: Array) -> Array:
        return self.noise.spread[0] + signal @ self.noise.spread[1:]

    def _usable_spreads(self, signal: Array) -> Array:
        return np.maximum(self._spreads(signal), ext.LEAST_SPREAD)

    def _regression(self, cleaned: Array, signal: Array, design: Array | None) -> dict[str, Array]:
        return ext.regression(
            self.processes,
            cleaned,
            self.frames.lengths,
            signal @ self.noise.unmix.T,
            self._usable_spreads(signal),
            design,
            signal.shape[1] <= MOST_MIXED,
        )


@dataclass(frozen=True)
class TrackedPotentials:
    field: NoisyField
    members: Members
    others: Array | None  # the mean of the other chains

    def smooth(self, chains: Sequence[Chain]) -> Block:
        space, field = JointStates([Pool(chain) for chain in chains]), self.field
        log_z, joint, counts, path = self._track(space)
        marginals = tuple(joint @ census for census in space.censuses)
        transitions = space.transitions(counts)
        entropy = log_z - sum(
            xlogy(q[field.frames.starts], chain.startprob).sum() + xlogy(n, chain.transmat).sum()
            for chain, q, n in zip(chains, marginals, transitions, strict=True)
        )
        if len(chains) < len(field.model.chains):
            own = joint @ space.weights
            entropy -= field.log_density(own if self.others is None else own + self.others)
        drawn = tuple(census.take(path, axis=0) for census in space.level_censuses)
        return TrackedBlock(self.members, marginals, transitions, float(entropy), None, drawn)

    def decode(self, chains: Sequence[Chain]) -> Indices:
        """Each frame's likeliest levels, as rows of each member's ``Pool.levels``."""
        space = JointStates([Pool(chain) for chain in chains])
        joint, shape = self._track(space)[1], [len(pool.levels[0]) for pool in space.pools]
        if len(space.levels) > np.prod(shape):
            joint = joint @ np.eye(np.prod(shape))[space.levels]
        else:
            joint = joint[:, np.argsort(space.levels)]
        return np.column_stack(np.unravel_index(joint.argmax(axis=1), shape))

    def log_normaliser(self, chains: Sequence[Chain]) -> float:
        return self._track(JointStates([Pool(chain) for chain in chains]), smooth=False)[0]

    def _track(
        self, space: "JointStates", smooth: bool = True
    ) -> tuple[float, Array, Array, Indices]:
        return self.field.track(space.weights, space.levels, space.steps, self.others, smooth)


@dataclass(frozen=True)
class JointStates:
    """Some pools side by side, in C order."""

    pools: Sequence[Pool]

    @cached_property
    def shape(self) -> list[int]:
        return [len(pool.censuses) for pool in self.pools]

    @cached_property
    def _own_states(self) -> list[tuple[Pool, Indices]]:
        return list(
            zip(self.pools, np.indices(self.shape).reshape(len(self.pools), -1), strict=True)
        )

    @cached_property
    def censuses(self) -> list[Array]:
        return [pool.censuses[own].astype(float) for pool, own in self._own_states]

    @property
    def level_censuses(self) -> list[Indices]:
        return [pool.levels[0][pool.levels[1][own]] for pool, own in self._own_states]

    @cached_property
    def levels(self) -> Indices:
        ways = [pool.levels[1][own] for pool, own in self._own_states]
        return np.ravel_multi_index(ways, [len(pool.levels[0]) for pool in self.pools])

    @cached_property
    def weights(self) -> Array:
        pairs = zip(self.censuses, self.pools, strict=True)
        return np.sum([census @ pool.chain.weights for census, pool in pairs], axis=0)

    @property
    def steps(self) -> Array:
        rows = (pool.steps[np.append(0, 1 + own)][:, own] for pool, own in self._own_states)
        return reduce(np.multiply, rows)

    def transitions(self, counts: Array) -> tuple[Array, ...]:
        ones = ((pool, np.eye(len(pool.censuses))[own]) for pool, own in self._own_states)
        return tuple(pool.transitions(one.T @ counts @ one) for pool, one in ones)
