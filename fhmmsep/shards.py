"""Data that stays where it is while functions travel to it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from fhmmsep.threads import in_threads

T = TypeVar("T", covariant=True)
U = TypeVar("U")


class Backend:
    """Runs functions here and now. A cluster's backend holds futures in place of values."""

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return [function(*row) for row in zip(*columns, strict=True)]

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        return list(handles)


@dataclass(frozen=True)
class ThreadedBackend(Backend):
    n_jobs: int | None

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return in_threads(lambda row: function(*row), zip(*columns, strict=True), self.n_jobs)


@dataclass(frozen=True)
class Shards(Generic[T]):
    """One value for each input. Only what is gathered leaves the machine that holds it."""

    handles: Sequence[Any]
    backend: Backend

    @staticmethod
    def of(values: Iterable[U]) -> "Shards[U]":
        return Shards(list(values), Backend())

    def __len__(self) -> int:
        return len(self.handles)

    def map(self, function: Callable[..., U], *others: "Shards[Any] | list[Any]") -> "Shards[U]":
        """Call ``function(value, *other values)`` on each shard, and leave the result there."""
        columns = [other.handles if isinstance(other, Shards) else other for other in others]
        return Shards(self.backend.map(function, self.handles, *columns), self.backend)

    def take(self, positions: Iterable[int]) -> "Shards[T]":
        return Shards([self.handles[i] for i in positions], self.backend)

    @property
    def is_local(self) -> bool:
        return type(self.backend) in (Backend, ThreadedBackend)

    def threaded(self, n_jobs: int | None) -> "Shards[T]":
        """The same shards, spread over threads unless they are spread over a cluster."""
        return Shards(self.handles, ThreadedBackend(n_jobs)) if self.is_local else self

    def fetched(self, n_jobs: int | None) -> "Shards[T]":
        """The same shards in this process, where a call costs no round trip."""
        return Shards(self.gather(), ThreadedBackend(n_jobs))

    def gather(self) -> list[T]:
        return self.backend.gather(self.handles)
