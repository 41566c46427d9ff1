"""The Gaussian emission's E-step: the residual, its potentials, and the normal equations."""

from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.emissions.base import Field, Statistics
from fhmmsep.emissions.gaussian.beam import beam_marginals
from fhmmsep.emissions.gaussian.regression import squared_error
from fhmmsep.emissions.potentials import FramePotentials
from fhmmsep.parameters import (
    Array,
    Frames,
    Indices,
    Members,
    Model,
    Posterior,
    marginals_of,
)


class GaussianField(Field):
    def __init__(self, frames: Frames, model: Model) -> None:
        self.frames, self.model = frames, model
        self.centred = frames.values - model.background
        self.precision, self.log_norms = 1 / model.noise, -0.5 * np.log(2 * np.pi * model.noise)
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
        bias = np.full(len(weights), self.log_norms.sum() if observed is None else 0.0)
        log_h = ext.gaussian_potentials(self.residual(), weights, self.precision, bias)
        if observed is not None:
            log_h += (observed @ self.log_norms)[:, None]
        return FramePotentials(members, log_h, self.frames.lengths)

    def guess(self, members: Members) -> list[Array]:
        chains = [self.model.chains[m] for m in members]
        return beam_marginals(self.residual(), chains, np.sqrt(self.model.noise))

    def statistics(self, posterior: Posterior) -> Statistics:
        """The normal equations for regressing the centred data on (1, z^1, ..., z^M)."""
        if self.frames.observed is None:
            gram, cross = _moments(self.centred, posterior, self.model.sizes, slice(None))
            gram, squares = gram[None], np.ones(len(self.centred)) @ np.square(self.centred)
        else:
            gram, cross = self._moments_with_gaps(self.frames.observed, posterior)
            squares = np.nansum(self.centred**2, axis=0)
        constant = np.zeros((1, len(squares)))
        weights = np.concatenate([constant, *(chain.weights for chain in self.model.chains)])
        error = squared_error(weights, gram, cross, squares)
        log_likelihood = (gram[:, 0, 0] * self.log_norms - error * self.precision / 2).sum()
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
    # q q' holds only between blocks. Within a chain the states exclude each other.
    for first, stop in pairwise(accumulate(sizes, initial=1)):
        gram[first:stop, first:stop] = 0
    np.fill_diagonal(gram, gram[0])
    for position, block in enumerate(posterior):
        if len(block.members) > 1:
            design = _design(sizes, block.members)
            joint = _joint(posterior, position)[rows]
            columns = np.flatnonzero(design.sum(axis=0))
            own = np.ix_(columns, columns)
            gram[own] = ((design.T * (np.ones(len(joint)) @ joint)) @ design)[own]
    return gram, np.concatenate([sums[: sizes[0]].sum(axis=0, keepdims=True), sums])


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
