"""A first guess at the states of many Gaussian chains, frame by frame, by beam search.

Mean field moves one block at a time, so it stays wrong wherever several must change together.
Here the chains are decided in turn, the undecided ones counting as correlated noise, and the
best few partial answers are kept.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from fhmmsep.parameters import Array, Chain

WIDTH = 4  # partial answers kept for each frame
WIDENING = 16  # the worst frame in this many is searched again, this many times as wide
CHUNK = 1024  # frames whose beams stay in the cache
RAREST = 1e-6  # the least share of the frames that a state is taken to have

# A chain's weights, its log shares, and the precision of what is left once it is decided.
Stage = tuple[Array, Array, Array]


def beam_marginals(residual: Array, chains: Sequence[Chain], scale: Array) -> list[Array]:
    """The (frames, states) marginal of each chain, as if the frames were independent."""
    shares = [np.maximum(chain.stationary, RAREST) for chain in chains]
    means = [share @ chain.weights for chain, share in zip(chains, shares, strict=True)]
    weights = [(chain.weights - mean) / scale for chain, mean in zip(chains, means, strict=True)]
    span = np.linalg.qr(np.vstack(weights).T)[0]  # no state changes anything outside it
    points = np.nan_to_num((residual - sum(means)) / scale) @ span
    weights = [w @ span for w in weights]
    spreads = [(w.T * share) @ w for w, share in zip(weights, shares, strict=True)]
    order = np.argsort([-round(spread.trace(), 6) for spread in spreads], kind="stable")
    undecided, stages = np.eye(span.shape[1]), list[Stage]()
    for m in order[::-1]:
        stages.append((weights[m], np.log(shares[m]), np.linalg.inv(undecided).astype(float)))
        undecided = undecided + spreads[m]
    stages.reverse()
    chunks = [_search_twice(points[t : t + CHUNK], stages) for t in range(0, len(points), CHUNK)]
    return [np.vstack([chunk[stage] for chunk in chunks]) for stage in np.argsort(order)]


def _search_twice(points: Array, stages: Sequence[Stage]) -> list[Array]:
    marginals, scores = _search(points, stages, WIDTH)
    worst = np.argsort(scores)[: len(points) // WIDENING + 1]
    second, _ = _search(points[worst], stages, WIDTH * WIDENING)
    for marginal, better in zip(marginals, second, strict=True):
        marginal[worst] = better
    return marginals


def _search(points: Array, stages: Sequence[Stage], width: int) -> tuple[list[Array], Array]:
    """Each stage's marginal, and the log density of each frame's best answer."""
    rows = np.arange(len(points))[:, None]
    left, prior, trail = points[:, None], np.zeros((len(points), 1)), []
    for weights, log_shares, precision in stages:
        flat = left.reshape(-1, points.shape[1])
        pulled = flat @ precision
        scores = pulled @ weights.T + log_shares - ((weights @ precision) * weights).sum(axis=1) / 2
        scores += (prior.ravel() - np.einsum("nd,nd->n", pulled, flat) / 2)[:, None]
        scores = scores.reshape(len(points), -1)
        best = np.argsort(-scores, axis=1)[:, :width]
        parent, state = np.divmod(best, len(weights))
        left, prior = left[rows, parent] - weights[state], prior[rows, parent] + log_shares[state]
        trail.append((parent, np.eye(len(weights))[state]))
    belief, place, marginals = softmax(scores[rows, best], axis=1), np.arange(best.shape[1]), []
    for parent, one_hot in reversed(trail):
        marginals.append(np.einsum("tb,tbk->tk", belief, one_hot[rows, place]))
        place = parent[rows, place]
    return marginals[::-1], scores.max(axis=1)
