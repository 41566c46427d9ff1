"""The Gamma emission's E-step: potentials, and the statistics of one scoring step."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import gammaln

from fhmmsep.emissions.base import Field, Statistics
from fhmmsep.emissions.potentials import FramePotentials
from fhmmsep.parameters import Array, Frames, Members, Model, Posterior, marginals_of


@dataclass(frozen=True)
class Observations:
    """Frames as the density reads them: a gap has weight 0, and a zero is ``smallest``."""

    smallest: Array  # (features,)
    root: float
    values: Array  # (frames, features) to the power ``root``, 0 in gaps
    seen: Array  # 1 or 0
    logs: Array  # 0 in gaps

    @staticmethod
    def of(frames: Frames, model: Model) -> "Observations":
        smallest, root = model.extras["smallest"], float(model.extras["root"])
        known = _PREPARED.get(frames)
        if known is None or known.root != root or not np.array_equal(known.smallest, smallest):
            seen = ~np.isnan(frames.values)
            values = np.where(frames.values > 0, frames.values, smallest) ** root
            known = Observations(smallest, root, values * seen, seen * 1.0, np.log(values) * seen)
            _PREPARED[frames] = known
        return known


# A search makes thousands of fields over the same frames.
_PREPARED: WeakKeyDictionary[Frames, Observations] = WeakKeyDictionary()


class GammaField(Field):
    """Exact for one block. Other blocks enter by their mean, which is exact where they are sure."""

    def __init__(self, frames: Frames, model: Model) -> None:
        self.frames, self.model = frames, model
        self.data = Observations.of(frames, model)
        self.marginals: dict[int, Array] = {}

    def add(self, chain: int, marginal: Array) -> None:
        self.marginals[chain] = marginal

    def remove(self, chain: int, marginal: Array) -> None:
        del self.marginals[chain]

    def mean(self) -> Array:
        """The background and the chains that are in, (frames, features)."""
        if not self.marginals:
            return np.tile(self.model.background, (len(self.frames), 1))
        weights = np.vstack([self.model.chains[m].weights for m in self.marginals])
        return np.hstack(list(self.marginals.values())) @ weights + self.model.background

    def potentials(self, members: Members) -> FramePotentials:
        data, shape, weights = self.data, self.model.noise, self.model.joint_weights(members)
        if self.marginals:
            rest = self.mean()
            log_h = np.empty((len(rest), len(weights)))
            for state, weight in enumerate(weights):
                mean = (rest + weight) ** self.data.root
                log_h[:, state] = (data.values / mean + data.seen * np.log(mean)) @ -shape
        else:
            means = (weights + self.model.background) ** self.data.root
            log_h = np.hstack([data.values, data.seen, self._constants()[:, None]]) @ np.vstack(
                [(-shape / means).T, (-shape * np.log(means)).T, np.ones(len(means))]
            )
        return FramePotentials(members, log_h, self.frames.lengths)

    def _constants(self) -> Array:
        """The part of each frame's log density that no state changes."""
        data, shape = self.data, self.model.noise
        scaling = shape * np.log(shape) - gammaln(shape) + np.log(data.root)
        return data.logs @ (shape - 1 / data.root) + data.seen @ scaling

    def statistics(self, posterior: Posterior) -> Statistics:
        """The normal equations of Fisher scoring, for the background and every state but 0."""
        design, counts, sums = self._cases(posterior)
        weights = stacked_weights(self.model)
        mean = design @ weights
        # Relative to the background, so that squares stay in range whatever the data's units.
        inverse = self.model.background / mean
        mean **= self.data.root
        ratios = sums / mean
        pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        cost = ratios.sum(axis=0) + np.einsum("rd,rd->d", counts, np.log(mean))
        seen = counts.sum(axis=0)
        return {
            "gram": (counts * inverse**2).T @ pairs,
            "cross": ((counts + (ratios - counts) / self.data.root) * inverse).T @ design,
            "seen": seen,
            "deviance": cost - self.data.logs.sum(axis=0) - seen,
            "log_likelihood": float(self._constants().sum() - cost @ self.model.noise),
        }

    def _cases(self, posterior: Posterior) -> tuple[Array, Array, Array]:
        """Rows with one mean each, joint states or else frames: their design, counts and sums."""
        data = self.data
        if len(posterior) == 1 and (joint := posterior[0].joint) is not None:
            sizes = [self.model.sizes[m] for m in posterior[0].members]
            states = np.indices(sizes).reshape(len(sizes), -1)
            order = np.argsort(posterior[0].members)
            marginals = [np.eye(sizes[i])[states[i]] for i in order]
            if self.frames.observed is None:
                counts = np.outer(np.ones(len(joint)) @ joint, data.seen[0])
            else:
                counts = joint.T @ data.seen
            sums = joint.T @ data.values
        else:
            marginals, counts, sums = marginals_of(posterior), data.seen, data.values
        return np.hstack([np.ones((len(sums), 1)), *(q[:, 1:] for q in marginals)]), counts, sums

    def misfit(self) -> Array:
        data, mean = self.data, self.mean() ** self.data.root
        return (data.values / mean - data.logs + data.seen * (np.log(mean) - 1)) @ self.model.noise


def stacked_weights(model: Model) -> Array:
    """The background, then every state but each chain's silent one: (parameters, features)."""
    return np.vstack([model.background, *(chain.weights[1:] for chain in model.chains)])
