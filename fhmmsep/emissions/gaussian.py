"""The paper's emission: x ~ N(background + sum of W^m z^m, C), with C diagonal."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.emissions.base import Emission, Field, SearchPlan, Statistics
from fhmmsep.emissions.beam import beam_marginals
from fhmmsep.emissions.potentials import FramePotentials
from fhmmsep.emissions.unmixing import unmixing_proposals
from fhmmsep.errors import InputError
from fhmmsep.parameters import (
    Array,
    Chain,
    Frames,
    Indices,
    Members,
    Model,
    Posterior,
    Proposal,
    marginals_of,
)

LARGEST_VALUE = 1e100  # sums of squares must stay far inside float64
VARIANCE_FLOOR = 1e-9  # of a feature's variance: smaller noise is lost in the sums' rounding
RESOLUTION = 1e-12  # of a feature's mean: a smaller spread is rounding, not signal
SMALLEST_VARIANCE = 1e-250  # for a feature that is zero throughout
RIDGE = 1e-7  # frames: picks one of the equal solutions of the singular normal equations


class GaussianField(Field):
    def __init__(self, frames: Frames, model: Model) -> None:
        self.frames, self.model = frames, model
        self.centred = frames.values - model.background
        self._residual: Array | None = None
        # Exact inference never looks at the residual, so it is brought up to date on demand.
        self._waiting: dict[int, Array] = {}

    def add(self, chain: int, marginal: Array) -> None:
        self._waiting[chain] = marginal

    def remove(self, chain: int, marginal: Array) -> None:
        if self._waiting.pop(chain, None) is None:
            ext.add_contribution(self.residual(), marginal, self.model.chains[chain].weights, 1)

    def residual(self) -> Array:
        if self._residual is None:
            if not self._waiting:
                return self.centred
            self._residual = self.centred.copy()
        for chain, marginal in self._waiting.items():
            ext.add_contribution(self._residual, marginal, self.model.chains[chain].weights, -1)
        self._waiting.clear()
        return self._residual

    def potentials(self, members: Members) -> FramePotentials:
        weights, observed = self.model.joint_weights(members), self.frames.observed
        log_norms = -0.5 * np.log(2 * np.pi * self.model.noise)
        bias = np.full(len(weights), log_norms.sum() if observed is None else 0.0)
        log_h = ext.gaussian_potentials(self.residual(), weights, 1 / self.model.noise, bias)
        if observed is not None:
            log_h += (observed @ log_norms)[:, None]
        return FramePotentials(members, log_h, self.frames.lengths)

    def guess(self, members: Members) -> list[Array]:
        chains = [self.model.chains[m] for m in members]
        return beam_marginals(self.residual(), chains, np.sqrt(self.model.noise))

    def statistics(self, posterior: Posterior) -> Statistics:
        """The normal equations for regressing the centred data on (1, z^1, ..., z^M)."""
        if self.frames.observed is None:
            gram, cross = _moments(self.centred, posterior, self.model.sizes, slice(None))
            gram, squares = gram[None], np.einsum("td,td->d", self.centred, self.centred)
        else:
            gram, cross = self._moments_with_gaps(self.frames.observed, posterior)
            squares = np.nansum(self.centred**2, axis=0)
        model = self.model
        weights = np.vstack([np.zeros_like(model.background), *(c.weights for c in model.chains)])
        error = _squared_error(weights, gram, cross, squares)
        log_likelihood = -0.5 * (gram[:, 0, 0] * np.log(2 * np.pi * model.noise)).sum()
        log_likelihood -= 0.5 * (error / model.noise).sum()
        return {"gram": gram, "cross": cross, "squares": squares, "log_likelihood": log_likelihood}

    def _moments_with_gaps(self, observed: np.ndarray, posterior: Posterior) -> tuple[Array, Array]:
        """Each feature has its own equations; features with the same gaps share the work."""
        n_features, size = observed.shape[1], 1 + sum(self.model.sizes)
        gram, cross = np.zeros((n_features, size, size)), np.zeros((size, n_features))
        alike: dict[bytes, list[int]] = {}
        for feature in np.flatnonzero(observed.any(axis=0)):
            alike.setdefault(observed[:, feature].tobytes(), []).append(int(feature))
        for features in alike.values():
            rows = np.flatnonzero(observed[:, features[0]])
            values = self.centred.take(features, axis=1).take(rows, axis=0)
            gram[features], cross[:, features] = _moments(values, posterior, self.model.sizes, rows)
        return gram, cross

    def misfit(self) -> Array:
        return np.nansum(self.residual() ** 2 / self.model.noise, axis=1)


class Gaussian(Emission):
    name = "gaussian"
    plan = SearchPlan(moves=("refresh", *SearchPlan.moves))
    max_chains = 32
    exact_states = 256
    block_states = 16

    def check(self, frames: Frames) -> None:
        if (np.abs(frames.values) > LARGEST_VALUE).any():
            raise InputError(f"values beyond {LARGEST_VALUE:g} are too large: rescale the data")

    def start(self, frames: Frames, sizes: Sequence[int], rng: np.random.Generator) -> Model:
        seen = np.maximum((~np.isnan(frames.values)).sum(axis=0), 1)
        mean = np.nansum(frames.values, axis=0) / seen
        centred = np.nan_to_num(frames.values - mean)
        variance = (centred**2).sum(axis=0) / seen
        chains = tuple(
            # Random frames, scaled so that the chains together span the data.
            Chain(
                centred[rng.integers(len(frames), size=size)] / len(sizes),
                np.full(size, 1 / size),
                np.full((size, size), 1 / size),
            )
            for size in sizes
        )
        share = 1 / 4 if sizes else 1  # with all the variance as noise, the states stay blurred
        return Model(chains, mean, _floored(share * variance, variance, mean))

    def field(self, frames: Frames, model: Model) -> GaussianField:
        return GaussianField(frames, model)

    def maximise(self, model: Model, statistics: Statistics) -> Model:
        return regress(model, statistics)

    def sample(self, model: Model, states: Indices, rng: np.random.Generator) -> Array:
        values = rng.normal(model.background, self.scale(model), (len(states), len(model.noise)))
        for chain, path in zip(model.chains, states.T, strict=True):
            values += chain.weights[path]
        return values

    def scale(self, model: Model) -> Array:
        return np.sqrt(model.noise)

    def penalty(self, model: Model, occupancy: Sequence[Array]) -> float:
        # The prior's own term, half a nat a weight, which FIC drops as O(1). Without it a
        # state that sits on a single frame of noise would pay less than it gains.
        free_weights = self.state_dimension(model) * sum(len(n) - 1 for n in occupancy)
        return super().penalty(model, occupancy) + free_weights / 2

    def proposals(
        self, frames: Frames, model: Model, posterior: Posterior, rng: np.random.Generator
    ) -> Iterable[Proposal]:
        return unmixing_proposals(frames, model, marginals_of(posterior), self.max_chains, rng)

    def present(self, model: Model) -> Model:
        """The lowest state of each chain is its reference, so that sources read as additions."""
        levels = [chain.weights @ (1 / self.scale(model)) for chain in model.chains]
        chains = tuple(c.select(np.argsort(x)) for c, x in zip(model.chains, levels, strict=True))
        return super().present(replace(model, chains=chains))


def regress(model: Model, statistics: Statistics, prior_frames: float = 0.0) -> Model:
    """The M-step for W and C; with ``prior_frames``, under a prior W ~ N(0, C / prior_frames)."""
    gram, cross, squares = (np.asarray(statistics[key]) for key in ("gram", "cross", "squares"))
    ridge = np.full(len(cross), RIDGE + prior_frames)
    ridge[0] = RIDGE**2  # the background is free, if there are frames to fit it
    system = gram + np.diag(ridge)
    if len(gram) == 1:
        weights = np.linalg.solve(system[0], cross)
    else:
        weights = np.linalg.solve(system, cross.T[:, :, None])[:, :, 0].T
    error = _squared_error(weights, gram, cross, squares)
    if prior_frames:  # the posterior's own spread about the mean
        occupancy = gram[:, 0, 1:]
        error = error + model.noise * (occupancy / (occupancy + prior_frames)).sum(axis=1)
    background = model.background + weights[0]
    noise = _floored(error / np.maximum(gram[:, 0, 0], 1), data_variance(statistics), background)

    edges = np.cumsum([1, *model.sizes])
    spans = [slice(a, b) for a, b in pairwise(edges)]
    chains = tuple(
        replace(chain, weights=np.ascontiguousarray(weights[span]))
        for chain, span in zip(model.chains, spans, strict=True)
    )
    shares = gram[:, 0].sum(axis=0) / max(gram[:, 0, 0].sum(), 1)
    return _centred(Model(chains, background, noise), [shares[span] for span in spans])


def data_variance(statistics: Statistics) -> Array:
    frames = np.maximum(np.asarray(statistics["gram"])[:, 0, 0], 1)
    mean = np.asarray(statistics["cross"])[0] / frames
    return np.maximum(statistics["squares"] / frames - mean**2, 0)


def _centred(model: Model, shares: Sequence[Array]) -> Model:
    """Give every chain mean zero, so that one whose state is unknown can be left out."""
    means = [share @ chain.weights for chain, share in zip(model.chains, shares, strict=True)]
    chains = tuple(
        Chain(chain.weights - mean, chain.startprob, chain.transmat)
        for chain, mean in zip(model.chains, means, strict=True)
    )
    return Model(chains, model.background + sum(means), model.noise)


def _floored(noise: Array, variance: Array, mean: Array) -> Array:
    floor = VARIANCE_FLOOR * variance + (RESOLUTION * mean) ** 2 + SMALLEST_VARIANCE
    return np.maximum(noise, floor)


def _squared_error(weights: Array, gram: Array, cross: Array, squares: Array) -> Array:
    """E[sum over frames of (x - mean)^2] for each feature."""
    fitted = gram[0] @ weights if len(gram) == 1 else np.einsum("dij,jd->id", gram, weights)
    return squares + (weights * (fitted - 2 * cross)).sum(axis=0)


def _moments(
    values: Array, posterior: Posterior, sizes: tuple[int, ...], rows: slice | Indices
) -> tuple[Array, Array]:
    """Sums of E[u u'] and E[u] x' over ``rows``, where u = (1, z^1, ..., z^M)."""
    if not posterior:
        return np.array([[len(values)]], dtype=float), values.sum(axis=0, keepdims=True)
    if len(posterior) == 1:
        occupancy, sums = ext.weighted_sums(values, _joint(posterior, 0)[rows])
        design = _design(sizes, posterior[0].members)
        return (design.T * occupancy) @ design, design.T @ sums
    marginals = [q[rows] for q in marginals_of(posterior)]
    occupancy, sums, products = ext.gaussian_statistics(values, marginals)
    gram = np.empty((1 + len(occupancy),) * 2)
    gram[0, 0], gram[1:, 1:] = len(values), products
    gram[0, 1:] = gram[1:, 0] = occupancy
    for position, block in enumerate(posterior):  # q q' holds only between blocks
        design = _design(sizes, block.members)
        joint = _joint(posterior, position)[rows]
        columns = np.flatnonzero(design.sum(axis=0))
        own = np.ix_(columns, columns)
        gram[own] = ((design.T * (np.ones(len(joint)) @ joint)) @ design)[own]
    return gram, np.vstack([sums[: sizes[0]].sum(axis=0), sums])


def _joint(posterior: Posterior, position: int) -> Array:
    joint = posterior[position].joint
    assert joint is not None, "FramePotentials always gives the joint posterior"
    return joint


@lru_cache(maxsize=256)
def _design(sizes: tuple[int, ...], members: Members) -> Array:
    """u for each joint state of ``members``, with zeros for the other chains."""
    offsets = np.cumsum([1, *sizes])
    states = np.indices([sizes[m] for m in members]).reshape(len(members), -1)
    design = np.zeros((states.shape[1], offsets[-1]))
    design[:, 0] = 1
    design[np.arange(states.shape[1]), offsets[list(members), None] + states] = 1
    return design
