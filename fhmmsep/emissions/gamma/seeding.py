"""New chains for the Gamma emission, seeded from the changes that a model explains worst."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fhmmsep.emissions.gamma.field import GammaField
from fhmmsep.parameters import (
    Array,
    Chain,
    Frames,
    Model,
    Posterior,
    Proposal,
    marginals_of,
    normalised,
)

SEEDS = 4  # new chains that are proposed in a round
RESEEDS = 2  # and that are proposed in place of an old one
SPANS = (1, 4)  # frames either side of a change, for short and for lasting sounds
STICKY = np.array([[0.95, 0.05], [0.05, 0.95]])


def seeded_proposals(
    frames: Frames, model: Model, posterior: Posterior, rng: np.random.Generator
) -> Iterator[Proposal]:
    field = GammaField(frames, model)
    for m, marginal in enumerate(marginals_of(posterior)):
        field.add(m, marginal)
    mean = field.mean()
    values = np.where(field.data.seen, field.data.values ** (1 / field.power), mean)
    for seed in range(SEEDS + RESEEDS * (len(model.chains) > 1)):
        weight = _unexplained_change(values, mean, model.noise, SPANS[seed % len(SPANS)], rng)
        chain = Chain(np.array([0 * weight, weight]), np.full(2, 0.5), STICKY)
        if seed < SEEDS:
            yield Proposal.swap("add", _with_room(model, weight), (), [chain])
        else:
            yield Proposal.swap("reseed", model, (int(rng.integers(len(model.chains))),), [chain])


def _with_room(model: Model, weight: Array) -> Model:
    """The background has taken up some of the new sound, and must give it back."""
    return replace(
        model, background=np.maximum(model.background - weight / 2, model.background / 2)
    )


def _unexplained_change(
    values: Array, mean: Array, shape: Array, span: int, rng: np.random.Generator
) -> Array:
    """What comes in at an onset, or goes at an offset, drawn by how little the model follows."""
    span = min(span, len(values) // 2)
    if not span:
        return values[0]
    level, expected = _running_mean(values, span), _running_mean(mean, span)
    surprise = np.log(level / expected)
    jump = surprise[span:] - surprise[:-span]
    rises, falls = np.maximum(jump, 0) ** 2 @ shape, np.minimum(jump, 0) ** 2 @ shape
    odds = np.concatenate([rises, falls])
    is_fall, before = divmod(rng.choice(len(odds), p=normalised(odds**3)), len(jump))
    quiet, loud = (before + span, before) if is_fall else (before, before + span)
    return np.maximum(level[loud] - level[quiet], 0)


def _running_mean(values: Array, span: int) -> Array:
    return np.mean([values[i : len(values) - span + 1 + i] for i in range(span)], axis=0)
