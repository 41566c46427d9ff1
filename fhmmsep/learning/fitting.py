"""A whole fit: where it starts, whether it searches, and how it ends."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from fhmmsep.emissions.base import OWN, Emission
from fhmmsep.emissions.noisy import Noisy
from fhmmsep.errors import InputError
from fhmmsep.learning.excerpts import Excerpts, in_pieces
from fhmmsep.learning.fitted import Fitted
from fhmmsep.learning.history import history
from fhmmsep.learning.ifhmm import sample_ifhmm
from fhmmsep.learning.limits import Limits
from fhmmsep.learning.loop import Fit, Learner
from fhmmsep.learning.methods import METHODS
from fhmmsep.learning.pruning import EagerPruning, NoPruning, Pruning
from fhmmsep.learning.scouting import Outgrown, Scout
from fhmmsep.learning.search import Search
from fhmmsep.learning.settings import Settings, generator
from fhmmsep.parameters import Frames, Indices, Model
from fhmmsep.shards import Shards
from fhmmsep.threads import one_blas_thread

logger = logging.getLogger(__name__)

SHRINKAGE_ITERATIONS = 20  # before the search takes over
NOISE_ITERATIONS = 4  # likewise, after the noise has been set free
RESTARTS = 8  # of plain EM, which has no moves to leave a poor optimum by
RESTART_ITERATIONS = 30  # after which the best restart alone goes on
SCORED_SWEEPS = 30  # of the sampler, evenly spread in the logarithm: enough to draw its course


def learn(data: Shards[Frames], settings: Settings, start: Model | None = None) -> Fitted:
    """The model as users see it, with the strongest chain first."""
    with one_blas_thread():
        fitting = _fitting(data, settings, start)
        emission, fit = _fit(fitting, settings)
    model = _in_order(emission, emission.present(fit.model).unpooled(), settings.n_states)
    return Fitted(model, settings, fit.fic, fit.converged, history(fit.steps))


def _fitting(data: Shards[Frames], settings: Settings, start: Model | None) -> "Fitting":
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
    return Fitting(learner, limits, rng, settings.n_jobs, start)


def _fit(fitting: "Fitting", settings: Settings) -> tuple[Emission, Fit]:
    """Under white noise first, since that is quick and often right."""
    white, noisy = fitting.learner.emission, settings.noisy_emission()
    if noisy is None:
        return white, _by_method(fitting, settings)
    if not settings.searches_structure:
        fit = _by_method(fitting, settings)
        learner = replace(fitting.learner, pruning=NoPruning())
        trial = Scout(noisy, learner, fitting.limits).under_noise(fit, fit.model)
        trial = replace(learner, emission=noisy).run(trial)
        return (noisy, trial) if noisy.words(trial.model) else (white, fit)
    try:
        return white, replace(fitting, scout=noisy).by_search()
    except Outgrown as outgrown:
        found, for_good = outgrown.fit, outgrown.for_good
    logger.info("searching under noise that is not white, or for equal sources")
    fit = fitting.under(noisy, found.model).by_search("noise").after(found.steps)
    if for_good or noisy.words(fit.model) or not all(chain.is_plain for chain in fit.model.chains):
        return noisy, fit
    plain = replace(fit.model, extras={})
    try:  # the paper's model is searched more closely
        last = replace(fitting, start=plain, scout=noisy, is_second_try=True).by_search("white")
    except Outgrown:
        return noisy, fit
    return white, last.after(fit.steps)


def _by_method(fitting: "Fitting", settings: Settings) -> Fit:
    limits, start = fitting.limits, fitting.start
    chains, states = fitting.learner.emission.shrinkage_start
    wishes = settings.n_chains, settings.start_chains, settings.max_chains, chains
    chains = next(n for n in wishes if n is not None)
    if settings.method == "ifhmm":
        return fitting.by_sampling(chains, settings.max_chains)
    if settings.method == "em":
        sizes = limits.n_states or (settings.max_states or 2,) * (settings.n_chains or 0)
        fitting = replace(fitting, limits=replace(limits, n_states=sizes))
        return fitting.by_shrinkage(sizes, RESTARTS if settings.search and not start else 1)
    if settings.searches_structure:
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
    scout: Noisy | None = None  # the emission that a search should give way to, if it fits better
    is_second_try: bool = False  # that emission has been tried, and has kept no term

    def under(self, emission: Emission, start: Model) -> "Fitting":
        return replace(self, learner=replace(self.learner, emission=emission), start=start)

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

    def by_search(self, move: str = "start") -> Fit:
        plan = self.learner.emission.plan
        if self.learner.n_frames <= plan.max_frames:
            return self.finished(self.searched(move), None)
        excerpts = Excerpts.of(self.learner.data, plan.excerpt_frames)

        def search(chosen: Indices, before: Fit | None) -> Fit:
            part = self._on(excerpts, chosen)
            if before is None:
                return part.searched(move)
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
        fit = learner.begin(self._first_model(sizes), move)
        search = Search(learner, self.limits, self.rng, self.n_jobs)
        if move == "noise":
            return search.run(self._best_start(fit))
        fit = learner.run(fit, SHRINKAGE_ITERATIONS)
        if self.scout is None:
            return search.run(self._or_background(fit))
        scout = Scout(self.scout, learner, self.limits)
        watch = scout.watch_shape if self.is_second_try else scout.watch
        fit = replace(search, watch=watch).run(self._or_background(fit))
        watch(fit, 0)
        return fit

    def _best_start(self, fit: Fit) -> Fit:
        """Chains that stand in for noise, or for copies, are a trap: so try rival starts."""
        learner = self.learner
        search = Search(learner, self.limits.freed(), self.rng, self.n_jobs)
        bare = learner.begin(replace(self, start=None)._first_model(()), "noise")
        best = search.climb(learner.run(bare, NOISE_ITERATIONS), ["retune", OWN])
        if ties := search.proposals(fit, ["tie"], retry=False):
            model = min((tie.model for tie in ties), key=lambda model: sum(model.sizes))
            tied = learner.run(learner.begin(model, "tie"), NOISE_ITERATIONS).after(fit.steps)
            best = max(best, tied, key=attrgetter("fic"))
        fit = learner.run(fit, NOISE_ITERATIONS, target=best.fic)
        if ties and fit.fic > best.fic:  # unequal chains may be mimicking phases
            best = max(best, search.climb(tied, ["rephase"]), key=attrgetter("fic"))
        return max(fit, best, key=attrgetter("fic"))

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
        seed = int(self.rng.integers(2**63))
        return self.learner.from_fullest(partial(_start, self.learner.emission, sizes, seed))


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
