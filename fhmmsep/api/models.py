"""Models that were learnt before: their kind, and the names of their sources."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from fhmmsep.api.names import check_names
from fhmmsep.errors import InputError
from fhmmsep.estimator import FactorialHMM, load
from fhmmsep.frames import front_end_of
from fhmmsep.options import FitOptions

FilePath = str | PathLike[str]
# The emissions that each kind of input can have; the first is its default.
EMISSIONS = {
    "audio": ("gamma", "gaussian"),
    "power": ("step", "gaussian"),
    "frames": ("gaussian", "gamma", "step"),
}


def check_options(options: FitOptions, kind: str) -> None:
    """Refuse, before anything is read, a fit that makes no sense."""
    emissions = EMISSIONS[kind]
    if options.emission not in (None, *emissions):
        raise InputError(
            f"the {options.emission} emission does not describe {kind}: "
            f"choose {' or '.join(emissions)}"
        )
    FactorialHMM._from_options(options, emissions[0])._settings()


def saved_model(model: FactorialHMM | FilePath, kind: str | None = None) -> FactorialHMM:
    """The model, loaded if need be, and fit to be applied to this kind of input."""
    model = model if isinstance(model, FactorialHMM) else load(model)
    front_end = front_end_of(model)
    if kind not in (None, front_end.kind):
        raise InputError(
            f"the model was learnt from {front_end.kind}, and cannot separate {kind}: "
            f"use one that was learnt from {kind}"
        )
    check_names(front_end.names)
    return model


def names_of(model: FactorialHMM) -> tuple[str, ...]:
    return front_end_of(model).names


def rename(model: FactorialHMM, new_names: Mapping[str, str]) -> None:
    """Change all the names at once, so that two may be swapped."""
    front_end = front_end_of(model)
    for old in new_names:
        if old not in front_end.names:
            known = ", ".join(front_end.names) or "none"
            raise InputError(f"the model has no source {old!r}: it has {known}")
    names = tuple(new_names.get(name, name) for name in front_end.names)
    check_names(names)
    model._front_end = replace(front_end, names=names)
