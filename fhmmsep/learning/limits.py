"""The structures that a fit may end with."""

from dataclasses import dataclass
from itertools import zip_longest


@dataclass(frozen=True)
class Limits:
    max_chains: int
    max_states: int
    max_total_states: int  # what so few frames can bear
    n_chains: int | None = None
    n_states: tuple[int, ...] | None = None

    @property
    def is_fixed(self) -> bool:
        return self.n_chains is not None or self.n_states is not None

    def distance(self, sizes: tuple[int, ...]) -> int:
        """Roughly the moves that it takes to make these sizes allowed; 0 if they are."""
        if self.n_states is not None:
            pairs = zip_longest(sorted(sizes)[::-1], sorted(self.n_states)[::-1], fillvalue=1)
            return sum(abs(size - wanted) for size, wanted in pairs)
        excess = sum(max(size - self.max_states, 0) for size in sizes)
        if self.n_chains is not None:
            return excess + abs(len(sizes) - self.n_chains)
        too_many = max(len(sizes) - self.max_chains, 0)
        return excess + too_many + max(sum(sizes) - self.max_total_states, 0)

    def freed(self) -> "Limits":
        """The ceilings alone, for a search on its way to a fixed size."""
        return Limits(self.max_chains, self.max_states, self.max_total_states)

    def clip(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        """The nearest sizes under the ceilings."""
        clipped = [min(size, self.max_states) for size in sizes[: self.max_chains]]
        while sum(clipped) > self.max_total_states:
            clipped[clipped.index(max(clipped))] -= 1
            clipped = [size for size in clipped if size > 1]
        return tuple(size for size in clipped if size > 1)
