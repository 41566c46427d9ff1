"""Starting values, the M-step and sampling for the step emission."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fhmmsep.emissions.base import Emission, SearchPlan, Statistics
from fhmmsep.emissions.step import dwells
from fhmmsep.emissions.step.field import StepField
from fhmmsep.emissions.step.proposals import proposals, seeded
from fhmmsep.emissions.step.states import (
    FALL,
    RISE,
    STILL,
    SURGE,
    USUAL_SPREAD,
    packed,
    resolution_of,
    with_extras,
)
from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Chain, Frames, Indices, Model, Posterior, Proposal

LARGEST_VALUE = 1e50  # the density has a step's fourth power in it
NOISE_MARGIN = 6.0  # median steps in a resolution: four standard deviations of white noise
FINEST = 0.002  # of the data's range: the resolution of data without noise
LOWEST_SHARE = 0.01  # of the readings lie under the first guess at the background
PRIOR_EDGES = 2.0  # imagined edges of the usual spread
NARROWEST, WIDEST = 0.01, 0.2  # the spread of an edge, over its weight
LARGEST_SURGE = 0.3  # over the weight
PULL = 0.2
CTX = 1
PRIOR_CONTEXTS = 3.0
DIM = 2


class Step(Emission):
    """A sum of loads that switch, of which many are not modelled.

    ``resolution`` is the smallest change that counts as a step, by default set by the data's
    noise. ``pull`` is the cost, in nats a frame, of each e-fold of power that is left over.
    """

    name = "step"
    plan = SearchPlan(
        start=(),
        moves=(),
        screen_iterations=3,
        hope=0,
        finalists=1,
        polish_iterations=3,
        min_gain=5.0,
        max_frames=32_000,
        excerpt_frames=2_000,
        final_iterations=3,
    )
    max_chains = 16
    shrinkage_start = (8, 2)
    exact_states = block_states = 8
    has_exact_likelihood = False

    def __init__(self, resolution: float | None = None, pull: float | None = None) -> None:
        self.resolution, self.pull = resolution, pull or PULL

    def check(self, frames: Frames) -> None:
        if (features := frames.values.shape[1]) != 1:
            raise InputError(
                f"the step emission models one feature, not {features}: "
                "pass one column, or choose the gaussian emission"
            )
        if (np.abs(frames.values) > LARGEST_VALUE).any():
            raise InputError(f"values beyond {LARGEST_VALUE:g} are too large: rescale the data")

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        share, pull = model.extras["stray_share"], model.extras["pull"]
        if not (model.noise.shape == share.shape == pull.shape == (1,)):
            raise ValueError("it is not a model of one feature")
        if not (0 < share[0] < 1 and 0 <= pull[0] < np.inf):
            raise ValueError("its noise is out of range")
        for chain in model.chains:
            edges, hazard = chain.extras["edges"], chain.extras["hazard"]
            if edges.shape != (len(chain), 3) or hazard.shape != (len(chain), len(dwells.BINS)):
                raise ValueError("a chain's edges or hazards have the wrong shape")
            if not (np.isfinite(edges).all() and (edges[:, [RISE, FALL]] >= 0).all()):
                raise ValueError("a chain's edges are out of range")
            if not ((hazard > 0) & (hazard < 1)).all():
                raise ValueError("a chain's hazards are not probabilities")

    def start(self, frames: Frames, sizes: Sequence[int], rng: np.random.Generator) -> Model:
        values = frames.values[~np.isnan(frames.values)]
        resolution = self.resolution or _resolution(values)
        model = Model(
            (),
            np.quantile(values, [LOWEST_SHARE]),
            np.array([(STILL * resolution) ** 2]),
            {"stray_share": np.array([0.1]), "pull": np.array([self.pull])},
        )
        return replace(model, chains=seeded(StepField(frames, model), sizes, rng))

    def field(self, frames: Frames, model: Model) -> StepField:
        return StepField(frames, model)

    def maximise(self, model: Model, statistics: Statistics) -> Model:
        """One reweighted least-squares step, as for any Student's t."""
        sums = {name: np.asarray(value) for name, value in statistics.items()}
        states = _refitted(packed(model)[0], sums["edges"], resolution_of(model))
        hazard = dwells.hazard(sums["dwells"][:, :, 0], sums["dwells"][:, :, 1])
        usual = (sums["all_contexts"] + 1) / (sums["all_contexts"] + 1).sum()
        own = sums["contexts"] + PRIOR_CONTEXTS * usual
        affinity = (
            np.log(own / own.sum(axis=2, keepdims=True) / usual)
            * (states[..., :1] > 33 * resolution_of(model))
            * CTX
        )
        chains = tuple(
            Chain(
                own[: len(chain), :1].copy(),
                chain.startprob,
                chain.transmat,
                {
                    "edges": own[: len(chain), 1:],
                    "hazard": rates[: len(chain)],
                    "affinity": likes[: len(chain)],
                },
            )
            for chain, own, rates, likes in zip(model.chains, states, hazard, affinity, strict=True)
        )
        stray_share = np.atleast_1d((sums["strays"] + 1) / (sums["steps"] + 2))
        background = model.background + sums["base_error"] / sums["base_weight"] * 0
        return Model(chains, background, model.noise, {**model.extras, "stray_share": stray_share})

    def sample(self, model: Model, states: Indices, rng: np.random.Generator) -> Array:
        """The modelled loads alone: each stay at a level of its own, under the meter's noise."""
        values = rng.normal(model.background[0], np.sqrt(model.noise[0] / 2), len(states))
        for chain, path in zip(model.chains, states.T, strict=True):
            stay = np.cumsum(np.diff(path, prepend=path[0]) != 0)
            spread = np.sqrt(chain.extras["edges"][path, FALL])
            values += chain.weights[path, 0] + spread * rng.normal(size=stay[-1] + 1)[stay]
        return values[:, None]

    def scale(self, model: Model) -> Array:
        return np.sqrt(model.noise)

    def coupling(self, model: Model) -> Array:
        """Chains of about the same power compete for the same edges."""
        size = np.log([chain.weights.max() for chain in model.chains])
        return -np.abs(np.subtract.outer(size, size))

    def state_dimension(self, model: Model) -> float:
        return DIM  # a weight, a surge and two spreads

    def proposals(
        self, frames: Frames, model: Model, posterior: Posterior, rng: np.random.Generator
    ) -> Iterable[Proposal]:
        return proposals(frames, model, posterior, rng)

    def tidy(self, model: Model) -> Model:
        """State 0 is off, with weight 0 and no spread; the other weights are positive."""
        chains, background = [], model.background
        for chain in model.chains:
            if not chain.extras or chain.weights[0, 0] or chain.weights[1:].min() <= 0:
                chain = chain.select(np.argsort(chain.weights[:, 0], kind="stable"))
                background = background + chain.weights[0]
                weights = np.maximum(chain.weights - chain.weights[0], resolution_of(model))
                weights[0] = 0
                chain = with_extras(replace(chain, weights=weights))
            chains.append(chain)
        return replace(model, chains=tuple(chains), background=background)

    def present(self, model: Model) -> Model:
        chains = tuple(c.select(np.argsort(c.weights[:, 0], kind="stable")) for c in model.chains)
        return replace(model, chains=chains)


def _resolution(values: Array) -> float:
    noise = np.median(np.abs(np.diff(values))) if len(values) > 1 else 0.0
    resolution = max(NOISE_MARGIN * noise, FINEST * np.ptp(values), 1 / LARGEST_VALUE)
    return float(resolution)


def _refitted(states: Array, edges: Array, resolution: float) -> Array:
    """New (chains, states, weight and edges) from the sums over rises and over falls."""
    weight, extras = states[..., :1], states[..., 1:]
    precision, error, count, squares = np.moveaxis(edges, -1, 0)
    # A weak pull towards the old value keeps a state without edges where it is.
    shift = error / (precision + 1e-3 / (weight + resolution) ** 2)
    new = np.maximum(weight + shift[..., 1:], resolution)
    rise = weight + extras[..., [SURGE]] + shift[..., :1]
    surge = np.clip(rise - new, -LARGEST_SURGE * new, LARGEST_SURGE * new)
    variance = squares * extras[..., [RISE, FALL]] + PRIOR_EDGES * (USUAL_SPREAD * new) ** 2
    variance = np.clip(
        variance / (count + PRIOR_EDGES), (NARROWEST * new) ** 2, (WIDEST * new) ** 2
    )
    return np.concatenate([new, surge, variance], axis=-1) * (weight > 0)
