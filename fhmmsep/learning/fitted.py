"""A model with all that is known about it: what a fit returns, and what a model file holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fhmmsep.emissions.base import Emission
from fhmmsep.learning.settings import Settings
from fhmmsep.parameters import FrontEnd, Model


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    settings: Settings
    # A model that was made from parameters has none of these three.
    fic: float | None = None
    converged: bool | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    feature_names: Sequence[str] | None = None
    front_end: FrontEnd | None = None  # without one, it is a model of frames

    @cached_property
    def emission(self) -> Emission:
        return self.settings.emission_of(self.model)

    @property
    def noise(self) -> tuple[str, ...]:
        """The terms of the noise, as words."""
        return self.emission.words(self.model)

    @property
    def kind(self) -> str:
        return self.front_end.kind if self.front_end else "frames"

    @property
    def names(self) -> tuple[str, ...]:
        return self.front_end.names if self.front_end else numbered(len(self.model.chains))

    def with_chains(self, members: Iterable[int]) -> "Fitted":
        """Keep or reorder chains, before they are named."""
        chains = tuple(self.model.chains[m] for m in members)
        return replace(self, model=replace(self.model, chains=chains))

    def named(self, names: tuple[str, ...]) -> "Fitted":
        front_end = self.front_end or FrontEnd(self.kind, names)
        return replace(self, front_end=replace(front_end, names=names))


def numbered(n_sources: int) -> tuple[str, ...]:
    return tuple(f"source_{m + 1}" for m in range(n_sources))
