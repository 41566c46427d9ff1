"""From parts to sources: which belong together, and which of their combinations get a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.features import Features
from fhmmsep.audio.kinship import Traits, kinship
from fhmmsep.audio.spectrum import Single
from fhmmsep.joining import Combinations
from fhmmsep.parameters import Array, Chain, Indices

Group = tuple[int, ...]  # parts
Support = Callable[[Sequence[Group]], float]  # log odds for a grouping, from other evidence

# Log odds at which two join: a little over even, as a wrong join costs more than a wrong split.
LEAST_ODDS = 0.2
# of the energy. Such a part is mostly a click or an echo, and could bridge two sources
FAINT = 0.01
LEAST_ODDS_IF_FAINT = -3.0


def groups_of(
    traits: Traits, fewest: int, most: int, supports: Sequence[Support] = ()
) -> list[Group]:
    """Join the two likeliest relatives again and again, the faint ones last."""
    groups: list[Group] = [(part,) for part in range(len(traits))]
    while len(groups) > max(fewest, 1):
        first, second = np.triu_indices(len(groups), 1)
        joined = traits.of_groups(groups)
        log_odds = kinship(joined)[first, second]
        for support in supports:
            trials = (
                _joined(groups, a, b) for a, b in zip(first.tolist(), second.tolist(), strict=True)
            )
            log_odds += np.fromiter(map(support, trials), float) - support(groups)
        is_faint = np.minimum(joined.energy[first], joined.energy[second]) < FAINT
        margin = log_odds - np.where(is_faint, LEAST_ODDS_IF_FAINT, LEAST_ODDS)
        if margin.max() < 0 and len(groups) <= most:
            break
        best = np.lexsort([margin, ~is_faint & (margin >= 0)])[-1]
        groups = _joined(groups, int(first[best]), int(second[best]))
    return groups[:most]


def _joined(groups: Sequence[Group], first: int, second: int) -> list[Group]:
    return [g + (groups[second] if m == first else ()) for m, g in enumerate(groups) if m != second]


@dataclass(frozen=True)
class Source:
    """Parts as one chain, each of whose states has some of them on. In state 0 none is."""

    parts: Group
    on: Array  # (states, parts): the share of a state's frames in which each part is on
    chain: Chain

    @staticmethod
    def of(parts: Group, chains: Sequence[Chain], states: Indices, max_states: int) -> "Source":
        """The commonest combinations become states, and a rare one joins the nearest of them."""
        own = [chains[part] for part in parts]
        sums = Combinations.of(own, states[:, parts], np.ones(len(states), np.intp))
        spectra = np.log1p(np.maximum(sums.weights[1:], 0))
        distance = np.square(spectra[:, None] - spectra).sum(axis=2)
        kept = _representatives(distance, sums.frames[1:], max_states - 1)
        kept.sort(key=lambda k: spectra[k].sum())
        # One more frame of silence and one of everything, so that there are always two states.
        say = sums.frames + (np.ptp(sums.states, axis=1) == 0)
        chain, shares = sums.joined(np.append(0, 1 + distance[:, kept].argmin(axis=1)), say)
        return Source(parts, shares @ sums.states, chain)

    @staticmethod
    def whole(on: np.ndarray, alone: Single, features: Features) -> "Source":
        """One of no parts, which is on in these frames and sounds as this spectrogram does."""
        silent = features.frames(np.zeros((1, len(features.floor)))).values[0]
        weight = features.frames(features.power(alone)).values.mean(axis=0) - silent
        path = np.eye(2)[on[:: features.pooled].astype(np.intp)]
        return Source((), np.empty((2, 0)), Chain.from_marginal(np.outer([0, 1], weight), path))


def _representatives(distance: Array, counts: Array, most: int) -> list[int]:
    """Greedily, those that leave the least distance from a frame to the nearest of them."""
    chosen = [int((counts @ distance).argmin())]
    nearest = distance[chosen[0]]
    while len(chosen) < most and counts @ nearest > 0:
        chosen.append(int((np.minimum(nearest, distance) @ counts).argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    return chosen
