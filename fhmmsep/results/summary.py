"""What a model and an outcome have to say about themselves, as strict JSON values."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from fhmmsep.learning import Fitted
from fhmmsep.wording import clock, counted


def summarise(outcome: Any) -> dict[str, Any]:
    """The content of summary.json."""
    summary = _structure(outcome.fitted) | outcome.summary()
    read_as = outcome.meter.lines() if summary["kind"] == "power" else [_described(summary)]
    return _plain(summary | {"read_as": read_as, "warnings": outcome.warnings})


def summarise_model(fitted: Fitted) -> dict[str, Any]:
    traits = import_module(f"fhmmsep.{fitted.kind}").describe(fitted)
    sources = [
        {"name": name, "active": 1 - chain.stationary[0], **own}
        for name, chain, own in zip(fitted.names, fitted.model.chains, traits, strict=True)
    ]
    return _plain(_structure(fitted) | {"sources": sources})


def _structure(fitted: Fitted) -> dict[str, Any]:
    return {
        "kind": fitted.kind,
        "n_sources": len(fitted.names),
        "n_states": fitted.model.sizes,
        "converged": bool(fitted.converged),
        "method": fitted.settings.method,
        "emission": fitted.emission.name,
        "fic": fitted.fic,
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
