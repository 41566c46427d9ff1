"""Stopwatches, and a line of the table. As a script, it times the statements that it is sent."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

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


@dataclass(frozen=True)
class Statement:
    """A job for another Python, which times it itself."""

    python: subprocess.Popen
    code: str

    def seconds(self, repeats: int) -> float:
        print(json.dumps([self.code, repeats]), file=self.python.stdin, flush=True)
        return float(self.python.stdout.readline())


@contextmanager
def sessions(
    pythons: Mapping[str, Sequence[str]], setup: str
) -> Iterator[Callable[[str], dict[str, Statement]]]:
    """Start each Python and run ``setup``. Yield a function from code to each one's job."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        running = {
            name: stack.enter_context(subprocess.Popen([*python, __file__, setup], **pipes))
            for name, python in pythons.items()
        }
        yield lambda code: {name: Statement(python, code) for name, python in running.items()}


def seconds(job: Job | Statement, repeats: int = 1) -> float:
    """Processor time, which other programs disturb less; the wall clock's if threads beat that."""
    if isinstance(job, Statement):
        return job.seconds(repeats)
    wall, processor = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        job()
    return min(time.process_time() - processor, time.perf_counter() - wall) / repeats


def race(jobs: Mapping[str, Job | Statement], least_rounds: int = 3) -> dict[str, float]:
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


def serve(setup: str) -> None:
    names: dict[str, object] = {}
    exec(setup, names)
    with threadpool_limits(1):
        for code, repeats in map(json.loads, sys.stdin):
            print(seconds(eval(f"lambda: {code}", names), repeats), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
