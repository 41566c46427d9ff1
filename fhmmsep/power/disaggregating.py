"""Learning a home's appliances from its meter, and applying what was learnt."""

import logging
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from fhmmsep.emissions.step import Step
from fhmmsep.errors import InputError
from fhmmsep.estimator import FactorialHMM
from fhmmsep.inference import decode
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


def learn(inputs: Shards[Meter], options: FitOptions) -> FactorialHMM:
    """One model of the appliances in all the inputs, in the order of falling energy."""
    frame_seconds = frame_seconds_for(max(inputs.map(attrgetter("step_seconds")).gather()))
    framed = inputs.map(partial(Framed.of, frame_seconds=frame_seconds))
    estimator = FactorialHMM._from_options(options, Step(RESOLUTION_W))
    # The sampler and Gaussian shrinkage have only their iterations to get anywhere by.
    if estimator.emission == "step" or (options.search and options.method != "ifhmm"):
        estimator.set_params(tol=TOLERANCE, max_iter=MAX_ITERATIONS)
    estimator._fit_shards(framed.map(attrgetter("frames")))

    logger.info("ranking the sources")
    if options.n_sources is None:
        energy, cycles = np.sum(framed.map(partial(_usage, estimator)).gather(), axis=0)
        _keep(estimator, np.flatnonzero(~are_shreds(estimator._model, energy, cycles)))
    energy = np.sum(framed.map(partial(_energies, estimator)).gather(), axis=0)
    _keep(estimator, np.argsort(-energy, kind="stable"))
    names = tuple(f"source_{n + 1}" for n in range(len(energy)))
    estimator._front_end = FrontEnd("power", names, {"frame_seconds": frame_seconds})
    return estimator


def apply(model: FactorialHMM, input: Meter, n_jobs: int | None = None) -> Disaggregation:
    """Share the meter's readings out among the model's sources."""
    names, frame_seconds = _settings(model)
    logger.info("sharing out the readings")
    framed = Framed.of(input, frame_seconds)
    states = _states(model, framed, n_jobs)
    parts = np.empty((len(names) + 3, len(framed.watts)))
    render(framed, model._model, states, out=parts[1:-2])
    parts[0], parts[-2] = framed.watts, background(framed, parts[1:-2])
    parts[-1] = parts[0] - parts[1:-1].sum(axis=0)
    parts[:, np.isnan(framed.watts)] = np.nan
    columns = ["mains", *names, "background", "unexplained"]
    table = pd.DataFrame(parts.T, input.watts.index, columns, copy=False)

    events = events_of(framed, states, names, input)
    profiles = profiles_of(table.iloc[:, 1:-2], model._model, events, input)
    warnings = [*input.warnings, *_warnings(input, frame_seconds)]
    return Disaggregation(model, input, table, events, profiles, warnings)


def _states(model: FactorialHMM, framed: Framed, n_jobs: int | None) -> Indices:
    return decode(model._emission, framed.frames, model._model, n_jobs)


def _usage(model: FactorialHMM, framed: Framed) -> Array:
    """Each chain's energy at its own levels, which is quick to get, and its cycles."""
    states = _states(model, framed, model.n_jobs)
    pairs = zip(model._model.chains, states.T, strict=True)
    return np.array([[chain.weights[path].sum() for chain, path in pairs], count_cycles(states)])


def _energies(model: FactorialHMM, framed: Framed) -> Array:
    parts = render(framed, model._model, _states(model, framed, model.n_jobs))
    return parts.sum(axis=1) * framed.step_seconds


def _keep(estimator: FactorialHMM, chains: Indices) -> None:
    model = estimator._model
    estimator._adopt(replace(model, chains=tuple(model.chains[m] for m in chains)))


def _settings(model: FactorialHMM) -> tuple[tuple[str, ...], float]:
    front_end = model._front_end
    if front_end is None or front_end.kind != "power":
        raise InputError("this model was not learnt from a power meter: fit one to a meter's file")
    seconds = front_end.settings.get("frame_seconds")
    if not (
        isinstance(seconds, int | float)
        and frame_seconds_for(1) / 2 <= seconds <= LONGEST_FRAME_SECONDS
        and model.n_features_in_ == 1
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
