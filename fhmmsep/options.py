"""What a user may ask of a fit, in the words that every front end shares."""

from dataclasses import dataclass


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
