"""One fit with one emission: where it starts, whether it searches, and how it ends."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fhmmsep.emissions.base import Emission
from fhmmsep.errors import InputError
from fhmmsep.learning.excerpts import Excerpts, in_pieces
from fhmmsep.learning.ifhmm import sample_ifhmm
from fhmmsep.learning.limits import Limits
from fhmmsep.learning.loop import Fit, Learner
from fhmmsep.learning.pruning import EagerPruning, NoPruning, Pruning
from fhmmsep.learning.search import Search, Watch
from fhmmsep.parameters import Frames, Indices, Model
from fhmmsep.shards import Shards

logger = logging.getLogger(__name__)

SHRINKAGE_ITERATIONS = 20  # before the search takes over
RESTART_ITERATIONS = 30  # after which the best of several restarts alone goes on
SCORED_SWEEPS = 30  # of the sampler, evenly spread in the logarithm: enough to draw its course


@dataclass(frozen=True)
class Fitting:
    learner: Learner
    limits: Limits
    rng: np.random.Generator
    n_jobs: int | None
    start: Model | None = None
    watcher: Callable[[Learner], Watch] | None = None  # makes the watch of each search
    opening: "Callable[[Fitting, Fit], Fit] | None" = None  # before the first, in shrinkage's place

    def by_shrinkage(self, sizes: tuple[int, ...], restarts: int = 1) -> Fit:
        """The paper's procedure from these sizes, or plain EM at them if they are fixed."""
        pruning = EagerPruning() if self.learner.emission.prunes_rare_states else Pruning()
        if self.limits.n_states is not None:
            pruning = NoPruning()
        if self.limits.n_chains is not None:
            pruning = replace(pruning, keep_chains=True)
        learner = replace(self.on_all_frames(), pruning=pruning)
        fits = (learner.begin(self.first_model(sizes)) for _ in range(restarts))
        if restarts > 1:
            fits = (learner.run(fit, RESTART_ITERATIONS) for fit in fits)
        fit = learner.run(max(fits, key=lambda fit: round(fit.steps[-1].bound, 4)))
        return self._or_background(fit) if fit.converged and not self.limits.is_fixed else fit

    def by_sampling(self, start_chains: int, max_chains: int | None) -> Fit:
        """The infinite FHMM's last sample. Scoring costs more than a sweep, so few are scored."""
        if not self.learner.data.is_local:
            raise InputError("method ifhmm cannot run on a cluster: choose method rfab")
        sweeps = self.learner.max_iter
        samples = sample_ifhmm(
            Frames.concatenate(self.learner.data.gather()),
            n_chains=min(start_chains, self.limits.max_total_states // 2),
            sweeps=sweeps,
            max_chains=max_chains,
            rng=self.rng,
        )
        scored = set(np.geomspace(1, sweeps, SCORED_SWEEPS).round())
        learner, steps, last = self.on_all_frames(), [], 0
        for sweep, model in enumerate(samples, start=1):
            if sweep in scored:
                logger.info("sweep %d of %d: %d chains", sweep, sweeps, len(model.chains))
                fit = learner.begin(model, "sample")
                steps.append(replace(fit.steps[0], iterations=sweep - last))
                last = sweep
        return replace(fit, steps=tuple(steps))

    def by_search(self, move: str = "start") -> Fit:
        plan = self.learner.emission.plan
        if self.learner.n_frames <= plan.max_frames:
            here = self._here(self.learner.data)
            return here.finished(here.searched(move), None)
        excerpts = Excerpts.of(self.learner.data, plan.excerpt_frames)

        def search(chosen: Indices, before: Fit | None) -> Fit:
            part = self._here(excerpts.select(chosen))
            if before is None:
                return part.searched(move)
            return replace(part, start=before.model).searched("survey").after(before.steps)

        fit, chosen = excerpts.surveyed(self.learner.emission, search, self.rng, self.n_jobs)
        if not plan.final_iterations:
            return self._here(excerpts.select(chosen)).finished(fit, None)
        logger.info("fitting to all the data")
        whole = replace(self, learner=self.on_all_frames())
        first = whole.learner.begin(fit.model, "all data").after(fit.steps)
        return whole.finished(replace(first, converged=fit.converged), plan.final_iterations)

    def on_all_frames(self) -> Learner:
        return replace(self.learner, data=in_pieces(self.learner.data), lean=True)

    def _here(self, data: Shards[Frames]) -> "Fitting":
        """A search takes thousands of short steps, so its few frames are fetched from a cluster."""
        return replace(self, learner=replace(self.learner, data=data.fetched(self.n_jobs)))

    def searched(self, move: str = "start") -> Fit:
        learner, plan = self.learner, self.learner.emission.plan
        sizes = self.limits.clip(self.limits.n_states or plan.start)
        fit = learner.begin(self.first_model(sizes), move)
        if self.opening and move != "survey":
            fit = self.opening(self, fit)
        else:
            fit = self._or_background(learner.run(fit, SHRINKAGE_ITERATIONS))
        search = Search(learner, self.limits, self.rng, self.n_jobs)
        search = replace(search, watch=self.watcher(learner)) if self.watcher else search
        if self.start is None and len(fit.model.background) == 1:  # where moves gain least
            search.watch(fit, "start")
        search.watch(fit := search.run(fit), "end")
        return fit

    def _or_background(self, fit: Fit) -> Fit:
        """No chains at all, if FIC prefers that: shrinkage cannot choose among equal states."""
        if self.start is not None or not fit.model.chains:
            return fit
        first = self.learner.begin(self.first_model(()), "drop")
        bare = self.learner.run(first, SHRINKAGE_ITERATIONS)
        return bare.after(fit.steps) if bare.fic >= fit.fic else fit

    def finished(self, fit: Fit, iterations: int | None) -> Fit:
        """Converged means that the search ended by itself and that EM then met its tolerance."""
        learner = (
            replace(self.learner, pruning=NoPruning()) if self.limits.is_fixed else self.learner
        )
        tol = learner.emission.plan.final_tol * learner.n_frames if iterations else 0
        final = learner.run(fit, iterations, tol=tol)
        return replace(final, converged=final.converged and fit.converged)

    def first_model(self, sizes: tuple[int, ...]) -> Model:
        if self.start is not None:
            return self.start
        seed = int(self.rng.integers(2**63))
        return self.learner.from_fullest(partial(_start, self.learner.emission, sizes, seed))


def _start(emission: Emission, sizes: tuple[int, ...], seed: int, frames: Frames) -> Model:
    return emission.start(frames, sizes, np.random.default_rng(seed))
