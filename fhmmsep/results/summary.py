"""What a model and an outcome have to say about themselves, as strict JSON values."""

import json
from importlib import import_module
from typing import Any

from fhmmsep.learning import Fitted


def summarise(outcome: Any) -> dict[str, Any]:
    """The content of summary.json."""
    return _plain(_structure(outcome.fitted) | outcome.summary() | {"warnings": outcome.warnings})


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


def _plain(summary: dict[str, Any]) -> dict[str, Any]:
    """No NumPy types, and None for a number that is not finite."""
    text = json.dumps(summary, default=lambda value: value.tolist())
    return json.loads(text, parse_constant=lambda _: None)
