"""Learning a home's appliances from its meter, and applying what was learnt."""

import logging
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from fhmmsep import learning
from fhmmsep.emissions.step import Step
from fhmmsep.errors import InputError
from fhmmsep.inference import decode
from fhmmsep.learning import Fitted, Settings
from fhmmsep.learning.fitted import numbered
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Array, FrontEnd, Indices
from fhmmsep.power.files import Meter
from fhmmsep.power.framing import RESOLUTION_W, Framed, frame_seconds_for
from fhmmsep.power.outcome import Disaggregation
from fhmmsep.power.profiles import events_of, profiles_of
from fhmmsep.power.rendering import background, render
from fhmmsep.power.shreds import are_shreds, count_cycles
from fhmmsep.shards import Shards
from fhmmsep.wording import spell_duration

logger = logging.getLogger(__name__)

COARSE_SECONDS = 900  # from this step on, most appliances start and stop within one reading
# A path flips a few edges back and forth for ever, so EM is stopped sooner than a smooth one.
TOLERANCE, MAX_ITERATIONS = 3e-3, 20
LONGEST_FRAME_SECONDS = 1e9


def learn(inputs: Shards[Meter], options: FitOptions) -> Fitted:
    """One model of the appliances in all the inputs, in the order of falling energy."""
    frame_seconds = frame_seconds_for(max(inputs.map(attrgetter("step_seconds")).gather()))
    framed = inputs.map(partial(Framed.of, frame_seconds=frame_seconds))
    settings = Settings.of(options, Step(RESOLUTION_W))
    # The sampler and Gaussian shrinkage have only their iterations to get anywhere by.
    if isinstance(settings.emission, Step) or (options.search and options.method != "ifhmm"):
        settings = replace(settings, tol=TOLERANCE, max_iter=MAX_ITERATIONS)
    fitted = learning.learn(framed.map(attrgetter("frames")), settings)

    logger.info("ranking the sources")
    if options.n_sources is None:
        energy, cycles = np.sum(framed.map(partial(_usage, fitted)).gather(), axis=0)
        fitted = fitted.with_chains(np.flatnonzero(~are_shreds(fitted.model, energy, cycles)))
    energy = np.sum(framed.map(partial(_energies, fitted)).gather(), axis=0)
    front_end = FrontEnd("power", numbered(len(energy)), {"frame_seconds": frame_seconds})
    return replace(fitted.with_chains(np.argsort(-energy, kind="stable")), front_end=front_end)


def apply(fitted: Fitted, input: Meter, n_jobs: int | None = None) -> Disaggregation:
    """Share the meter's readings out among the model's sources."""
    names, frame_seconds = _settings(fitted)
    logger.info("sharing out the readings")
    framed = Framed.of(input, frame_seconds)
    states = _states(fitted, framed, n_jobs)
    parts = np.empty((len(names) + 3, len(framed.watts)))
    render(framed, fitted.model, states, out=parts[1:-2])
    parts[0], parts[-2] = framed.watts, background(framed, parts[1:-2])
    parts[-1] = parts[0] - parts[1:-1].sum(axis=0)
    parts[:, np.isnan(framed.watts)] = np.nan
    columns = ["mains", *names, "background", "unexplained"]
    table = pd.DataFrame(parts.T, input.watts.index, columns, copy=False)

    events = events_of(framed, states, names, input)
    profiles = profiles_of(table.iloc[:, 1:-2], fitted.model, events, input)
    warnings = [*input.warnings, *_warnings(input, frame_seconds)]
    return Disaggregation(fitted, input, table, events, profiles, warnings)


def describe(fitted: Fitted) -> list[dict[str, Array]]:
    """What can be said of each source from the model alone."""
    return [{"levels_w": np.sort(chain.weights[1:, 0])} for chain in fitted.model.chains]


def _states(fitted: Fitted, framed: Framed, n_jobs: int | None) -> Indices:
    return decode(fitted.emission, framed.frames, fitted.model, n_jobs)


def _usage(fitted: Fitted, framed: Framed) -> Array:
    """Each chain's energy at its own levels, which is quick to get, and its cycles."""
    states = _states(fitted, framed, fitted.settings.n_jobs)
    pairs = zip(fitted.model.chains, states.T, strict=True)
    return np.array([[chain.weights[path].sum() for chain, path in pairs], count_cycles(states)])


def _energies(fitted: Fitted, framed: Framed) -> Array:
    parts = render(framed, fitted.model, _states(fitted, framed, fitted.settings.n_jobs))
    return parts.sum(axis=1) * framed.step_seconds


def _settings(fitted: Fitted) -> tuple[tuple[str, ...], float]:
    front_end = fitted.front_end
    if front_end is None or front_end.kind != "power":
        raise InputError("this model was not learnt from a power meter: fit one to a meter's file")
    seconds = front_end.settings.get("frame_seconds")
    if not (
        isinstance(seconds, int | float)
        and frame_seconds_for(1) / 2 <= seconds <= LONGEST_FRAME_SECONDS
        and len(fitted.model.background) == 1
        and {"mains", "background", "unexplained"}.isdisjoint(front_end.names)
    ):
        raise InputError("the model's power settings are damaged: fit it again")
    return front_end.names, float(seconds)


def _warnings(meter: Meter, frame_seconds: float) -> list[str]:
    warnings = []
    step = spell_duration(meter.step_seconds)
    if meter.step_seconds >= COARSE_SECONDS:
        warnings.append(
            f"with one reading every {step}, only large loads that run for long can be found; "
            "a step of one minute or less shows much more"
        )
    if meter.step_seconds > 2 * frame_seconds:
        warnings.append(
            f"the model was learnt at a step of {spell_duration(frame_seconds)} and these "
            f"readings are {step} apart, so short runs will be missed"
        )
    if negative := int((meter.watts < 0).sum()):
        warnings.append(
            f"{negative:,} readings are negative (export): generation is counted in the "
            "background, and sources get no more than was imported, so they are understated "
            "while the home generates"
        )
    return warnings
