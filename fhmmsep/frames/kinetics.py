"""How long a source stays in each state, by its chain's transitions.

Decoded events would not do: they miss the briefest stays, and which of several equal sources made
an event is arbitrary.
"""

from typing import Any

import numpy as np

from fhmmsep.parameters import Array, Chain, Indices, Model, normalised


def survival(chain: Chain, state: int, frames: Array, is_under_way: bool = False) -> Array:
    """The probability that a stay in the state lasts, or goes on, for more than so many frames."""
    own = chain if chain.pool is None else chain.pool
    inside = own.level_of == state
    entering = normalised(own.stationary[~inside] @ own.transmat[np.ix_(~inside, inside)])
    if is_under_way:
        entering = normalised(own.stationary[inside])
    staying = own.transmat[np.ix_(inside, inside)]
    if len(staying) == 1:
        return staying[0, 0] ** frames
    decays, modes = np.linalg.eig(staying)
    shares = (entering @ modes) * np.linalg.solve(modes, np.ones(len(modes)))
    return np.real(decays.astype(complex) ** np.asarray(frames)[..., None] @ shares)


def joint_survival(chain: Chain, states: Indices, frames: Array) -> Array:
    """The same for copies in these states: one has just arrived, and the others were there."""
    fresh = [survival(chain, state, frames) for state in states]
    aged = np.array([survival(chain, state, frames, is_under_way=True) for state in states])
    laws = [own * np.delete(aged, c, axis=0).prod(axis=0) for c, own in enumerate(fresh)]
    return normalised(1 - chain.transmat.diagonal()[states]) @ np.array(laws)


def kinetics(chain: Chain, rate: float | None) -> dict[str, Any]:
    """The mean dwell in each state, and the rate of switching from each (row) to each other."""
    switching = chain.transmat * (1 - np.eye(len(chain))) * (rate or 1)
    with np.errstate(divide="ignore", over="ignore"):  # a state that is never left has no mean
        dwells = 1 / switching.sum(axis=1)
    if rate:
        return {"dwell_seconds": dwells, "rates_per_second": switching}
    return {"dwell_frames": dwells, "rates_per_frame": switching}


def copies(model: Model) -> list[list[int]]:
    """The chains in groups, each of which shares its weights and its transitions."""
    groups: dict[bytes, list[int]] = {}
    for m, chain in enumerate(model.chains):
        groups.setdefault(np.append(chain.weights, chain.transmat).tobytes(), []).append(m)
    return list(groups.values())
