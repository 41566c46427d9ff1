"""What a model and an outcome have to say about themselves, as strict JSON values."""

import math
from typing import Any

import numpy as np

from fhmmsep.estimator import FactorialHMM
from fhmmsep.frames import front_end_of
from fhmmsep.wording import clock, counted


def summarise(outcome: Any) -> dict[str, Any]:
    """The content of summary.json."""
    summary = _structure(outcome.model) | outcome.summary()
    read_as = outcome.meter.lines() if summary["kind"] == "power" else [_described(summary)]
    return _plain(summary | {"read_as": read_as, "warnings": outcome.warnings})


def summarise_model(model: FactorialHMM) -> dict[str, Any]:
    front_end = front_end_of(model)
    sources = [
        {"name": name, "active": 1 - chain.stationary[0]}
        for name, chain in zip(front_end.names, model._model.chains, strict=True)
    ]
    sources = [a | b for a, b in zip(sources, _traits(model), strict=True)]
    return _plain(_structure(model) | {"sources": sources})


def _traits(model: FactorialHMM) -> list[dict[str, Any]]:
    """What lets a user tell which source is which."""
    kind = front_end_of(model).kind
    if kind == "audio":
        from fhmmsep.audio import describe

        return describe(model)
    return [{"levels_w": np.sort(w[0, 1:])} if kind == "power" else {} for w in model.weights_]


def _structure(model: FactorialHMM) -> dict[str, Any]:
    return {
        "kind": front_end_of(model).kind,
        "n_sources": len(model.n_states_),
        "n_states": model.n_states_,
        "converged": getattr(model, "converged_", False),
        "method": model.method,
        "emission": model._emission.name,
        "fic": getattr(model, "fic_", None),
    }


def _described(summary: dict[str, Any]) -> str:
    read = summary["input"]
    if summary["kind"] == "audio":
        seconds = read["frames"] / read["rate"]
        length = f"{seconds:.3g} s" if seconds < 60 else clock(seconds)
        return f"{length} at {read['rate'] / 1000:g} kHz, {counted(read['channels'], 'channel')}"
    missing = f", {counted(read['missing'], 'value')} missing" if read["missing"] else ""
    return f"{counted(read['frames'], 'frame')} of {counted(read['features'], 'feature')}{missing}"


def _plain(value: Any) -> Any:
    """No NumPy types, and None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
