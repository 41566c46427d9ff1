"""Decoded paths, laid beside the steps that they are meant to explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fhmmsep.emissions.step.field import StepField
from fhmmsep.emissions.step.runs import Runs
from fhmmsep.emissions.step.states import FALL, RISE
from fhmmsep.parameters import Array, Frames, Indices, Model

WILD = 3.0  # the surprise of an edge that is about eight spreads off: a worse one counts no more


@dataclass(frozen=True, eq=False)
class Account:
    field: StepField  # with every chain in; covering power that is left over earns nothing
    paths: Indices  # (stretches, chains)

    @staticmethod
    def of(frames: Frames, model: Model, states: Indices) -> "Account":
        field = StepField(frames, model, pull=0)
        paths = states[field.stretches.starts[:-1]]
        for m, path in enumerate(paths.T):
            field.scorer.place(m, path)
        return Account(field, paths)

    @cached_property
    def loads(self) -> list[Runs]:
        return self.field.loads()

    @cached_property
    def switches(self) -> np.ndarray:
        """Whether each chain changes its state, (stretches, chains)."""
        follows = ~np.isnan(self.field.stretches.steps)
        return (np.diff(self.paths, axis=0, prepend=self.paths[:1]) != 0) & follows[:, None]

    def evidence(self) -> Array:
        """Nats that the steps lose without each chain."""
        scorer = self.field.scorer
        losses = np.full(self.paths.shape[1], scorer.edge_statistics()["log_data"])
        for m, path in enumerate(self.paths.T):
            scorer.place(m, None)
            losses[m] -= scorer.edge_statistics()["log_data"]
            scorer.place(m, path)
        return losses

    def surprise(self) -> Array:
        """The mean of log(1 + t² / 3) over each chain's edges, with t their errors in spreads."""
        model, errors = self.field.model, self.field.scorer.residuals()[0]
        means = np.zeros(len(model.chains))
        for m, (chain, path) in enumerate(zip(model.chains, self.paths.T, strict=True)):
            at, edges = np.flatnonzero(self.switches[:, m]), chain.extras["edges"]
            variance = edges[path[at], RISE] + edges[path[at - 1], FALL] + model.noise[0]
            means[m] = np.log1p(errors[at] ** 2 / variance / 3).clip(max=WILD).sum() / (
                len(at) or 1
            )
        return means
