"""The front end for plain frames: a .npy array of shape (frames, features)."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd

from fhmmsep.errors import InputError
from fhmmsep.estimator import FactorialHMM
from fhmmsep.estimator.validation import checked_frames
from fhmmsep.inference import stays
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Array, Frames, FrontEnd, Indices
from fhmmsep.shards import Shards

MAX_VALUES = 2**28  # 2 GiB as float64
MAX_FEATURES = 2**14


@dataclass(frozen=True, eq=False)
class Decomposition:
    model: FactorialHMM
    names: tuple[str, ...]
    frames: Frames
    states: Indices  # (frames, chains)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each stay in a state other than 0, as the frames ``start:end``."""
        chain, state, start, end = stays(self.states.T)
        source = pd.Categorical.from_codes(chain, self.names)
        events = pd.DataFrame({"source": source, "state": state, "start": start, "end": end})
        return events.sort_values("start", kind="stable", ignore_index=True)

    def summary(self) -> dict[str, Any]:
        energy = _energy(self.model, self.states)
        shares = energy / (energy.sum() or 1)
        values = self.frames.values
        return {
            "input": {
                "frames": len(values),
                "features": values.shape[1],
                "missing": int(np.isnan(values).sum()),
            },
            "sources": [
                {"name": name, "share": float(share), "active": float(np.mean(path > 0))}
                for name, share, path in zip(self.names, shares, self.states.T, strict=True)
            ],
        }


def read_frames(path: Path) -> Frames:
    try:
        # A map reads nothing, and fails if the file is shorter than its header claims.
        array = np.lib.format.open_memmap(path, mode="r")
    except (ArithmeticError, SyntaxError, TokenError, TypeError, ValueError):
        raise InputError(
            "this is not a whole .npy file of plain numbers: write it with numpy.save(path, X)"
        ) from None
    if array.size > MAX_VALUES or max(array.shape[1:], default=1) > MAX_FEATURES:
        raise InputError(
            f"an array of shape {array.shape} is over the limit of {MAX_VALUES:,} values and "
            f"{MAX_FEATURES:,} features: split it, with one frame in each row"
        )
    return checked_frames(np.array(array), None)


def learn(inputs: Shards[Frames], options: FitOptions) -> FactorialHMM:
    widths = set(inputs.map(_width).gather())
    if len(widths) > 1:
        raise InputError(f"the inputs have {sorted(widths)} features: one model needs one number")
    model = FactorialHMM._from_options(options, "gaussian")._fit_shards(inputs)
    energy = np.sum(inputs.map(partial(_decoded_energy, model)).gather(), axis=0)
    chains = tuple(model._model.chains[m] for m in np.argsort(-energy, kind="stable"))
    model._adopt(replace(model._model, chains=chains))
    model._front_end = front_end_of(model)
    return model


def apply(model: FactorialHMM, input: Frames, n_jobs: int | None = None) -> Decomposition:
    states = copy(model).set_params(n_jobs=n_jobs).predict(input.values, input.lengths)
    return Decomposition(model, front_end_of(model).names, input, states)


def front_end_of(model: FactorialHMM) -> FrontEnd:
    """A model that was fitted in Python has no front end, and is a model of frames."""
    names = tuple(f"source_{m + 1}" for m in range(len(model.n_states_)))
    return model._front_end or FrontEnd("frames", names)


def _width(frames: Frames) -> int:
    return frames.values.shape[1]


def _decoded_energy(model: FactorialHMM, frames: Frames) -> Array:
    return _energy(model, model.predict(frames.values, frames.lengths))


def _energy(model: FactorialHMM, states: Indices) -> Array:
    """The summed squares of each chain's contribution."""
    chains = zip(model.weights_, states.T, strict=True)
    return np.array([(weights**2).sum(axis=0)[path].sum() for weights, path in chains])
