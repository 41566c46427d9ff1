"""The structure search: propose, screen, polish, and keep what FIC prefers."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fhmmsep.emissions.base import Emission
from fhmmsep.learning.limits import Limits
from fhmmsep.learning.loop import Fit, Learner
from fhmmsep.learning.moves import MOVES, Scene
from fhmmsep.learning.pruning import NoPruning
from fhmmsep.parameters import Frames, Model, Posterior, Proposal, marginals_of
from fhmmsep.threads import in_threads

logger = logging.getLogger(__name__)

MAX_ROUNDS = 500  # a guard against cycles; real searches take a few rounds a chain
PROPOSING_SHARDS = 3  # inputs that make proposals in one round
SETTLED = 0.05  # of the least gain: polishing stops when an iteration adds less


@dataclass(frozen=True)
class Search:
    learner: Learner
    limits: Limits
    rng: np.random.Generator
    n_jobs: int | None

    def run(self, fit: Fit) -> Fit:
        """The best structure within the limits that moves from ``fit`` reach."""
        if not self.limits.is_fixed:
            return self._climb(self._steer(fit))
        # A fixed size is a trap for local moves: find what is there, then come back to it.
        found = replace(self, limits=self.limits.freed()).run(fit)
        fixed = replace(self, learner=replace(self.learner, pruning=NoPruning()))
        found = fixed._steer(found)
        if self.limits.distance(fit.model.sizes) == 0 and fit.fic > found.fic:
            found = fit
        return fixed._climb(found)

    def _climb(self, fit: Fit) -> Fit:
        plan, failures = self.learner.emission.plan, 0
        for _ in range(MAX_ROUNDS):
            logger.info(
                "searching: %d chains with %s states", len(fit.model.sizes), fit.model.sizes
            )
            proposals = self._propose(fit, plan.moves, retry=failures > 0)
            proposals = [p for p in proposals if self.limits.distance(p.model.sizes) == 0]
            target = fit.fic + plan.min_gain
            trials = self._compete(fit, proposals, target)
            if trials and trials[0].fic > target:
                fit, failures = trials[0].after(fit.steps), 0
                continue
            rejected = [replace(t.steps[-1], move=t.steps[0].move) for t in trials]
            last = replace(fit.steps[-1], rejected=(*fit.steps[-1].rejected, *rejected))
            fit, failures = replace(fit, steps=(*fit.steps[:-1], last)), failures + 1
            if failures >= plan.patience:
                return replace(fit, converged=True)
        return replace(fit, converged=False)

    def _steer(self, fit: Fit) -> Fit:
        """Make the best move towards the limits, whatever it costs, until they hold."""
        steady = replace(self, learner=replace(self.learner, pruning=NoPruning()))
        while distance := self.limits.distance(fit.model.sizes):
            for moves in (self.learner.emission.plan.moves, ("merge", "split", "add", "drop")):
                proposals = self._propose(fit, moves, retry=False)
                closer = [p for p in proposals if self.limits.distance(p.model.sizes) < distance]
                if closer:
                    break
            else:
                closer = [self._resized(fit.model)]
            fit = steady._compete(fit, closer, -np.inf)[0].after(fit.steps)
        return fit

    def _resized(self, model: Model) -> Proposal:
        """The blunt way into the limits, where no shortlisted move leads towards them."""
        by_size = sorted(model.chains, key=len, reverse=True)
        if self.limits.n_states is None:
            sizes = self.limits.clip(tuple(map(len, by_size)))
        else:
            sizes = tuple(sorted(self.limits.n_states, reverse=True))
        chains = [c.select(np.arange(k) % len(c)) for c, k in zip(by_size, sizes, strict=False)]
        return Proposal.swap("resize", model, tuple(range(len(by_size))), chains)

    def _propose(self, fit: Fit, moves: Sequence[str], retry: bool) -> list[Proposal]:
        data = self.learner.data
        chosen = sorted(self.rng.permutation(len(data))[:PROPOSING_SHARDS].tolist())
        propose = partial(
            _proposals, self.learner.emission, fit.model, moves, self.limits.max_states, retry
        )
        seeds = self.rng.integers(2**63, size=len(chosen)).tolist()
        made = data.take(chosen).map(propose, fit.posterior.take(chosen), seeds).gather()
        return [proposal for proposals in made for proposal in proposals]

    def _compete(self, fit: Fit, proposals: Sequence[Proposal], target: float) -> list[Fit]:
        """The finalists, best first."""
        learner, plan = self.learner, self.learner.emission.plan
        finalists: list[Fit] = []
        screen = partial(learner.screen, fit, iterations=plan.screen_iterations, target=target)
        for first in range(0, len(proposals), BATCH):
            finalists += in_threads(screen, proposals[first : first + BATCH], self.n_jobs)
            finalists = self._best(finalists, fit.fic)[: plan.finalists]
        if finalists and finalists[0].fic > target:
            finalists = finalists[:1]
        polish = partial(
            learner.run,
            iterations=plan.polish_iterations,
            target=target,
            tol=SETTLED * plan.min_gain,
        )
        return self._best(in_threads(polish, finalists, self.n_jobs), np.inf)

    @staticmethod
    def _best(trials: list[Fit], incumbent: float) -> list[Fit]:
        """Best first, but a trial that has only found its way back to the incumbent goes last."""
        return sorted(trials, key=lambda t: (abs(t.fic - incumbent) < 0.5, -round(t.fic, 4)))


BATCH = 8  # proposals whose posteriors are held at once


def _proposals(
    emission: Emission,
    model: Model,
    moves: Sequence[str],
    max_states: int,
    retry: bool,
    frames: Frames,
    posterior: Posterior,
    seed: int,
) -> list[Proposal]:
    rng = np.random.default_rng(seed)
    scene = Scene(emission, frames, model, marginals_of(posterior), max_states, rng, retry)
    own = emission.proposals(frames, model, posterior, rng)
    return [*own, *(proposal for move in moves for proposal in MOVES[move](scene))]
