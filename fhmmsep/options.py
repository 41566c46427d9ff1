"""What a user may ask of a fit, in the words that every front end shares."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class FitOptions:
    n_sources: int | None = None  # sources that switch on and off; None discovers the number
    max_sources: int | None = None
    max_states: int | None = None
    method: str = "rfab"
    emission: str | None = None  # None is the front end's own
    search: bool = True
    seed: int = 0
    n_jobs: int | None = None  # threads
    noise: str | None = None  # None leaves it to the method

    @property
    def noise_setting(self) -> dict[str, Any]:
        """For the estimator's settings, which keep their default unless one was asked for."""
        return {"noise": self.noise} if self.noise else {}
