"""Structured mean field over blocks of chains: coordinate ascent on the variational bound."""

from collections.abc import Iterable, Sequence

import numpy as np

from fhmmsep.emissions.base import Emission, Field
from fhmmsep.inference.partition import partition
from fhmmsep.parameters import Block, Frames, Members, Model, Posterior, marginals_of

MAX_SWEEPS = 20
SETTLED = 1e-3  # mean change of a chain's marginal in a frame, at which sweeps stop


def field_with(
    emission: Emission, frames: Frames, model: Model, posterior: Iterable[Block]
) -> Field:
    field = emission.field(frames, model)
    for block in posterior:
        for chain, marginal in zip(block.members, block.marginals, strict=True):
            field.add(chain, marginal)
    return field


def sweep(
    emission: Emission, frames: Frames, model: Model, groups: Sequence[Members], start: Posterior
) -> tuple[Posterior, Field]:
    """Update each group in turn, given the newest marginals of all other chains.

    ``start`` may lack chains. Its blocks that no group touches are handed back as they are.
    """
    updated = {chain for members in groups for chain in members}
    posterior = [block for block in start if updated.isdisjoint(block.members)]
    if len(groups) == 1 and len(updated) == len(model.chains):
        start = ()
    field = field_with(emission, frames, model, start)
    old = {m: q for block in start for m, q in zip(block.members, block.marginals, strict=True)}
    for members in groups:
        for chain in members:
            if chain in old:
                field.remove(chain, old[chain])
        block = field.potentials(members).smooth([model.chains[m] for m in members])
        for chain, marginal in zip(members, block.marginals, strict=True):
            field.add(chain, marginal)
        posterior.append(block)
    return tuple(posterior), field


def warm_up(
    emission: Emission, frames: Frames, model: Model, groups: Sequence[Members], start: Posterior
) -> Posterior:
    """A start for groups that have none, where their first guesses could lock each other in."""
    known = {chain for block in start for chain in block.members}
    if sum(known.isdisjoint(members) for members in groups) > 1:
        unknown = tuple(m for m in range(len(model.chains)) if m not in known)
        guesses = field_with(emission, frames, model, start).guess(unknown)
        start = (*start, *map(Block.guess, unknown, guesses))
    return start


def infer(emission: Emission, frames: Frames, model: Model) -> Posterior:
    """The posterior of all chains, from a cold start."""
    groups = partition(emission, model)
    start = warm_up(emission, frames, model, groups, ())
    posterior, _ = sweep(emission, frames, model, groups, start)
    for _ in range(MAX_SWEEPS if len(groups) > 1 else 0):
        before = marginals_of(posterior)
        posterior, _ = sweep(emission, frames, model, groups, posterior)
        pairs = zip(before, marginals_of(posterior), strict=True)
        if max(np.abs(old - new).sum() for old, new in pairs) < SETTLED * len(frames):
            break
    return posterior
