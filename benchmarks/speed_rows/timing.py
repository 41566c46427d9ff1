"""Stopwatches, and a line of the table."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

Job = Callable[[], object]

BATCH_SECONDS = 1e-3  # a shorter job is repeated, so that the clocks' own cost does not count
RACE_SECONDS = 1.0  # spent on one comparison, unless its least rounds take longer


@dataclass(frozen=True)
class Line:
    what: str
    ours: str
    peers: str = ""

    def __str__(self) -> str:
        return f"| {self.what} | {self.ours} | {self.peers} |"


def seconds(job: Job, repeats: int = 1) -> float:
    """Processor time, which other programs disturb less; the wall clock's if threads beat that."""
    wall, processor = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        job()
    return min(time.process_time() - processor, time.perf_counter() - wall) / repeats


def race(jobs: Mapping[str, Job], least_rounds: int = 3) -> dict[str, float]:
    """The best time of each job. They take turns, so that all meet the same machine."""
    best = {name: seconds(job) for name, job in jobs.items()}
    rounds, end = 1, time.perf_counter() + RACE_SECONDS
    while rounds < least_rounds or time.perf_counter() < end:
        for name, job in jobs.items():
            best[name] = min(best[name], seconds(job, int(BATCH_SECONDS / best[name]) + 1))
        rounds += 1
    return best


def compared(what: str, times: Mapping[str, float]) -> Line:
    """The line for a race of fhmmsep against its peers."""
    ours = times["fhmmsep"]
    peers = ", ".join(
        f"{name} {figure(t / ours)}" for name, t in times.items() if name != "fhmmsep"
    )
    return Line(what, duration(ours), peers)


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}' if value >= 1 else f'{value:.2g}'):,g}"


def duration(time: float) -> str:
    scale, unit = (1, "s") if time >= 0.1 else (1e3, "ms") if time >= 1e-3 else (1e6, "µs")
    return f"{figure(time * scale)} {unit}"
