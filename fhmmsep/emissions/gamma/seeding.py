"""New chains for the Gamma emission, seeded from what a model explains worst."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fhmmsep.emissions.gamma.field import GammaField
from fhmmsep.parameters import (
    Array,
    Chain,
    Model,
    Proposal,
    normalised,
)

FEATURE_SEEDS, CHANGE_SEEDS = 2, 3  # new chains of each kind that are proposed in a round
RESEEDS = 2  # and that are proposed in place of an old one
SPANS = (4, 1)  # frames either side of a change, for short and for lasting sounds
STICKY = np.array([[0.95, 0.05], [0.05, 0.95]])


def seeded_proposals(field: GammaField, rng: np.random.Generator) -> Iterator[Proposal]:
    model, mean = field.model, field.mean()
    values = np.where(field.data.seen, field.data.values ** (1 / field.data.root), mean)
    for _ in range(FEATURE_SEEDS):
        weight, left = _unexplained_feature(values, mean, model.noise, field.data.root, rng)
        lowered = replace(model, background=model.background * left)
        yield Proposal.swap("add", lowered, (), [_switch(weight)])
    for seed in range(CHANGE_SEEDS + RESEEDS * (len(model.chains) > 1)):
        weight = _unexplained_change(values, mean, model.noise, SPANS[seed % len(SPANS)], rng)
        if seed < CHANGE_SEEDS:
            yield Proposal.swap("add", _with_room(model, weight), (), [_switch(weight)])
        else:
            old = int(rng.integers(len(model.chains)))
            yield Proposal.swap("reseed", model, (old,), [_switch(weight)])


def _switch(weight: Array) -> Chain:
    return Chain(np.array([0 * weight, weight]), np.full(2, 0.5), STICKY)


def _unexplained_feature(
    values: Array, mean: Array, shape: Array, root: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """What comes with one badly explained feature, and the share of the background left without it.

    This finds a tone, whose onset is too narrow to stand out among the changes.
    """
    ratios = (values / mean) ** root
    misfit = np.maximum(ratios - np.log(ratios) - 1, 0).sum(axis=0) * shape
    feature = ratios[:, rng.choice(len(misfit), p=normalised(misfit**2))]
    sides = normalised(np.array([feature > feature.mean(), feature <= feature.mean()], float))
    high, low = (sides @ ratios) ** (1 / root)
    return np.maximum(high - low, 0) * (sides[0] @ mean), np.minimum(low, 1)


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
