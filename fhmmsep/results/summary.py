"""What a model and an outcome have to say about themselves, as strict JSON values."""

import json
from importlib import import_module
from typing import Any

from fhmmsep.frames.description import rate_of
from fhmmsep.learning import Fitted
from fhmmsep.results.noise import noise_in_words


def summarise(outcome: Any) -> dict[str, Any]:
    """The content of summary.json."""
    return _plain(_structure(outcome.fitted) | outcome.summary() | {"warnings": outcome.warnings})


def summarise_model(fitted: Fitted) -> dict[str, Any]:
    traits = import_module(f"fhmmsep.{fitted.kind}").describe(fitted)
    sources = [
        {"name": name, "active": 1 - chain.stationary[0], **own}
        for name, chain, own in zip(fitted.names, fitted.model.chains, traits, strict=True)
    ]
    learnt_from = {}
    if fitted.kind == "frames":
        width = len(fitted.model.background)
        learnt_from = {"features": width, "columns": fitted.feature_names, "rate": rate_of(fitted)}
    return _plain(_structure(fitted) | learnt_from | {"sources": sources})


def _structure(fitted: Fitted) -> dict[str, Any]:
    terms = fitted.noise
    noise = {"noise": terms, "noise_in_words": noise_in_words(terms)}
    return {
        "kind": fitted.kind,
        "n_sources": len(fitted.names),
        "n_states": fitted.model.sizes,
        "converged": bool(fitted.converged),
        "method": fitted.settings.method,
        "emission": fitted.emission.name,
        "fic": fitted.fic,
        **(noise if fitted.emission.name == "gaussian" else {}),
    }


def _plain(summary: dict[str, Any]) -> dict[str, Any]:
    """No NumPy types, and None for a number that is not finite."""
    text = json.dumps(summary, default=lambda value: value.tolist())
    return json.loads(text, parse_constant=lambda _: None)
