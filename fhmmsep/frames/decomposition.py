"""What is known of some frames once a model has been applied to them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fhmmsep.inference import stays
from fhmmsep.learning import Fitted
from fhmmsep.parameters import Array, Frames, Indices, Model
from fhmmsep.wording import counted


@dataclass(frozen=True, eq=False)
class Decomposition:
    fitted: Fitted
    frames: Frames
    states: Indices  # (frames, chains)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each stay in a state other than 0, as the frames ``start:end``."""
        chain, state, start, end = stays(self.states.T)
        source = pd.Categorical.from_codes(chain, self.fitted.names)
        events = pd.DataFrame({"source": source, "state": state, "start": start, "end": end})
        return events.sort_values("start", kind="stable", ignore_index=True)

    def summary(self) -> dict[str, Any]:
        energy = energy_of(self.fitted.model, self.states)
        shares = energy / (energy.sum() or 1)
        (length, width), missing = self.frames.values.shape, np.isnan(self.frames.values).sum()
        gaps = f", {counted(missing, 'value')} missing" if missing else ""
        return {
            "input": {"frames": length, "features": width, "missing": missing},
            "sources": [
                {"name": name, "share": float(share), "active": float(np.mean(path > 0))}
                for name, share, path in zip(self.fitted.names, shares, self.states.T, strict=True)
            ],
            "read_as": [f"{counted(length, 'frame')} of {counted(width, 'feature')}{gaps}"],
        }


def energy_of(model: Model, states: Indices) -> Array:
    """The summed squares of each chain's contribution."""
    chains = zip(model.chains, states.T, strict=True)
    return np.array([(chain.weights**2).sum(axis=1)[path].sum() for chain, path in chains])
