"""Watch a search under white noise, and end it where real noise explains more than it finds."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fhmmsep.emissions.noisy import Noisy
from fhmmsep.learning.loop import Fit, Learner
from fhmmsep.learning.moves import merged
from fhmmsep.learning.pruning import pruned
from fhmmsep.parameters import Model

ITERATIONS = 3  # that the noise gets, after which it has most of its gain
RESOLVED = 3  # deviations of the noise between two states that a single frame tells apart


class Outgrown(Exception):
    """White noise and unequal sources do not explain the data: go on from this fit."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit


@dataclass
class Scout:
    emission: Noisy
    white: Learner
    _last: tuple[Model, bool] | None = None

    def watch(self, fit: Fit, gain: float) -> None:
        """Raise Outgrown if real noise adds more to ``fit`` than the move that led to it."""
        if self.emission.white or self._last == (fit.model, not gain):
            return
        coarse = self._coarse(fit)
        models = [] if self._last and self._last[0] is fit.model else [coarse]
        if not gain and coarse.sizes != fit.model.sizes:
            models.append(fit.model)
        self._last = fit.model, not gain
        for model in models:
            trial = self.under_noise(fit, model)
            words = self.emission.words(trial.model)
            # The density of rounded values has no bound, so white noise can outbid any FIC.
            if "rounded" in words or (words and trial.fic > fit.fic):
                raise Outgrown(trial)

    def under_noise(self, fit: Fit, model: Model) -> Fit:
        """A few iterations from a model of white noise; fewer if no term comes into use."""
        learner = replace(self.white, emission=self.emission)
        trial = learner.begin(self.emission.adopted(model, self._start), "noise")
        for _ in range(ITERATIONS):
            trial = learner.step(trial, trial.groups)
            if not self.emission.words(trial.model):
                break
        return trial.after(fit.steps)

    def _coarse(self, fit: Fit) -> Model:
        """Without the states that one frame cannot tell apart: they may be standing in for noise."""
        chains, scale = [], self.white.emission.scale(fit.model)
        for chain, n in zip(fit.model.chains, fit.tally.occupancy, strict=True):
            while len(chain) > 1:
                points = chain.weights / scale
                gaps = np.linalg.norm(points[:, None] - points, axis=2)
                np.fill_diagonal(gaps, np.inf)
                i, j = divmod(int(gaps.argmin()), len(chain))
                if gaps[i, j] > RESOLVED:
                    break
                chain, n = merged(chain, n, i, j), np.delete(n + n[j] * (np.arange(len(n)) == i), j)
            chains.append(chain)
        return pruned(replace(fit.model, chains=tuple(chains)), [np.arange(len(c)) for c in chains])

    @cached_property
    def _start(self) -> Model:
        """No chains, and noise whose size wild values have not spoilt."""
        start = partial(self.emission.start, sizes=(), rng=np.random.default_rng(0))
        return self.white.from_fullest(start)
