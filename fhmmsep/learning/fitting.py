"""A whole fit: where it starts, whether it searches, and how it ends."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from fhmmsep.emissions.base import Emission
from fhmmsep.errors import InputError
from fhmmsep.learning.excerpts import Excerpts, in_pieces
from fhmmsep.learning.fitted import Fitted
from fhmmsep.learning.history import history
from fhmmsep.learning.ifhmm import sample_ifhmm
from fhmmsep.learning.limits import Limits
from fhmmsep.learning.loop import Fit, Learner
from fhmmsep.learning.methods import METHODS
from fhmmsep.learning.pruning import EagerPruning, NoPruning, Pruning
from fhmmsep.learning.search import Search
from fhmmsep.learning.settings import Settings, generator
from fhmmsep.parameters import Frames, Indices, Model
from fhmmsep.shards import Shards
from fhmmsep.threads import one_blas_thread

logger = logging.getLogger(__name__)

SHRINKAGE_ITERATIONS = 20  # before the search takes over
RESTARTS = 8  # of plain EM, which has no moves to leave a poor optimum by
RESTART_ITERATIONS = 30  # after which the best restart alone goes on
SCORED_SWEEPS = 30  # of the sampler, evenly spread in the logarithm: enough to draw its course


def learn(data: Shards[Frames], settings: Settings, start: Model | None = None) -> Fitted:
    """The model as users see it, with the strongest chain first."""
    with one_blas_thread():
        fit = _fit(data, settings, start)
    emission = settings.made_emission()
    model = _in_order(emission, emission.present(fit.model), settings.n_states)
    return Fitted(model, settings, fit.fic, fit.converged, history(fit.steps))


def _fit(data: Shards[Frames], settings: Settings, start: Model | None) -> Fit:
    emission, rng = settings.made_emission(), generator(settings.random_state)
    if settings.e_step == "auto" and not settings.search and settings.n_states is None:
        emission.exact_states = emission.block_states = 1  # the paper's procedure
    data.map(emission.check).gather()
    method = METHODS["em" if settings.method == "ifhmm" else settings.method]
    data = data.threaded(settings.n_jobs)
    learner = Learner(emission, method, data, Pruning(), settings.max_iter, settings.tol)
    if not learner.n_frames:
        raise InputError("every value is missing (NaN): there is nothing to fit")
    limits = settings.limits(emission, learner.n_frames)
    fitting = Fitting(learner, limits, rng, settings.n_jobs, start)
    chains, states = emission.shrinkage_start
    wishes = settings.n_chains, settings.start_chains, settings.max_chains, chains
    chains = next(n for n in wishes if n is not None)
    if settings.method == "ifhmm":
        return fitting.by_sampling(chains, settings.max_chains)
    if settings.method == "em":
        sizes = limits.n_states or (settings.max_states or 2,) * (settings.n_chains or 0)
        fitting = replace(fitting, limits=replace(limits, n_states=sizes))
        return fitting.by_shrinkage(sizes, RESTARTS if settings.search and not start else 1)
    if settings.search:
        return fitting.by_search()
    if limits.n_states is not None:
        return fitting.by_shrinkage(limits.n_states)
    sizes = limits.clip((settings.max_states or states,) * chains)
    return fitting.by_shrinkage(sizes + (2,) * ((settings.n_chains or 0) - len(sizes)))


@dataclass(frozen=True)
class Fitting:
    learner: Learner
    limits: Limits
    rng: np.random.Generator
    n_jobs: int | None
    start: Model | None = None

    def by_shrinkage(self, sizes: tuple[int, ...], restarts: int = 1) -> Fit:
        """The paper's procedure from these sizes, or plain EM at them if they are fixed."""
        pruning = EagerPruning() if self.learner.emission.prunes_rare_states else Pruning()
        if self.limits.n_states is not None:
            pruning = NoPruning()
        if self.limits.n_chains is not None:
            pruning = replace(pruning, keep_chains=True)
        learner = replace(self._on_all_frames(), pruning=pruning)
        fits = (learner.begin(self._first_model(sizes)) for _ in range(restarts))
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
        learner, steps, last = self._on_all_frames(), [], 0
        for sweep, model in enumerate(samples, start=1):
            if sweep in scored:
                logger.info("sweep %d of %d: %d chains", sweep, sweeps, len(model.chains))
                fit = learner.begin(model, "sample")
                steps.append(replace(fit.steps[0], iterations=sweep - last))
                last = sweep
        return replace(fit, steps=tuple(steps))

    def by_search(self) -> Fit:
        plan = self.learner.emission.plan
        if self.learner.n_frames <= plan.max_frames:
            return self.finished(self.searched(), None)
        excerpts = Excerpts.of(self.learner.data, plan.excerpt_frames)

        def search(chosen: Indices, before: Fit | None) -> Fit:
            part = self._on(excerpts, chosen)
            if before is None:
                return part.searched()
            return replace(part, start=before.model).searched("survey").after(before.steps)

        fit, chosen = excerpts.surveyed(self.learner.emission, search, self.rng, self.n_jobs)
        if not plan.final_iterations:
            return self._on(excerpts, chosen).finished(fit, None)
        logger.info("fitting to all the data")
        whole = replace(self, learner=self._on_all_frames())
        first = whole.learner.begin(fit.model, "all data").after(fit.steps)
        return whole.finished(replace(first, converged=fit.converged), plan.final_iterations)

    def _on_all_frames(self) -> Learner:
        return replace(self.learner, data=in_pieces(self.learner.data), lean=True)

    def _on(self, excerpts: Excerpts, chosen: Indices) -> "Fitting":
        return replace(self, learner=replace(self.learner, data=excerpts.select(chosen)))

    def searched(self, move: str = "start") -> Fit:
        learner, plan = self.learner, self.learner.emission.plan
        sizes = self.limits.clip(self.limits.n_states or plan.start)
        fit = learner.run(learner.begin(self._first_model(sizes), move), SHRINKAGE_ITERATIONS)
        return Search(learner, self.limits, self.rng, self.n_jobs).run(self._or_background(fit))

    def _or_background(self, fit: Fit) -> Fit:
        """No chains at all, if FIC prefers that: shrinkage cannot choose among equal states."""
        if self.start is not None or not fit.model.chains:
            return fit
        first = self.learner.begin(self._first_model(()), "drop")
        bare = self.learner.run(first, SHRINKAGE_ITERATIONS)
        return bare.after(fit.steps) if bare.fic >= fit.fic else fit

    def finished(self, fit: Fit, iterations: int | None) -> Fit:
        """Converged means that the search ended by itself and that EM then met its tolerance."""
        learner = (
            replace(self.learner, pruning=NoPruning()) if self.limits.is_fixed else self.learner
        )
        final = learner.run(fit, iterations)
        return replace(final, converged=final.converged and fit.converged)

    def _first_model(self, sizes: tuple[int, ...]) -> Model:
        if self.start is not None:
            return self.start
        data, seed = self.learner.data, int(self.rng.integers(2**63))
        fullest = int(np.argmax(data.map(attrgetter("n_observed")).gather()))
        return (
            data.take([fullest])
            .map(partial(_start, self.learner.emission, sizes, seed))
            .gather()[0]
        )


def _start(emission: Emission, sizes: tuple[int, ...], seed: int, frames: Frames) -> Model:
    return emission.start(frames, sizes, np.random.default_rng(seed))


def _in_order(emission: Emission, model: Model, n_states: tuple[int, ...] | None) -> Model:
    """Strongest chain first, as far as the order of ``n_states`` allows."""
    scale = emission.scale(model)
    chains = sorted(model.chains, key=lambda c: -(c.stationary @ (c.weights / scale) ** 2).sum())
    if n_states is not None:
        of_size = {k: iter([c for c in chains if len(c) == k]) for k in n_states}
        chains = [next(of_size[k]) for k in n_states]
    return replace(model, chains=tuple(chains))
