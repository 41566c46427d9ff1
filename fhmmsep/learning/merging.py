"""The one chain that users see in place of several that they have merged.

It only describes them. Inference keeps to the chains that were learnt, so that a merged source is
exactly the sum of its parts, and no other source changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Chain, Indices, normalised

MOST_SUMS = 256  # states of a merged source of frames: its summary has a rate for each pair
MOST_PAIRS = 2048  # of the states of two chains: their joint transitions take 32 MB
SAME_DECIMALS = 9  # of the largest weight, to which two sums agree if only rounding parts them

# From two chains' weights: the merged state for each pair of their states, and its weights.
Rule = Callable[[Array, Array], tuple[Indices, Array]]


def by_sum(first: Array, second: Array) -> tuple[Indices, Array]:
    """A state for each distinct sum, the smallest first. Equal switches give the number on.

    >>> by_sum(np.array([[0.0], [2]]), np.array([[0.0], [2]]))[0].tolist()
    [[0, 1], [1, 2]]
    """
    sums = (first[:, None] + second).reshape(-1, first.shape[1])
    rounded = np.round(sums / (np.abs(sums).max() or 1), SAME_DECIMALS) + 0.0
    keys = np.column_stack([np.square(rounded).sum(axis=1), rounded])
    _, firsts, into = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    _check_size(len(firsts), MOST_SUMS)
    return into.reshape(len(first), -1), sums[firsts]


def by_strongest(first: Array, second: Array) -> tuple[Indices, Array]:
    """Off, then the other states of each. While both are on, the stronger state stands for both.

    >>> by_strongest(np.array([[0.0], [1], [9]]), np.array([[0.0], [5]]))[0].tolist()
    [[0, 3], [1, 3], [2, 2]]
    """
    weights = np.vstack([first, second[1:]])
    strength = np.append(-1, np.square(weights[1:]).sum(axis=1))
    own, other = np.arange(len(first))[:, None], np.append(0, np.arange(len(first), len(weights)))
    return np.where(strength[own] >= strength[other], own, other), weights


@dataclass(frozen=True, eq=False)
class Union:
    chain: Chain
    tables: Sequence[Indices]  # for each part after the first: [state so far, the part's state]

    @staticmethod
    def of(parts: Sequence[Chain], rule: Rule) -> "Union":
        chain, tables = parts[0], []
        for part in parts[1:]:
            _check_size(len(chain) * len(part), MOST_PAIRS)
            table, weights = rule(chain.weights, part.weights)
            chain = _lumped(chain, part, np.eye(len(weights))[table.ravel()], weights)
            tables.append(table)
        return Union(chain, tables)

    def path(self, paths: Sequence[Indices]) -> Indices:
        """Its states, for those of each part."""
        path = paths[0]
        for table, own in zip(self.tables, paths[1:], strict=True):
            path = table[path, own]
        return path


def _lumped(first: Chain, second: Chain, into: Array, weights: Array) -> Chain:
    """Each state is held as long, and left as often, as the pairs that go ``into`` it are."""
    held = np.kron(first.stationary, second.stationary) + np.finfo(float).tiny
    transmat = normalised(into.T * held) @ np.kron(first.transmat, second.transmat) @ into
    return Chain(weights, np.kron(first.startprob, second.startprob) @ into, transmat)


def _check_size(states: int, most: int) -> None:
    if states > most:
        raise InputError(
            f"together these sources have over {most:,} states: merge fewer, or fit fewer"
        )
