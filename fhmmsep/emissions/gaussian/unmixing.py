"""The Gaussian emission's own move: read many two-state chains off the data at once.

Adding chains one by one finds principal components, which are blends of the sources, and EM is
slow to turn them. Independent component analysis turns them directly. Its contrast here is
Pearson's gap, kurtosis - skewness^2 - 1: zero for a two-valued signal, two for a Gaussian one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fhmmsep.emissions.gaussian.field import GaussianField
from fhmmsep.parameters import Array, Chain, Proposal

ROTATIONS = 25  # the fixed point converges cubically once near
LARGEST_GAP = 1.4  # a component with a wider gap is too nearly Gaussian to be a switch
SMALLEST_VARIANCE = 1e-9  # of the largest component's: below it a direction is rounding


def unmixing_proposals(
    field: GaussianField, limit: int, rng: np.random.Generator
) -> Iterator[Proposal]:
    """Propose chains for what the model leaves over, and for the data as a whole."""
    model = field.model
    targets = {(): field.residual(), tuple(range(len(model.chains))): field.centred}
    for replaced, target in targets.items():
        target = np.nan_to_num(target)
        mean = target.mean(axis=0)
        on = _switches((target - mean) / np.sqrt(model.noise), limit, rng)
        if on.shape[1] < 2:  # a single chain is the search's own "add"
            continue
        shares = on.mean(axis=0)
        steps = np.linalg.lstsq(on - shares, target - mean, rcond=None)[0]
        chains = [
            Chain.from_marginal(np.outer([-share, 1 - share], step), np.column_stack([1 - z, z]))
            for z, share, step in zip(on.T, shares, steps, strict=True)
        ]
        left = (target - mean - (on - shares) @ steps).var(axis=0)
        noise = np.maximum(left, SMALLEST_VARIANCE * model.noise)
        rest = replace(model, background=model.background + mean, noise=noise)
        yield Proposal.swap("unmix", rest, replaced, chains)


def _switches(centred: Array, limit: int, rng: np.random.Generator) -> Array:
    """The on/off signals, (frames, at most ``limit``), that are mixed in the data."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    strong = np.flatnonzero(variances > SMALLEST_VARIANCE * variances[-1])[-limit:]
    if len(strong) < 2:
        return np.empty((len(centred), 0))
    axes = axes * np.where(axes.sum(axis=0) < 0, -1, 1)  # the same draw whatever the units
    white = centred @ (axes[:, strong] / np.sqrt(variances[strong]))
    rotation = rng.normal(size=(len(strong),) * 2)
    for _ in range(ROTATIONS):
        left, _, right = np.linalg.svd(rotation)
        rotation = left @ right
        signals = white @ rotation
        squares = signals * signals
        skewness = np.einsum("tk,tk->k", squares, signals) / len(white)
        slope = white.T @ (squares * (1.5 * skewness - signals)) / len(white)
        rotation = slope + 3 * rotation
    gaps = (squares * squares).mean(axis=0) - skewness**2 - 1
    # A two-valued signal of mean 0 and variance 1 has its values either side of skewness / 2.
    return (signals > skewness / 2)[:, gaps < LARGEST_GAP].astype(float)
